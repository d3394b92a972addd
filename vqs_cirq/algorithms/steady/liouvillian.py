"""The Liouvillian of a small system as a matrix, for its decay rates and its true states."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.spare_levels import true_level_mask
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

# The most qubits. The eigenvalues take seconds on so many, and sixty times as long on one more.
WIDEST = 5
# A rate is rounding below this share of the largest rate.
_ZERO_RATE = 1e-11
# It is also rounding below this share of the largest frequency.
_ZERO_FREQUENCY = 1e-13


class Liouvillian:
    """The map ρ → 𝓛(ρ) on the true levels of a problem's system. Bit k of a row of ρ is wire k.

    Attributes:
        lasting_modes: How many modes never decay. With one, the steady state is unique.
        gap: The rate of the slowest mode that does decay, or 0 if none does.
    """

    def __init__(self, problem: Problem) -> None:
        size = 2 ** len(problem.system)
        is_true = true_level_mask(problem.padded_subsystems, len(problem.system))
        self._is_true_entry = np.outer(is_true, is_true)
        entries = np.flatnonzero(self._is_true_entry)
        generator = problem.generator
        whole_matrix = _matrix(generator.pairs, generator.weights(0), size)
        self._matrix = whole_matrix[np.ix_(entries, entries)]

        trace_change = np.eye(size).ravel()[entries] @ self._matrix
        if abs(trace_change).max() > _ZERO_RATE * abs(self._matrix).max():
            raise VqsError(
                "This superoperator does not conserve the trace of ρ, so it has no steady state. "
                "Beside each (g, S, T), give the terms for −g·{T†S, ρ}/2."
            )

        eigenvalues = scipy.linalg.eigvals(self._matrix)
        rates = -eigenvalues.real
        rounding = max(_ZERO_RATE * rates.max(), _ZERO_FREQUENCY * abs(eigenvalues).max())
        decaying = rates[rates > rounding]
        self.lasting_modes = len(rates) - len(decaying)
        self.gap = float(decaying.min()) if len(decaying) else 0.0

    def states(self, start: np.ndarray, times: Sequence[float] | np.ndarray) -> list[np.ndarray]:
        """Return exp(𝓛t)·ρ at these rising times. What lies in spare levels stays as it is."""

        @functools.cache
        def propagator(step: float) -> np.ndarray:
            return scipy.linalg.expm(step * self._matrix)

        states = []
        state = start.astype(complex)
        for step in np.diff(times, prepend=0):
            if step:
                # Rounded, so that equal steps share a propagator.
                rounded_step = float(f"{step:.13g}")
                state[self._is_true_entry] = propagator(rounded_step) @ state[self._is_true_entry]
            states.append((state + state.conj().T) / (2 * np.trace(state).real))
        return states


def _matrix(pairs: Sequence[tuple[Pauli, Pauli]], weights: np.ndarray, size: int) -> np.ndarray:
    """Return Σ g·S ⊗ Tᵀ, which acts on the rows of ρ laid end to end."""
    ones = np.ones(size, complex)
    entries = np.arange(size**2)
    matrix = np.zeros((size**2, size**2), complex)
    for (left, right), weight in zip(pairs, weights, strict=True):
        factors = np.outer(left.apply(ones), right.apply(ones).conj())
        matrix[entries, entries ^ (left.x * size + right.x)] += weight * factors.ravel()
    return matrix


def trace_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return ½·Tr|ρ − σ|."""
    return float(abs(np.linalg.eigvalsh(first - second)).sum() / 2)
