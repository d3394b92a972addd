"""Native gates whose angle can be set, so that each axis of an interaction takes one gate.

The compiler asks for exp(−iθZZ/2) at any θ. Chips calibrate only the angles from 0 to a CZ's, so
Paulis around the gate bring θ into that range.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.native import TOLERANCE, ClosedForm, Dressing, NativeGate


class Zz(NativeGate):
    """The gate ZZ(θ) = exp(−iθZZ/2), for θ from 0 to π/2.

    Attributes:
        sign: The sign of the θ that the chip's gate has.
    """

    name = "zz"
    gate = cirq.ZZ**0.5
    angles = (math.pi / 2, 0.0, 0.0)
    closed_form = ClosedForm.AXIS_BY_AXIS
    is_dressed = True
    is_continuous = True
    sign = 1

    def count(self, sizes: Sequence[float]) -> int:
        return 3 - sum(size < TOLERANCE for size in sizes)

    def emit(self, exponent: Any = 0.5) -> cirq.Gate:
        return cirq.ZZPowGate(exponent=exponent)

    def dressing(self, angles: np.ndarray) -> Dressing:
        half_turns = np.round(angles / np.pi)
        remainder = angles - np.pi * half_turns
        # A half turn is Z on both qubits, and X on one of them reverses the angle.
        turn = _pauli_where(half_turns % 2 == 1, "Z")
        flip = _pauli_where(self.sign * remainder < 0, "X")
        identity = _pauli_where(np.zeros(remainder.shape, bool), "I")
        return Dressing(
            before=np.stack([su2.product(flip, turn), turn], axis=-1),
            after=np.stack([flip, identity], axis=-1),
            exponents=np.abs(remainder) / np.pi,
        )


class CzPow(Zz):
    """The gate CZ^t, for t from 0 to 1, which is ZZ(−πt/2) with Rz(πt/2) on each qubit."""

    name = "cz_pow"
    sign = -1

    def emit(self, exponent: Any = 1) -> cirq.Gate:
        return cirq.CZPowGate(exponent=exponent)

    def dressing(self, angles: np.ndarray) -> Dressing:
        before, after, exponents = super().dressing(angles)
        undo_rz = np.array([np.exp(0.5j * np.pi * exponents), 0 * exponents])[..., None]
        return Dressing(before, np.array(su2.product(after, undo_rz)), 2 * exponents)


def _pauli_where(condition: np.ndarray, letter: str) -> np.ndarray:
    """Return the Pauli where the condition holds and the identity elsewhere, α and β first."""
    pairs = zip(su2.PAULIS[letter], su2.ONE, strict=True)
    return np.array([np.where(condition, pauli, one) for pauli, one in pairs])
