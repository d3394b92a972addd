"""A one-qubit gate, less its phase, is a pair (α, β) here: the matrix [[α, −β*], [β, α*]].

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
    (a, b), (c, d) = later, earlier
    return a * c - b.conjugate() * d, b * c + a.conjugate() * d


def inverse(gate: Any) -> tuple[Any, Any]:
    """Return the adjoint of the gate."""
    return gate[0].conjugate(), -gate[1]


def conjugated(operator: Su2, gate: Su2) -> Su2:
    """Return gate·operator·gate†."""
    return product(gate, product(operator, inverse(gate)))


def turn(letter: str, angle: float) -> Su2:
    """Return exp(−i·angle·P/2)."""
    alpha, beta = PAULIS[letter]
    return math.cos(angle / 2) + math.sin(angle / 2) * alpha, math.sin(angle / 2) * beta


def from_matrix(matrix: np.ndarray) -> Su2:
    """Return the pair (α, β) of any 2 × 2 unitary, with its phase dropped."""
    root = cmath.sqrt(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0])
    return complex(matrix[0, 0] / root), complex(matrix[1, 0] / root)


def to_matrix(gate: Any) -> np.ndarray:
    """Return the 2 × 2 matrix, on the first two axes."""
    alpha, beta = gate
    return np.array([[alpha, -beta.conjugate()], [beta, alpha.conjugate()]])


def is_identity(gate: Su2) -> bool:
    """Tell whether the gate is ±1."""
    return abs(gate[1]) < 1e-12 and abs(gate[0].imag) < 1e-12


def exponents(gates: Any) -> np.ndarray:
    """Return the x, z and axis-phase exponents of `cirq.PhasedXZGate`, on a new last axis.

    All lie in [−1, 1], so that they survive the Engine's 32-bit floats.
    """
    alpha, beta = gates
    first, second = np.angle(alpha) / np.pi, np.angle(beta) / np.pi
    x = np.arctan2(np.abs(beta), np.abs(alpha)) * (2 / np.pi)
    return np.stack([x, (1 - 2 * first) % 2 - 1, (first + second + 1.5) % 2 - 1], axis=-1)


# The gate that takes each Pauli's eigenbasis to the computational basis.
TO_Z: dict[str, Su2] = {"X": HADAMARD, "Y": turn("X", math.pi / 2), "Z": ONE}
