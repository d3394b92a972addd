"""Operators and equations of motion are applied to explicit vectors and matrices here."""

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
    strings = [np.vdot(bra, pauli.apply(ket)).real for pauli in observable.paulis]
    return (observable.observed_coefficients(time) @ np.array(strings)).item()


def _sparse(paulis: Sequence[Pauli], weights: np.ndarray, width: int) -> scipy.sparse.csr_array:
    rows, groups = np.arange(2**width), by_flips(dict(zip(paulis, weights, strict=True))) or {0: {}}
    ones = np.ones(len(rows), complex)
    entries = [sum((c * s.apply(ones) for s, c in g.items()), 0 * ones) for g in groups.values()]
    places = np.tile(rows, len(groups)), np.concatenate([rows ^ flips for flips in groups])
    return scipy.sparse.csr_array((np.concatenate(entries), places), shape=(len(rows),) * 2)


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
    matrices = [_sparse(hamiltonian.paulis, row, len(system)) for row in hamiltonian.weights]

    def factors(time: float) -> list[complex]:
        hamiltonian.real_coefficients(time)  # It refuses an H that is not Hermitian now.
        return [envelope(time) if envelope else 1 for envelope in hamiltonian.envelopes]

    def velocity(time: float, state: np.ndarray) -> np.ndarray:
        driven = factors(time) @ np.array([matrix @ state for matrix in matrices])
        if isinstance(dynamics, RealTime):
            return -1j * driven
        return np.vdot(state, driven) / np.vdot(state, state) * state - driven

    return velocity


def expectation(operator: WiredOperator, time: float, state: np.ndarray) -> complex:
    """Return ⟨O⟩ in a state vector or a density matrix, which need not be normalised."""
    bra = state if state.ndim == 1 else np.eye(len(state))
    return mean(operator, time, state, bra) / float(np.vdot(bra, state).real)
