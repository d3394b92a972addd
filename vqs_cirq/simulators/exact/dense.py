"""Operators and equations of motion, applied to explicit state vectors and density matrices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import cirq
import numpy as np
import scipy.sparse

from vqs_cirq.model.dynamics import Dynamics, ImaginaryTime, RealTime
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.products import by_flips
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.generator import Generator


def apply_operator(operator: WiredOperator, time: float, states: np.ndarray) -> np.ndarray:
    """Apply a Hermitian operator along the first axis."""
    total = np.zeros_like(states)
    for pauli, weight in zip(operator.paulis, operator.real_coefficients(time), strict=True):
        total += weight * pauli.apply(states)
    return total


def mean(observable: WiredOperator, time: float, ket: np.ndarray, bra: np.ndarray) -> complex:
    """Return Tr(O·ket·bra†), where ket·bra† is Hermitian. It is real if O is Hermitian too."""
    string_means = [np.vdot(bra, pauli.apply(ket)).real for pauli in observable.paulis]
    return (observable.observed_coefficients(time) @ np.array(string_means)).item()


def _sparse_matrix(
    paulis: Sequence[Pauli], weights: np.ndarray, width: int
) -> scipy.sparse.csr_array:
    """Return the matrix of a Pauli sum. Strings that flip the same bits share an entry a row."""
    size = 2**width
    groups = by_flips(dict(zip(paulis, weights, strict=True))) or {0: {}}
    rows = np.arange(size)
    ones = np.ones(size, complex)
    entries = []
    columns = []
    for flips, terms in groups.items():
        total = np.zeros(size, complex)
        for string, coefficient in terms.items():
            total += coefficient * string.apply(ones)
        entries.append(total)
        columns.append(rows ^ flips)
    places = (np.tile(rows, len(groups)), np.concatenate(columns))
    return scipy.sparse.csr_array((np.concatenate(entries), places), shape=(size, size))


def apply_generator(generator: Generator, time: float, density: np.ndarray) -> np.ndarray:
    """Return 𝓛(ρ) for an explicit matrix ρ."""
    total = np.zeros_like(density)
    for (left, right), weight in zip(generator.pairs, generator.weights(time), strict=True):
        total += weight * right.apply(left.apply(density).conj().T).conj().T
    if generator.normalised:
        total -= np.trace(total) / np.trace(density) * density
    return total


def true_velocity(
    dynamics: Dynamics, system: Sequence[cirq.Qid], mixed: bool
) -> Callable[[float, np.ndarray], np.ndarray]:
    """Return the function from a time and a state to −iHφ, −(H − E)φ or 𝓛(ρ)."""
    if mixed:
        return functools.partial(apply_generator, Generator(dynamics, system))
    if not isinstance(dynamics, RealTime | ImaginaryTime):
        raise VqsError("An open system needs a trial matrix. Give TrialState a density matrix.")
    hamiltonian = dynamics.hamiltonian.wired(system)
    if hamiltonian.huge_constant:
        hamiltonian = hamiltonian.without_constant()
    # H is a sum of fixed matrices, each with its envelope in time.
    matrices = [_sparse_matrix(hamiltonian.paulis, row, len(system)) for row in hamiltonian.weights]

    def envelopes_at(time: float) -> list[complex]:
        hamiltonian.real_coefficients(time)  # Refuses an H that is not Hermitian at this time.
        return [envelope(time) if envelope else 1 for envelope in hamiltonian.envelopes]

    def velocity(time: float, state: np.ndarray) -> np.ndarray:
        driven = envelopes_at(time) @ np.array([matrix @ state for matrix in matrices])
        if isinstance(dynamics, RealTime):
            return -1j * driven
        energy = np.vdot(state, driven) / np.vdot(state, state)
        return energy * state - driven

    return velocity


def expectation(operator: WiredOperator, time: float, state: np.ndarray) -> complex:
    """Return ⟨O⟩ in a state vector or a density matrix, which need not be normalised."""
    bra = state if state.ndim == 1 else np.eye(len(state))
    return mean(operator, time, state, bra) / float(np.vdot(bra, state).real)
