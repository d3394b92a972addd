"""The one-qubit factors around the native gates of an interaction, for every value of its angles.

With CZ, iSWAP or a continuous gate, those factors are constants and rotations by the interaction's
angles. With other gates they are no simple function of the angles, and are solved for when values
are bound.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import cirq

from vqs_cirq.compiler.ir.cliffords import cliffords_around, is_clifford_interaction
from vqs_cirq.compiler.ir.interactions import Locals, interaction_matrix, is_constant
from vqs_cirq.compiler.ir.operations import Angle, Axes, Constant, Factor, Solved, Turn
from vqs_cirq.compiler.synthesis.counts import native_count, reduced_angle
from vqs_cirq.compiler.synthesis.sequences import (
    PAIR,
    as_one_native,
    from_cirq,
    join_sequences,
    reframe,
)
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
        layers = solve([angle.offset for angle in axes], count, gate)
        return [((Constant(first),), (Constant(second),)) for first, second in layers]
    factors = [(Solved(axes, count, place),) for place in range(2 * count + 2)]
    return list(zip(factors[::2], factors[1::2], strict=True))


@functools.lru_cache(maxsize=256)
def clifford_layers(axes: Axes, gate: str) -> Layers | None:
    """Return the Clifford gates around one native gate that make the interaction, if any do."""
    if not is_clifford_interaction(axes) or native_count(axes, gate) != 1:
        return None
    native = native_gate(gate)
    if not native.is_clifford:
        return None
    matrix = interaction_matrix(angle.offset for angle in axes)
    around = cliffords_around(matrix, cirq.unitary(native.gate))
    return around and [((Constant(first),), (Constant(second),)) for first, second in around]


def solve(angles: Sequence[float], count: int, gate: str) -> list[Locals]:
    """Return the one-qubit gates around `count` native gates that make this interaction."""
    if count == 0:
        before, after = reframe(angles, made=(0, 0, 0), roll=0)
        return join_sequences([before], [after])
    if count == 1:
        return as_one_native(interaction_matrix(angles), gate)
    native = native_gate(gate)
    if native.closed_form is ClosedForm.STEERING:
        layers = steer(angles, count, gate)
        if layers:
            return layers
    return from_cirq(native.decompose(PAIR, interaction_matrix(angles), count))


def gate_angles(axes: Axes) -> list[Factor]:
    """Return Rz(θ) for each continuous gate ZZ(θ) that the interaction takes."""
    return [_rotation("Z", angle) for angle in axes if _needs_gate(angle)]


def _rotation(letter: str, angle: Angle) -> Factor:
    return Turn(letter, angle) if angle.terms else Constant(su2.turn(letter, angle.offset))


def _needs_gate(angle: Angle) -> bool:
    """Tell whether an axis can entangle. A turn by a multiple of π is just two Paulis."""
    return bool(angle.terms) or reduced_angle(angle.offset) >= TOLERANCE


def _axis_by_axis(axes: Axes) -> Layers:
    """Use a continuous gate for each axis that needs one, in the basis where that axis is ZZ."""
    layers: list[list[Factor]] = [[]]
    for letter, angle in zip("XYZ", axes, strict=True):
        if _needs_gate(angle):
            to_z = su2.TO_Z[letter]
            layers[-1].append(Constant(to_z))
            layers.append([Constant(su2.inverse(to_z))])
        else:
            layers[-1].append(Constant(su2.turn(letter, angle.offset)))
    return [(tuple(layer), tuple(layer)) for layer in layers]


def _with_iswaps(axes: Axes, count: int) -> Layers:
    """Use iSWAP·(S† ⊗ S†) = SWAP·CZ in place of each CZ."""
    if count == 2:
        layers = _with_two_czs(axes)
    else:
        # Three gates leave a SWAP over, which is π/2 about each axis.
        xx, yy, zz = (angle.plus(Angle(math.pi / 2)) for angle in axes)
        layers = _with_three_czs((xx, yy, zz))
    # After an odd number of gates, the qubits have changed places.
    *early, last = (layer[::-1] if k % 2 else layer for k, layer in enumerate(layers))
    s_dagger = Constant(su2.turn("Z", -math.pi / 2))
    phased = [((*first, s_dagger), (*second, s_dagger)) for first, second in early]
    return [*phased, last]


def _with_two_czs(axes: Axes) -> Layers:
    """Use two CZs, for an interaction that has an idle axis.

    Conjugating by CNOT turns XX into X on the control, and ZZ into Z on the target.
    """
    # Relabel the axes cyclically, so that the idle one is YY.
    roll = next(k for k in range(3) if not _needs_gate(axes[(k + 1) % 3]))
    xx = axes[roll]
    zz = axes[roll - 1]
    offsets = [angle.offset for angle in axes]
    gates_before, gates_after = reframe(offsets, made=(xx.offset, 0, zz.offset), roll=roll)
    before = Constant(gates_before[0])
    after = Constant(gates_after[0])
    hadamard = Constant(su2.HADAMARD)
    return [
        ((before,), (before, hadamard)),
        ((_rotation("X", xx),), (_rotation("X", zz),)),
        ((after,), (hadamard, after)),
    ]


def _with_three_czs(axes: Axes) -> Layers:
    """Use three CZs, for any interaction.

    Conjugating by CNOT turns YY into −XZ, and that CNOT merges with the first CZ.
    """
    xx, yy, zz = axes
    hadamard = Constant(su2.HADAMARD)
    y_to_z = Constant(su2.TO_Z["Y"])
    z_to_y = Constant(su2.inverse(su2.TO_Z["Y"]))
    phase = Constant(su2.turn("Z", math.pi / 2))
    return [
        ((), (y_to_z,)),
        ((phase, _rotation("X", yy.scaled(-1))), (z_to_y,)),
        ((_rotation("X", xx),), (hadamard, _rotation("X", zz))),
        ((), (hadamard,)),
    ]
