"""The Sycamore gate, which is a SWAP times a ZZ rotation by 5π/12."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.native import (
    TOLERANCE,
    ClosedForm,
    NativeGate,
    has_idle_axis,
    largest_sum,
    layer_of,
)


class Sycamore(NativeGate):
    """The Sycamore gate.

    With sizes a ≥ b ≥ c, two gates need c = 0 and a + b ≤ 5π/6, and three a + b + c ≥ π/4.
    Two gates are two ZZ rotations. Three leave a SWAP over, whose angles add up to 3π/2, and their
    rotations can undo only 5π/4 of that. Four make any interaction, and steering reaches all.
    """

    name = "sycamore"
    angles = (math.pi / 2, math.pi / 12, math.pi / 2)
    closed_form = ClosedForm.STEERING
    # One gate cannot make a Bell pair.
    entanglers = (angles, angles)

    @functools.cached_property
    def gate(self) -> cirq.Gate:  # type: ignore[override]
        """The gate, imported late, since an exact run does without cirq_google."""
        import cirq_google

        return cirq_google.SYC

    def count(self, sizes: Sequence[float]) -> int:
        if has_idle_axis(sizes) and largest_sum(sizes) < 5 * math.pi / 6 + TOLERANCE:
            return 2
        return 3 if sum(sizes) > math.pi / 4 - TOLERANCE else 4

    def entangling_layers(self, large: np.ndarray, small: np.ndarray) -> list[np.ndarray]:
        # Each gate turns |00⟩ towards |11⟩, and a Z rotation between them cancels a part of that.
        a, b, _ = self.angles
        phase = np.exp(1j * np.arccos(small / math.sin(a - b)))
        ones = np.ones(len(large))
        zeros = np.zeros(len(large))
        return [layer_of(ones, zeros, su2.ONE), layer_of(phase, zeros, su2.ONE)]
