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
    form = native_gate(gate).closed_form
    if form is ClosedForm.CONJUGATION and count > 1:
        return _with_two_czs(axes) if count == 2 else _with_three_czs(axes)
    if form is ClosedForm.SWAPPED_CONJUGATION and count > 1:
        return _with_iswaps(axes, count)
    if form is ClosedForm.AXIS_BY_AXIS:
        return _axis_by_axis(axes)
    if is_constant(axes):
        found = solve([angle.offset for angle in axes], count, gate)
        return [((Constant(first),), (Constant(second),)) for first, second in found]
    factors = [(Solved(axes, count, place),) for place in range(2 * count + 2)]
    return list(zip(factors[::2], factors[1::2], strict=True))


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


def gate_angles(axes: Axes) -> list[Factor]:
    """Return Rz(θ) for each continuous gate ZZ(θ) that the interaction takes."""
    turns = (Turn("Z", a) if a.terms else Constant(su2.turn("Z", a.offset)) for a in axes)
    return [turn for turn, angle in zip(turns, axes, strict=True) if _needs_gate(angle)]


def _needs_gate(angle: Angle) -> bool:
    return bool(angle.terms) or size(angle.offset) >= TOLERANCE


def _axis_by_axis(axes: Axes) -> Layers:
    """Turn each axis into ZZ for its own gate. One that turns by a multiple of π is two Paulis."""
    layers: list[tuple[Factor, ...]] = [()]
    for letter, angle in zip("XYZ", axes, strict=True):
        if _needs_gate(angle):
            to_z = su2.TO_Z[letter]
            layers[-1:] = [(*layers[-1], Constant(to_z)), (Constant(su2.inverse(to_z)),)]
        else:
            layers[-1] += (Constant(su2.turn(letter, angle.offset)),)
    return [(layer, layer) for layer in layers]


def _with_iswaps(axes: Axes, count: int) -> Layers:
    """Use iSWAP·(S† ⊗ S†) = SWAP·CZ. Three leave a SWAP over, which is π/2 about each axis."""
    xx, yy, zz = (angle.plus(Angle(math.pi / 2)) for angle in axes)
    layers = _with_two_czs(axes) if count == 2 else _with_three_czs((xx, yy, zz))
    *early, last = (layer[::-1] if k % 2 else layer for k, layer in enumerate(layers))
    undone = Constant(su2.turn("Z", -math.pi / 2))
    return [*(tuple((*factors, undone) for factors in layer) for layer in early), last]


def _with_two_czs(axes: Axes) -> Layers:
    """Use two CZs.

    Conjugating by CNOT turns XX into X on the control, and ZZ into Z on the target.
    """
    sizes = [math.inf if angle.terms else size(angle.offset) for angle in axes]
    roll = next(k for k in range(3) if sizes[(k + 1) % 3] < TOLERANCE)
    xx, zz = axes[roll], axes[roll - 1]
    offsets = [angle.offset for angle in axes]
    reframed = reframing(offsets, (xx.offset, 0, zz.offset), roll)
    before, after = (Constant(layer[0]) for layer in reframed)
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
    second = (phase, _rx(yy.scaled(-1))), (from_z,)
    return [((), (to_z,)), second, ((_rx(xx),), (h, _rx(zz))), ((), (h,))]
