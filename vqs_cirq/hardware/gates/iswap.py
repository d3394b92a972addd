"""iSWAP, which is a CZ and a SWAP after an S gate on each qubit."""

from __future__ import annotations

import math
from collections.abc import Sequence

import cirq

from vqs_cirq.hardware.gates.native import ClosedForm, NativeGate, has_idle_axis


class Iswap(NativeGate):
    """The iSWAP gate: two make an interaction with an idle axis, and three make any."""

    name = "iswap"
    gate = cirq.ISWAP
    angles = (math.pi / 2, math.pi / 2, 0.0)
    closed_form = ClosedForm.SWAPPED_CONJUGATION
    is_clifford = True

    def count(self, sizes: Sequence[float]) -> int:
        return 2 if has_idle_axis(sizes) else 3
