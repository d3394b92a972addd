"""CZ, the native gate of Willow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.native import ClosedForm, NativeGate, has_idle_axis, layer_of


class Cz(NativeGate):
    """The CZ gate: two make an interaction with an idle axis, and three make any."""

    name = "cz"
    gate = cirq.CZ
    angles = (math.pi / 2, 0.0, 0.0)
    closed_form = ClosedForm.CONJUGATION
    entanglers = ((0.0, 0.0, math.pi / 2),)
    is_clifford = True

    def count(self, sizes: Sequence[float]) -> int:
        return 2 if has_idle_axis(sizes) else 3

    def entangling_layers(self, large: np.ndarray, small: np.ndarray) -> list[np.ndarray]:
        return [layer_of(large, small, su2.HADAMARD)]
