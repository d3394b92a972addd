"""The fewest native gates that make an interaction, for all values of its variable angles."""

from __future__ import annotations

import functools
import math

from vqs_cirq.compiler.ir.operations import Axes
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import TOLERANCE, largest_sum


def reduced_angle(angle: float) -> float:
    """Return the distance from the nearest multiple of π, where a rotation is two Paulis."""
    return abs(math.remainder(angle, math.pi))


@functools.lru_cache(maxsize=65536)
def native_count(axes: Axes, gate: str) -> int:
    """Return how many native gates of the kind named `gate` the interaction takes."""
    native = native_gate(gate)
    # Only constant angles can save a gate.
    sizes = sorted(reduced_angle(angle.offset) for angle in axes if not angle.terms)
    is_local = largest_sum(sizes) < TOLERANCE
    if is_local:
        return 0
    is_native = len(sizes) == 3 and math.dist(sizes, sorted(native.angles)) < TOLERANCE
    return 1 if is_native else native.count(sizes)
