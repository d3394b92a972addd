"""Closed-form synthesis with √iSWAP or Sycamore gates, steered by the Z rotations between them.

On the two states of even parity, the interaction (a, b, c) is an X rotation by a − b, and on the
odd ones by a + b. Z rotations of the two qubits turn each of those pairs by an independent angle.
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
from vqs_cirq.compiler.synthesis.counts import reduced_angle
from vqs_cirq.compiler.synthesis.sequences import as_one_native, join_sequences, reframe
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import TOLERANCE


class _Piece(NamedTuple):
    """A sequence of native gates that makes an interaction with the XX angle a and YY angle b."""

    sequence: list[Locals]
    a: float
    b: float


def steer(angles: Sequence[float], count: int, gate: str) -> list[Locals] | None:
    """Make the interaction from `count` gates. Return None for some large angles on √iSWAP."""
    method = {2: _from_two, 3: _from_three, 4: _from_four}[count]
    return method(angles, gate)


def _from_two(angles: Sequence[float], gate: str) -> list[Locals] | None:
    """Make the interaction from the native gate and its inverse, whose ZZ angles cancel."""
    # Relabel the axes cyclically, so that the smallest angle is that of ZZ.
    roll = min(range(3), key=lambda k: reduced_angle(angles[k - 1]))
    a, b, c = (math.remainder(angles[(roll + k) % 3], math.pi) for k in range(3))
    if abs(c) > TOLERANCE or abs(a) + abs(b) > _reach(gate) + 4 * TOLERANCE:
        return None
    before, after = reframe(angles, (a, b, c), roll)
    sequence = _combine(_native_piece(gate, sign=1), _native_piece(gate, sign=-1), a, b)
    return join_sequences([before], sequence, [after])


def _from_three(angles: Sequence[float], gate: str) -> list[Locals] | None:
    """Make (side, 0, rest) from two gates. A third closes both triangles and adds its ZZ angle."""
    for roll, half_turn, sign in itertools.product(range(3), (0, math.pi), (1, -1)):
        a, b, c = (angles[(roll + k) % 3] for k in range(3))
        a += half_turn
        last = _native_piece(gate, sign)
        rest = c - sign * native_gate(gate).angles[2]

        even_shortest, even_longest = _third_side_range(a - b, last.a - last.b)
        odd_shortest, odd_longest = _third_side_range(a + b, last.a + last.b)
        shortest = max(even_shortest, odd_shortest)
        longest = min(even_longest, odd_longest, _reach(gate) - reduced_angle(rest))
        if shortest >= longest + 2 * TOLERANCE:
            continue
        side = (shortest + longest) / 2
        first_two = _from_two((side, 0, rest), gate)
        if first_two:
            before, after = reframe(angles, (a, b, c), roll)
            sequence = _combine(_Piece(first_two, a=side, b=0), last, a, b)
            return join_sequences([before], sequence, [after])
    return None


def _third_side_range(first: float, second: float) -> tuple[float, float]:
    """Return the shortest and the longest side that close a spherical triangle with these two."""
    first = abs(math.remainder(first, 2 * math.pi))
    second = abs(math.remainder(second, 2 * math.pi))
    return abs(first - second), min(first + second, 2 * math.pi - first - second)


def _from_four(angles: Sequence[float], gate: str) -> list[Locals] | None:
    """Make the interaction from two halves of two axes each, which share the YY angle."""
    a, b, c = angles
    share = math.remainder(b, math.pi) / 2
    first = _from_two((a, share, 0), gate)
    second = _from_two((0, b - share, c), gate)
    if first is None or second is None:
        return None
    return join_sequences(first, second)


def _reach(gate: str) -> float:
    """Return the largest |a| + |b| that two gates can make."""
    a, b, _ = native_gate(gate).angles
    return 2 * (a - b)


@functools.cache
def _native_piece(gate: str, sign: int) -> _Piece:
    """Return the native gate's interaction, or its inverse if `sign` is −1, from one gate."""
    angles = [sign * angle for angle in native_gate(gate).angles]
    sequence = as_one_native(interaction_matrix(angles), gate)
    return _Piece(sequence, a=angles[0], b=angles[1])


def _combine(first: _Piece, second: _Piece, a: float, b: float) -> list[Locals]:
    """Join two pieces with the Z rotations that give the whole the XX angle a and YY angle b."""
    even = _z_angles(first.a - first.b, second.a - second.b, target=a - b)
    odd = _z_angles(first.a + first.b, second.a + second.b, target=a + b)
    before, between, after = map(_z_layer, even, odd)
    return join_sequences([before], first.sequence, [between], second.sequence, [after])


def _z_layer(even: float, odd: float) -> Locals:
    """Return the Z rotations that turn the even pair of states by one angle, the odd by another."""
    return su2.turn("Z", (even + odd) / 2), su2.turn("Z", (even - odd) / 2)


def _z_angles(first: float, second: float, target: float) -> tuple[float, float, float]:
    """Return (u, φ, v) with Rz(v)·Rx(second)·Rz(φ)·Rx(first)·Rz(u) = Rx(target).

    sin²(target/2) is the mean of sin²((first ± second)/2), with weights cos²(φ/2) and sin²(φ/2).
    """
    gap_to_sum = _squared_sine_gap(target, first + second)
    gap_to_difference = _squared_sine_gap(target, first - second)
    between = 2 * math.atan2(math.sqrt(gap_to_sum), math.sqrt(gap_to_difference))

    # The outer rotations set the phases of α and β.
    partial = su2.product(su2.turn("Z", between), su2.turn("X", first))
    alpha, beta = su2.product(su2.turn("X", second), partial)
    target_alpha, target_beta = su2.turn("X", target)
    mean = cmath.phase(alpha * target_alpha)
    half_difference = cmath.phase(target_beta * beta.conjugate())
    return mean - half_difference, between, mean + half_difference


def _squared_sine_gap(x: float, y: float) -> float:
    """Return |sin²(x/2) − sin²(y/2)| as a product, which stays accurate where it vanishes."""
    return abs(math.sin((x - y) / 2) * math.sin((x + y) / 2))
