"""A state that is about to become mixed gets an environment here.

At a pure state no rotation moves ρ towards a mixed one at first order, so none would be chosen.
Each jump operator L therefore gets its rotations beforehand: those of exp(−i·a·(L σ₊ + L†σ₋)), with
σ on the environment, for which a = √t is exact at short times. They start at a small angle.
"""

from __future__ import annotations

import itertools

import cirq
import numpy as np
import sympy

from vqs_cirq.algorithms.growth.growth import free_prefix
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.starts import partners
from vqs_cirq.model.dynamics import Dynamics, Lindblad
from vqs_cirq.model.operators.pauli import Pauli, mask_of
from vqs_cirq.model.rotations import rotation
from vqs_cirq.support.errors import VqsError

# In radians. The state is off by its square, and the regulariser lets a move of this size be seen.
SMALL_ANGLE = 8e-3


def purified(ansatz: Ansatz, dynamics: Dynamics, values: np.ndarray) -> tuple[Ansatz, np.ndarray]:
    """Give the ansatz an environment and a first coupling, if it has none, and their values."""
    environment = ansatz.environment or tuple(partners(ansatz.system))
    qubits, width = (*ansatz.system, *environment), len(ansatz.system)
    couplings: dict[Pauli, float] = {}
    used: set[int] = set()
    for terms in _jumps(ansatz, dynamics):
        home = min((wire for pauli in terms for wire in pauli.letters), default=0)
        flips = _free_pattern(home % len(environment), len(environment), used)
        couplings |= _coupling(terms, flips << width)
    # A qubit that no jump flips is needed once the rank has grown.
    for wire in range(len(environment)):
        if not any(pattern >> wire & 1 for pattern in used):
            decay = {Pauli.of({wire % width: "X"}): 1 + 0j, Pauli.of({wire % width: "Y"}): 1j}
            couplings |= _coupling(decay, 1 << width + wire)
    prefix = free_prefix("e", ansatz.names)
    symbols = sympy.symbols(f"{prefix}:{len(couplings)}")
    turns = cirq.Circuit(map(rotation, (pauli.on(qubits) for pauli in couplings), symbols))
    parameters = [*ansatz.parameters, *symbols]
    mixed = Ansatz(ansatz.circuit + turns, parameters=parameters, environment=environment)
    return mixed, np.append(values, SMALL_ANGLE * np.array(list(couplings.values())))


def _jumps(ansatz: Ansatz, dynamics: Dynamics) -> list[dict[Pauli, complex]]:
    """Return each jump's terms, less any function of time and any constant, which mixes nothing."""
    if not ansatz.system:
        raise VqsError("The dynamics acts on no qubit. Give it a term.")
    found = []
    for jump in dynamics.jump_operators if isinstance(dynamics, Lindblad) else ():
        wired = jump.wired(ansatz.system)
        terms = zip(wired.paulis, wired.weights.sum(axis=0).tolist(), strict=True)
        found.append({pauli: weight for pauli, weight in terms if pauli.support and weight})
    return list(filter(None, found))


def _free_pattern(home: int, count: int, used: set[int]) -> int:
    """Return the fewest qubits near `home` that no other jump flips, lest the two interfere."""
    order = sorted(range(count), key=lambda wire: abs(wire - home))
    sets = (itertools.combinations(order, size) for size in range(1, count + 1))
    pattern = next((m for m in map(mask_of, itertools.chain(*sets)) if m not in used), 1 << home)
    used.add(pattern)
    return pattern


def _coupling(terms: dict[Pauli, complex], flips: int) -> dict[Pauli, float]:
    """Return the terms of a Hermitian operator that takes the environment's 0 to L ⊗ `flips`."""
    first = max(terms.values(), key=abs)
    found = {}
    for pauli, weight in terms.items():
        share = weight / first
        for part, z in ((share.real, 0), (share.imag, flips & -flips)):
            if abs(part) > 1e-12:
                found[pauli.merged(Pauli(flips, z))] = part
    return found
