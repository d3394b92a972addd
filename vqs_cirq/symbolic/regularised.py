"""Regularised inverses of the matrix, whose strength follows the error bars."""

from __future__ import annotations

import numpy as np

from vqs_cirq.symbolic.equation import Equation

# Relative to the largest entry of the matrix.
EXACT_STRENGTH = 1e-6
NOISE_FACTOR = 1.0


def noise_floor(equation: Equation) -> float:
    """The size below which an eigenvalue of the matrix cannot be told from noise.

    The spectral norm of a random matrix is about twice the norm of its rows.
    """
    return float(np.sqrt((equation.matrix_error**2).sum(axis=1).max()))


def default_strength(equation: Equation) -> float:
    """10⁻⁶ of the matrix's largest entry, or its noise floor if that is larger."""
    scale = float(np.abs(equation.matrix).max())
    return max(EXACT_STRENGTH * scale, NOISE_FACTOR * noise_floor(equation), 1e-14)


def spectrum(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and W with matrix = U·diag(s)·W. For a Hermitian matrix, s are its eigenvalues."""
    if np.abs(matrix - matrix.conj().T).max() > 1e-12 * np.abs(matrix).max():
        return np.linalg.svd(matrix)
    values, vectors = np.linalg.eigh(matrix)
    return vectors, values, vectors.conj().T


def tikhonov_inverse(equation: Equation, strength: float | None = None) -> np.ndarray:
    """(M + λ)⁻¹, with any eigenvalue that noise made negative taken as zero."""
    left, values, right = spectrum(equation.matrix)
    shifted = np.maximum(values, 0) + (default_strength(equation) if strength is None else strength)
    return right.conj().T / shifted @ left.conj().T
