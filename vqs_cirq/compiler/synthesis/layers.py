"""This module finds the one-qubit factors around an interaction's native gates."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

from vqs_cirq.compiler.ir.interactions import Locals, interaction_matrix, is_constant
from vqs_cirq.compiler.ir.operations import Angle, Axes, Constant, Factor, Solved, Turn
from vqs_cirq.compiler.synthesis.counts import native_count, size
from vqs_cirq.compiler.synthesis.sequences import PAIR, as_one_native, from_cirq, joined, reframing
from vqs_cirq.compiler.synthesis.steering import steer
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import TOLERANCE, ClosedForm

# The factors on the two qubits before the first native gate, between gates, and after the last.
Layers = Sequence[tuple[tuple[Factor, ...], ...]]


@functools.lru_cache(maxsize=65536)
def native_layers(axes: Axes, gate: str) -> Layers:
    """Return the layers around `native_count` gates that make the interaction, for every θ."""
    count = native_count(axes, gate)
    if native_gate(gate).closed_form is ClosedForm.CONJUGATION and count > 1:
        return _with_two_czs(axes) if count == 2 else _with_three_czs(axes)
    if is_constant(axes):
        found = solve([angle.offset for angle in axes], count, gate)
        return [((Constant(first),), (Constant(second),)) for first, second in found]
    return [
        ((Solved(axes, count, place),), (Solved(axes, count, place + 1),))
        for place in range(0, 2 * count + 2, 2)
    ]


def solve(angles: Sequence[float], count: int, gate: str) -> list[Locals]:
    """Return the one-qubit gates around `count` native gates that make this interaction."""
    if count == 0:
        return joined(*([layer] for layer in reframing(angles, (0, 0, 0), 0)))
    if count == 1:
        return as_one_native(interaction_matrix(angles), gate)
    native = native_gate(gate)
    if native.closed_form is ClosedForm.STEERING and (found := steer(angles, count, gate)):
        return found
    return from_cirq(native.decompose(PAIR, interaction_matrix(angles), count))


def _rx(angle: Angle) -> Factor:
    return Turn("X", angle) if angle.terms else Constant(su2.turn("X", angle.offset))


def _with_two_czs(axes: Axes) -> Layers:
    """Use two CZs.

    Conjugating by CNOT turns XX into X on the control, and ZZ into Z on the target.
    """
    sizes = [math.inf if angle.terms else size(angle.offset) for angle in axes]
    roll = next(k for k in range(3) if sizes[(k + 1) % 3] < TOLERANCE)
    xx, zz = axes[roll], axes[roll - 1]
    offsets = [angle.offset for angle in axes]
    before, after = (
        Constant(layer[0]) for layer in reframing(offsets, (xx.offset, 0, zz.offset), roll)
    )
    h = Constant(su2.HADAMARD)
    return [((before,), (before, h)), ((_rx(xx),), (_rx(zz),)), ((after,), (h, after))]


def _with_three_czs(axes: Axes) -> Layers:
    """Use three CZs.

    Conjugating by CNOT turns YY into −XZ, and that CNOT merges with the first CZ.
    """
    xx, yy, zz = axes
    h = Constant(su2.HADAMARD)
    to_z, from_z = Constant(su2.TO_Z["Y"]), Constant(su2.inverse(su2.TO_Z["Y"]))
    phase = Constant(su2.turn("Z", math.pi / 2))
    return [
        ((), (to_z,)),
        ((phase, _rx(yy.scaled(-1))), (from_z,)),
        ((_rx(xx),), (h, _rx(zz))),
        ((), (h,)),
    ]
