"""One-qubit gates, less their phase, as pairs (α, β): the SU(2) matrix [[α, −β*], [β, α*]].

The functions work alike on Python numbers and on arrays whose first axis holds α and β.
"""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np

Su2 = tuple[complex, complex]

ONE: Su2 = (1 + 0j, 0j)
PAULIS: dict[str, Su2] = {"I": ONE, "X": (0j, -1j), "Y": (0j, 1 + 0j), "Z": (-1j, 0j)}
HADAMARD: Su2 = (-1j * math.sqrt(0.5), -1j * math.sqrt(0.5))


def product(later: Any, earlier: Any) -> tuple[Any, Any]:
    """Return the matrix product later·earlier."""
    a, b = later
    c, d = earlier
    return a * c - b.conjugate() * d, b * c + a.conjugate() * d


def inverse(gate: Any) -> tuple[Any, Any]:
    """Return the adjoint of the gate."""
    alpha, beta = gate
    return alpha.conjugate(), -beta


def conjugate(operator: Any, gate: Any) -> tuple[Any, Any]:
    """Return gate·operator·gate†."""
    return product(gate, product(operator, inverse(gate)))


def turn(letter: str, angle: float) -> Su2:
    """Return exp(−i·angle·P/2)."""
    alpha, beta = PAULIS[letter]
    cosine = math.cos(angle / 2)
    sine = math.sin(angle / 2)
    return cosine + sine * alpha, sine * beta


def from_matrix(matrix: np.ndarray) -> Su2:
    """Return the pair (α, β) of any 2 × 2 unitary, with its phase dropped."""
    root = cmath.sqrt(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0])
    return complex(matrix[0, 0] / root), complex(matrix[1, 0] / root)


def to_matrix(gate: Any) -> np.ndarray:
    """Return the 2 × 2 matrix, on the first two axes."""
    alpha, beta = gate
    return np.array([[alpha, -beta.conjugate()], [beta, alpha.conjugate()]])


def is_identity(gate: Su2) -> bool:
    """Return whether the gate is ±1, apart from rounding."""
    alpha, beta = gate
    return abs(beta) < 1e-12 and abs(alpha.imag) < 1e-12


def exponents(gates: Any) -> np.ndarray:
    """Return the x, z and axis-phase exponents of `cirq.PhasedXZGate`, on a new last axis.

    All lie in [−1, 1], so that they survive the Engine's 32-bit floats.
    """
    alpha, beta = gates
    alpha_phase = np.angle(alpha) / np.pi
    beta_phase = np.angle(beta) / np.pi
    x = np.arctan2(np.abs(beta), np.abs(alpha)) * (2 / np.pi)
    z = (1 - 2 * alpha_phase) % 2 - 1
    axis = (alpha_phase + beta_phase + 1.5) % 2 - 1
    return np.stack([x, z, axis], axis=-1)


# The gate that takes each Pauli's eigenbasis to the computational basis.
TO_Z: dict[str, Su2] = {"X": HADAMARD, "Y": turn("X", math.pi / 2), "Z": ONE}
