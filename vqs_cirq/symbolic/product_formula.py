"""The θ̇ with which an ansatz would be a product (Trotter) formula for its Hamiltonian.

It owes nothing to the state, so a noisy estimate of θ̇ may lean on it. Where several rotations turn
about one term of H, they share that term so that their commutators nearly cancel.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.gates.kinds import Fixed, Gate, is_parameterised
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.splitting import FREE, best_shares


class ProductFormula:
    """A guess of the `velocity`, which is zero unless the ansatz turns about every term of H."""

    def __init__(self, program: Program, hamiltonian: WiredOperator) -> None:
        self._program = program
        self._hamiltonian = hamiltonian
        term_of = {pauli: k for k, pauli in enumerate(hamiltonian.paulis) if pauli.support}
        self._angles = _matching_angles(program, term_of)
        # Half a formula leads to where the ansatz can no longer make up the other half.
        if {program.paulis[k] for k in self._angles} != term_of.keys():
            self._angles = []
        self._terms = np.array([term_of[program.paulis[k]] for k in self._angles], int)
        self._shares = _shares(program, self._angles, hamiltonian) if self._angles else np.zeros(0)

    def __bool__(self) -> bool:
        return bool(self._angles)

    def velocity(self, values: np.ndarray, time: float) -> np.ndarray:
        """Return the θ̇ that best turns each rotation at twice its share of its term."""
        if not self:
            return np.zeros(len(values))
        angles = self._program.angles
        _, slopes = angles(values)
        jacobian = angles.jacobian(slopes)[self._angles]
        rates = 2 * self._shares * self._hamiltonian.real_coefficients(time)[self._terms]
        # With columns of length 1, the solution does not depend on the parameters' units.
        sizes = scipy.sparse.linalg.norm(jacobian, axis=0)
        sizes[sizes == 0] = 1
        scaled = jacobian @ scipy.sparse.diags_array(1 / sizes)
        solution = scipy.sparse.linalg.lsqr(scaled, rates, atol=1e-12, btol=1e-12)[0]
        return solution / sizes


def _matching_angles(program: Program, term_of: dict[Pauli, int]) -> list[int]:
    """Return the angles of parameters that turn about terms of H alone, behind no fixed gate."""
    fixed = [k for k, gate in enumerate(program.gates) if not is_parameterised(gate)]
    entries = list(zip(program.angles.rows.tolist(), program.angles.columns.tolist(), strict=True))
    # A global phase neither matches a term nor spoils a parameter.
    entries = [(angle, parameter) for angle, parameter in entries if program.paulis[angle].support]
    spoiled = set()
    for angle, parameter in entries:
        pauli = program.paulis[angle]
        if pauli not in term_of or _is_hidden(program, pauli, program.generators[angle], fixed):
            spoiled.add(parameter)
    return sorted({angle for angle, parameter in entries if parameter not in spoiled})


def _is_hidden(program: Program, pauli: Pauli, position: int, fixed: list[int]) -> bool:
    """Return whether one of the `fixed` gates comes after the rotation and changes its axis."""
    if not fixed or fixed[-1] < position:
        return False
    blockers = program.cones.cone(pauli, position).blockers
    return any((blockers >> k) & 1 for k in fixed if k > position)


def _is_idle_at_start(program: Program, pauli: Pauli, first: int) -> bool:
    """Return whether the state before the gate at `first` is a basis state that `pauli` keeps."""
    if pauli.x:
        return False
    past = program.cones.cone(pauli, first).past
    return all(_permutes_basis(program.gates[k]) for k in bits_of(past))


def _permutes_basis(gate: Gate) -> bool:
    """Return whether the gate is fixed, and takes each basis state to another."""
    if not isinstance(gate, Fixed):
        return False
    return bool(np.count_nonzero(np.abs(gate.matrix) > 1e-12) == len(gate.matrix))


def _shares(program: Program, angles: list[int], hamiltonian: WiredOperator) -> np.ndarray:
    """Return the share of its term for each of `angles`.

    A term of which the first state is an eigenstate also has a free rotation before all others.
    """
    paulis = [program.paulis[k] for k in angles]
    positions = [program.generators[k] for k in angles]
    terms = list(dict.fromkeys(paulis))
    free = [pauli for pauli in terms if _is_idle_at_start(program, pauli, first=positions[0])]
    # A term with a function of time counts at its plain weight.
    sizes = dict(zip(hamiltonian.paulis, np.abs(hamiltonian.weights).sum(axis=0), strict=True))
    shares = best_shares(
        paulis=paulis + free,
        positions=np.array(positions + [FREE] * len(free)),
        sizes={pauli: sizes[pauli] for pauli in terms},
    )
    return shares[: len(angles)]
