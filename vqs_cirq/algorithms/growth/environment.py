"""Purification of a state that is about to become mixed: its environment and first couplings.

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

# The first angle of a rotation that mixes the state, in radians. A judgement: the state is off by
# its square, and the regulariser must still let a move of this size be seen.
SMALL_ANGLE = 8e-3
# A coupling below this share of the largest is rounding.
_ROUNDING = 1e-12


def purify(ansatz: Ansatz, dynamics: Dynamics, values: np.ndarray) -> tuple[Ansatz, np.ndarray]:
    """Give the ansatz an environment and a first coupling, if it has none, and their values."""
    environment = ansatz.environment or tuple(partners(ansatz.system))
    qubits = (*ansatz.system, *environment)
    couplings = _couplings(_jump_terms(ansatz, dynamics), len(ansatz.system), len(environment))
    prefix = free_prefix("e", ansatz.names)
    symbols = sympy.symbols(f"{prefix}:{len(couplings)}")
    turns = cirq.Circuit(
        rotation(pauli.on(qubits), symbol) for pauli, symbol in zip(couplings, symbols, strict=True)
    )
    parameters = [*ansatz.parameters, *symbols]
    mixed = Ansatz(ansatz.circuit + turns, parameters=parameters, environment=environment)
    return mixed, np.append(values, SMALL_ANGLE * np.array(list(couplings.values())))


def _jump_terms(ansatz: Ansatz, dynamics: Dynamics) -> list[dict[Pauli, complex]]:
    """Return each jump's terms, less any function of time and any constant, which mixes nothing."""
    if not ansatz.system:
        raise VqsError("The dynamics acts on no qubit. Give it a term.")
    if not isinstance(dynamics, Lindblad):
        return []
    jumps = []
    for jump in dynamics.jump_operators:
        wired = jump.wired(ansatz.system)
        weighted = zip(wired.paulis, wired.weights.sum(axis=0).tolist(), strict=True)
        terms = {pauli: weight for pauli, weight in weighted if pauli.support and weight}
        if terms:
            jumps.append(terms)
    return jumps


def _couplings(
    jumps: list[dict[Pauli, complex]], system_width: int, environment_width: int
) -> dict[Pauli, float]:
    """Return the strings that couple each jump to the environment, with their relative weights."""
    couplings: dict[Pauli, float] = {}
    patterns: set[int] = set()
    for terms in jumps:
        first_wire = min(min(pauli.letters) for pauli in terms)
        flips = _free_pattern(first_wire % environment_width, environment_width, patterns)
        patterns.add(flips)
        couplings.update(_coupling(terms, flips << system_width))
    # A qubit that no jump flips is needed once the rank has grown.
    for wire in range(environment_width):
        if not any(pattern >> wire & 1 for pattern in patterns):
            site = wire % system_width
            decay = {Pauli.of({site: "X"}): 1 + 0j, Pauli.of({site: "Y"}): 1j}
            couplings.update(_coupling(decay, 1 << (system_width + wire)))
    return couplings


def _free_pattern(home: int, width: int, taken: set[int]) -> int:
    """Return the fewest qubits near `home` that no other jump flips, lest the two interfere."""
    nearest_first = sorted(range(width), key=lambda wire: abs(wire - home))
    for size in range(1, width + 1):
        for wires in itertools.combinations(nearest_first, size):
            if mask_of(wires) not in taken:
                return mask_of(wires)
    return 1 << home


def _coupling(terms: dict[Pauli, complex], flips: int) -> dict[Pauli, float]:
    """Return the terms of a Hermitian operator that takes the environment's 0 to L ⊗ `flips`."""
    largest = max(terms.values(), key=abs)
    coupling = {}
    for pauli, weight in terms.items():
        share = weight / largest
        # The real part comes with X's on the environment. For the imaginary part, one is a Y.
        for part, z in ((share.real, 0), (share.imag, flips & -flips)):
            if abs(part) > _ROUNDING:
                coupling[pauli.merged(Pauli(flips, z))] = part
    return coupling
