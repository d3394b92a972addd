"""The fewest native gates that make an interaction, for every value of its variable angles.

Let a ≥ b ≥ c be the distances of the three angles from the nearest multiples of π.

    gates    CZ       √iSWAP       Sycamore
    2        c = 0    a ≥ b + c    c = 0 and a + b ≤ 5π/6
    3        any      any          a + b + c ≥ π/4
    4                              any

Sycamore is a SWAP times a ZZ rotation by 5π/12. Two of them are two such rotations. Three leave a
SWAP over, whose angles add up to 3π/2, and their rotations can undo only 5π/4 of that.
"""

from __future__ import annotations

import functools
import math

from vqs_cirq.compiler.ir.operations import Axes

TOLERANCE = 1e-10
# Each gate as exp(−i(a·XX + b·YY + c·ZZ)/2), up to one-qubit gates. Steering relies on the order.
NATIVE_ANGLES = {
    "cz": (math.pi / 2, 0.0, 0.0),
    "sqrt_iswap": (math.pi / 4, 0.0, math.pi / 4),
    "sycamore": (math.pi / 2, math.pi / 12, math.pi / 2),
}


def size(angle: float) -> float:
    """The distance from the nearest multiple of π, at which a rotation is a pair of Paulis."""
    return abs(math.remainder(angle, math.pi))


@functools.lru_cache(maxsize=65536)
def native_count(axes: Axes, gate: str) -> int:
    """How many native gates the interaction takes."""
    fixed = sorted(size(angle.offset) for angle in axes if not angle.terms)
    least, most = sum(fixed), sum(fixed) + (3 - len(fixed)) * math.pi / 2
    if most < TOLERANCE:
        return 0
    if len(fixed) == 3 and math.dist(fixed, sorted(NATIVE_ANGLES[gate])) < TOLERANCE:
        return 1
    flat = bool(fixed) and fixed[0] < TOLERANCE
    if gate == "sycamore":
        if flat and most < 5 * math.pi / 6 + TOLERANCE:
            return 2
        return 3 if least > math.pi / 4 - TOLERANCE else 4
    one_leads = len(fixed) == 3 and fixed[2] > fixed[0] + fixed[1] - TOLERANCE
    return 2 if flat or (gate == "sqrt_iswap" and one_leads) else 3
