"""This module counts the fewest native gates that make an interaction, for all its angles."""

from __future__ import annotations

import functools
import math

from vqs_cirq.compiler.ir.operations import Axes
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import TOLERANCE, largest_sum


def size(angle: float) -> float:
    """Return the distance from the nearest multiple of π, where a rotation is two Paulis."""
    return abs(math.remainder(angle, math.pi))


@functools.lru_cache(maxsize=65536)
def native_count(axes: Axes, gate: str) -> int:
    """Return how many native gates the interaction takes."""
    native = native_gate(gate)
    sizes = sorted(size(angle.offset) for angle in axes if not angle.terms)
    if largest_sum(sizes) < TOLERANCE:
        return 0
    if len(sizes) == 3 and math.dist(sizes, sorted(native.angles)) < TOLERANCE:
        return 1
    return native.count(sizes)
