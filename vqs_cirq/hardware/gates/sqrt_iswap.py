"""√iSWAP, a native gate of Weber and Rainbow."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.native import (
    TOLERANCE,
    ClosedForm,
    NativeGate,
    has_idle_axis,
    layer_of,
)


class SqrtIswap(NativeGate):
    """The √iSWAP gate.

    Two make an interaction whose sizes a ≥ b ≥ c have a ≥ b + c, and three make any.
    """

    name = "sqrt_iswap"
    gate = cirq.SQRT_ISWAP
    angles = (math.pi / 4, 0.0, math.pi / 4)
    closed_form = ClosedForm.STEERING
    entanglers = ((math.pi / 4, math.pi / 4, 0.0),)

    def count(self, sizes: Sequence[float]) -> int:
        one_leads = len(sizes) == 3 and sizes[2] > sizes[0] + sizes[1] - TOLERANCE
        return 2 if has_idle_axis(sizes) or one_leads else 3

    def decompose(
        self, pair: tuple[cirq.Qid, cirq.Qid], matrix: np.ndarray, count: int
    ) -> Iterable[cirq.Operation]:
        return cirq.two_qubit_matrix_to_sqrt_iswap_operations(
            *pair, matrix, required_sqrt_iswap_count=count, atol=10 * TOLERANCE
        )

    def entangling_layers(self, large: np.ndarray, small: np.ndarray) -> list[np.ndarray]:
        # Only |01⟩ is entangled, so its weight is the concurrence.
        return [layer_of(np.sqrt(2 * large * small), large - small, su2.PAULIS["X"])]
