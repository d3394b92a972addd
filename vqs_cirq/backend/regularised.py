"""Regularised inverses of the matrix, whose strength follows the error bars."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.equation import Equation

# An eigenvalue is trusted above this many of its standard errors.
_SIGMAS = 2
# The noise of V may move θ this far in one step, in radians, along a direction that M hides.
_NOISE_STEP = 0.125


class Spectrum(NamedTuple):
    """M = left·diag(values)·right. For a Hermitian M the values are its eigenvalues."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> Spectrum:
        """The eigenvalue or singular value decomposition."""
        if np.abs(matrix - matrix.conj().T).max() > 1e-12 * np.abs(matrix).max():
            return cls(*np.linalg.svd(matrix))
        values, vectors = np.linalg.eigh(matrix)
        return cls(vectors, values, vectors.conj().T)

    def inverse(self, gains: np.ndarray) -> np.ndarray:
        """The inverse with `gains` in place of 1/values."""
        return self.right.conj().T * gains @ self.left.conj().T


def exact_strength(matrix: np.ndarray) -> float:
    """10⁻⁶ of the largest entry: enough for a singular start, and too little to be seen."""
    return max(1e-6 * float(np.abs(matrix).max()), 1e-14)


def noise_floors(equation: Equation, spectrum: Spectrum, dt: float) -> np.ndarray:
    """For each value of the spectrum, the size below which noise would rule its direction.

    A value's error is its own first-order one, with its couplings to the values that noise mixes
    it with. One floor for all directions would be the worst one's, and would slow the others.
    """
    if equation.deviations is None:
        return np.zeros(len(spectrum.values))
    matrices, vectors = equation.deviations
    turned = spectrum.left.conj().T @ matrices @ spectrum.right.conj().T
    couplings = np.mean(np.abs(turned) ** 2, axis=0)
    gaps = (spectrum.values[:, None] - spectrum.values) ** 2
    own = (couplings**2 / (couplings + gaps + 1e-300)).sum(axis=1)
    driven = np.mean(np.abs(vectors @ spectrum.left.conj()) ** 2, axis=0)
    return np.sqrt(_SIGMAS**2 * own + driven * (dt / _NOISE_STEP) ** 2)


def default_inverse(equation: Equation, dt: float = 0.0) -> np.ndarray:
    """1/(√(s² + floor²) + λ) on each value s, for steps of `dt`. Negative values count as zero."""
    spectrum = Spectrum.of(equation.matrix)
    return spectrum.inverse(_gains(equation, spectrum, dt))


def _gains(equation: Equation, spectrum: Spectrum, dt: float) -> np.ndarray:
    floored = np.hypot(np.maximum(spectrum.values, 0), noise_floors(equation, spectrum, dt))
    return 1 / (floored + exact_strength(equation.matrix))


class VelocityLoss:
    """The function from errors (δM, δV) to δθ̇ᵀMδθ̇, the squared error of the state's velocity.

    A direction whose eigenvalue cannot be told from zero moves no state, and does not count. For
    an equation with no matrix, such as a gradient, the loss is |δV|².

    Attributes:
        directions: How many directions count.
    """

    def __init__(self, equation: Equation, dt: float) -> None:
        spectrum = Spectrum.of(equation.matrix)
        gains = _gains(equation, spectrum, dt)
        resolved = spectrum.values > noise_floors(equation, spectrum, 0) + 1e-14
        self.directions = int(resolved.sum())
        self._velocity = spectrum.inverse(gains) @ equation.vector
        scales = gains * np.abs(spectrum.values) ** 0.5
        self._to_state = (spectrum.left.conj() * scales)[:, resolved]
        if not equation.matrix.any():
            self._to_state = np.eye(len(gains))

    def __call__(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return (np.abs((vectors - matrices @ self._velocity) @ self._to_state) ** 2).sum(axis=1)
