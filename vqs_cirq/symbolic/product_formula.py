"""The θ̇ with which an ansatz would be a product formula for its Hamiltonian.

It owes nothing to the state, so a noisy estimate of θ̇ may lean on it. Where several rotations turn
about one term of H, they share that term so that the commutators of second order cancel.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg

from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.gates.kinds import Fixed, is_parameterised
from vqs_cirq.symbolic.gates.program import Program

# Many shares cancel the commutators. This weight picks those nearest to even ones.
_EVENNESS = 0.05


class ProductFormula:
    """Its `velocity` is zero for the parameters that turn about no term of `hamiltonian`."""

    def __init__(self, program: Program, hamiltonian: WiredOperator) -> None:
        self._program, self._hamiltonian = program, hamiltonian
        term_of = {pauli: k for k, pauli in enumerate(hamiltonian.paulis) if pauli.support}
        self._angles = _matching_angles(program, term_of)
        self._terms = np.array([term_of[program.paulis[k]] for k in self._angles], int)
        self._shares = _shares(program, self._angles, hamiltonian) if self._angles else np.zeros(0)

    def velocity(self, values: np.ndarray, time: float) -> np.ndarray:
        """The θ̇ that comes nearest to turning each rotation at twice its share of its term."""
        if not self._angles:
            return np.zeros(len(values))
        angles = self._program.angles
        jacobian = angles.jacobian(angles(values)[1])[self._angles]
        rates = 2 * self._shares * self._hamiltonian.real_coefficients(time)[self._terms]
        sizes = scipy.sparse.linalg.norm(jacobian, axis=0)
        scaled = jacobian @ scipy.sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
        found = scipy.sparse.linalg.lsqr(scaled, rates, atol=1e-12, btol=1e-12)[0]
        return found / np.where(sizes > 0, sizes, 1)


def _matching_angles(program: Program, term_of: dict[Pauli, int]) -> list[int]:
    """The angles of the parameters that turn about terms of H alone, behind no fixed gate."""
    fixed = [k for k, gate in enumerate(program.gates) if not is_parameterised(gate)]
    spoiled = set()
    for row, column in zip(
        program.angles.rows.tolist(), program.angles.columns.tolist(), strict=True
    ):
        pauli, position = program.paulis[row], program.generators[row]
        if pauli.support and (pauli not in term_of or _is_hidden(program, pauli, position, fixed)):
            spoiled.add(column)
    pairs = zip(program.angles.rows.tolist(), program.angles.columns.tolist(), strict=True)
    return sorted({r for r, column in pairs if column not in spoiled and program.paulis[r].support})


def _is_hidden(program: Program, pauli: Pauli, position: int, fixed: list[int]) -> bool:
    if not fixed or fixed[-1] < position:
        return False
    blockers = program.cones.cone(pauli, position).blockers
    return any(blockers >> k & 1 for k in fixed if k > position)


def _is_idle_at_start(program: Program, pauli: Pauli, first: int) -> bool:
    """Whether the state before the gate at `first` is a basis state on the string's wires."""
    if pauli.x:
        return False
    gates = [program.gates[k] for k in bits_of(program.cones.cone(pauli, first).past)]
    return all(
        isinstance(gate, Fixed)
        and np.count_nonzero(np.abs(gate.matrix) > 1e-12) == len(gate.matrix)
        for gate in gates
    )


def _shares(program: Program, angles: list[int], hamiltonian: WiredOperator) -> np.ndarray:
    """The share of its term for each of `angles`.

    A term of which the first state is an eigenstate also has a free rotation before all others.
    """
    rotations = [(program.generators[k], program.paulis[k]) for k in angles]
    first = rotations[0][0]
    strings = dict.fromkeys(pauli for _, pauli in rotations)
    free = [(-1, pauli) for pauli in strings if _is_idle_at_start(program, pauli, first)]
    members: dict[Pauli, list[int]] = defaultdict(list)
    for number, (_, pauli) in enumerate(rotations + free):
        members[pauli].append(number)
    positions = np.array([position for position, _ in rotations + free])

    # One equation for each pair of terms that anticommute: Σ ±wₖwₘ = 0, by which comes first.
    on_wire = defaultdict(list)
    for pauli in strings:
        for wire in bits_of(pauli.support):
            on_wire[wire].append(pauli)
    clashes = dict.fromkeys(
        (a, b)
        for near in on_wire.values()
        for a in near
        for b in near
        if a < b and not a.commutes(b)
    )
    entries = [
        (row, k, m) for row, (a, b) in enumerate(clashes) for k in members[a] for m in members[b]
    ]
    rows, firsts, seconds = np.array(entries, int).reshape(-1, 3).T
    signs = np.sign(positions[firsts] - positions[seconds])

    count = len(positions)
    even = np.zeros(count)
    for own in members.values():
        real = [k for k in own if positions[k] >= 0]
        even[real] = 1 / len(real)
    if not len(rows):
        return even[: len(angles)]
    # A change of the shares keeps each term's sum once its mean over the term is taken off.
    groups = [(k, m, (k == m) - 1 / len(own)) for own in members.values() for k in own for m in own]
    left, right, weights = np.array(groups).T
    keeping = scipy.sparse.csr_array(
        (weights, (left.astype(int), right.astype(int))), (count, count)
    )
    nearness = _EVENNESS * scipy.sparse.eye_array(count, format="csr")

    def misfit(change: np.ndarray) -> np.ndarray:
        shares = even + keeping @ change
        return np.append(
            np.bincount(rows, signs * shares[firsts] * shares[seconds]), nearness @ change
        )

    def slopes(change: np.ndarray) -> scipy.sparse.csr_array:
        shares = even + keeping @ change
        values = np.append(signs * shares[seconds], signs * shares[firsts])
        places = (np.tile(rows, 2), np.append(firsts, seconds))
        by_share = scipy.sparse.csr_array((values, places), (len(clashes), count))
        return scipy.sparse.vstack([by_share @ keeping, nearness], format="csr")

    change = scipy.optimize.least_squares(misfit, np.zeros(count), slopes, max_nfev=50).x
    return (even + keeping @ change)[: len(angles)]
