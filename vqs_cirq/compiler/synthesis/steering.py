"""On √iSWAP and Sycamore, two interactions with Z rotations around them give closed forms.

On the two states of even parity, the interaction (a, b, c) is an X rotation by a − b, and on the
odd ones by a + b. Z rotations of the two qubits turn each of those pairs by an angle of its own.
So two interactions make any (a, b) for which each pair's three angles form a spherical triangle,
and their c's add.
"""

from __future__ import annotations

import cmath
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from vqs_cirq.compiler.ir.interactions import Locals, interaction_matrix
from vqs_cirq.compiler.synthesis.counts import size
from vqs_cirq.compiler.synthesis.sequences import as_one_native, joined, reframing
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import TOLERANCE


class _Piece(NamedTuple):
    """A piece has native gates that make an interaction with these XX and YY angles."""

    sequence: list[Locals]
    a: float
    b: float


def steer(angles: Sequence[float], count: int, gate: str) -> list[Locals] | None:
    """Make the interaction from `count` gates. That fails for some large angles on √iSWAP."""
    return {2: _from_two, 3: _from_three, 4: _from_four}[count](angles, gate)


def _from_two(angles: Sequence[float], gate: str) -> list[Locals] | None:
    """Make it from the native gate and its inverse, whose ZZ angles cancel."""
    roll = min(range(3), key=lambda k: size(angles[k - 1]))
    a, b, c = (math.remainder(angles[(roll + k) % 3], math.pi) for k in range(3))
    if abs(c) > TOLERANCE or abs(a) + abs(b) > _reach(gate) + 4 * TOLERANCE:
        return None
    before, after = reframing(angles, (a, b, c), roll)
    return joined([before], _combined(_native(gate, 1), _native(gate, -1), a, b), [after])


def _from_three(angles: Sequence[float], gate: str) -> list[Locals] | None:
    """Make (side, 0, rest) from two gates. A third closes both triangles and adds its ZZ angle."""
    for roll, turn, sign in itertools.product(range(3), (0, math.pi), (1, -1)):
        a, b, c = (angles[(roll + k) % 3] for k in range(3))
        a += turn
        last, rest = _native(gate, sign), c - sign * native_gate(gate).angles[2]
        shortest, longest = 0.0, _reach(gate) - size(rest)
        for known in ((a - b, last.a - last.b), (a + b, last.a + last.b)):
            one, two = (abs(math.remainder(angle, 2 * math.pi)) for angle in known)
            shortest = max(shortest, abs(one - two))
            longest = min(longest, one + two, 2 * math.pi - one - two)
        side = (shortest + longest) / 2
        if shortest < longest + 2 * TOLERANCE and (first := _from_two((side, 0, rest), gate)):
            before, after = reframing(angles, (a, b, c), roll)
            return joined([before], _combined(_Piece(first, side, 0), last, a, b), [after])
    return None


def _from_four(angles: Sequence[float], gate: str) -> list[Locals] | None:
    """Make it from two halves of two axes each, which share the YY angle."""
    a, b, c = angles
    share = math.remainder(b, math.pi) / 2
    first, second = _from_two((a, share, 0), gate), _from_two((0, b - share, c), gate)
    return first and second and joined(first, second)


def _reach(gate: str) -> float:
    """Return the largest |a| + |b| of two gates."""
    a, b, _ = native_gate(gate).angles
    return 2 * (a - b)


@functools.cache
def _native(gate: str, sign: int) -> _Piece:
    angles = [sign * angle for angle in native_gate(gate).angles]
    return _Piece(as_one_native(interaction_matrix(angles), gate), angles[0], angles[1])


def _combined(first: _Piece, second: _Piece, a: float, b: float) -> list[Locals]:
    even = _z_turns(first.a - first.b, second.a - second.b, a - b)
    odd = _z_turns(first.a + first.b, second.a + second.b, a + b)
    before, between, after = (
        [(su2.turn("Z", (x + y) / 2), su2.turn("Z", (x - y) / 2))]
        for x, y in zip(even, odd, strict=True)
    )
    return joined(before, first.sequence, between, second.sequence, after)


def _z_turns(first: float, second: float, target: float) -> tuple[float, float, float]:
    """Return (u, φ, v) with Rz(v)·Rx(second)·Rz(φ)·Rx(first)·Rz(u) = Rx(target).

    sin²(target/2) is the mean of sin²((first ± second)/2), with weights cos²(φ/2) and sin²(φ/2).
    """
    # Differences of squared sines, as products, which stay accurate where they vanish.
    ends = first + second, first - second
    gaps = (abs(math.sin((target - end) / 2) * math.sin((target + end) / 2)) for end in ends)
    between = 2 * math.atan2(*map(math.sqrt, gaps))
    made = su2.product(su2.turn("Z", between), su2.turn("X", first))
    alpha, beta = su2.product(su2.turn("X", second), made)
    wanted = su2.turn("X", target)
    mean, half = cmath.phase(alpha * wanted[0]), cmath.phase(wanted[1] * beta.conjugate())
    return mean - half, between, mean + half
