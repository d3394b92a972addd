"""An interaction as the fewest native gates, with one-qubit factors between them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import cirq_google
import numpy as np

from vqs_cirq.compiler import su2
from vqs_cirq.compiler.interactions import Locals, interaction_matrix, is_constant, split
from vqs_cirq.compiler.operations import Axes, Constant, Factor, Solved, Turn
from vqs_cirq.hardware.device import NATIVE_GATES

# The factors on the two qubits before the first native gate, between gates, and after the last.
Layers = tuple[tuple[tuple[Factor, ...], tuple[Factor, ...]], ...]

_PAIR = (cirq.LineQubit(0), cirq.LineQubit(1))
_IDLE: Locals = (su2.ONE, su2.ONE)
# Each gate as exp(−i(a·XX + b·YY + c·ZZ)/2), in the frame that `_single_axis` needs.
_FRAMES = {
    "sqrt_iswap": (math.pi / 4, 0.0, math.pi / 4),
    "sycamore": (math.pi / 2, math.pi / 12, math.pi / 2),
}
_GENERAL_COUNT = {"sqrt_iswap": 3, "sycamore": 4}


@functools.lru_cache(maxsize=65536)
def native_layers(axes: Axes, gate: str) -> Layers:
    """The layers around len − 1 native gates that make the interaction, for every θ."""
    if is_constant(axes):
        found = _fixed(interaction_matrix(angle.offset for angle in axes), gate)
        return tuple(((Constant(first),), (Constant(second),)) for first, second in found)
    if gate == "cz":
        return _with_cz(axes)
    places = range(0, 2 * _solved_count(axes, gate) + 2, 2)
    return tuple(((Solved(axes, k),), (Solved(axes, k + 1),)) for k in places)


def native_count(axes: Axes, gate: str) -> int:
    """How many native gates the interaction takes."""
    return len(native_layers(axes, gate)) - 1


def _with_cz(axes: Axes) -> Layers:
    """Conjugating by CNOT turns XX into X on the control, ZZ into Z on the target, YY into −XZ."""
    xx, yy, zz = axes
    h = Constant(su2.HADAMARD)
    control = () if xx.is_zero else (Turn("X", xx),)
    if yy.is_zero:
        return (((), (h,)), (control, (Turn("X", zz),)), ((), (h,)))
    # The first CNOT and the CZ that opens the XZ rotation make a single controlled iY.
    to_z, from_z = Constant(su2.TO_Z["Y"]), Constant(su2.inverse(su2.TO_Z["Y"]))
    phase = Constant(su2.turn("Z", math.pi / 2))
    return (
        ((), (to_z,)),
        ((phase, Turn("X", yy.scaled(-1))), (from_z,)),
        (control, (h, Turn("X", zz))),
        ((), (h,)),
    )


def _solved_count(axes: Axes, gate: str) -> int:
    used = sum(not angle.is_zero for angle in axes)
    return 2 if used == 1 or (used, gate) == (2, "sqrt_iswap") else _GENERAL_COUNT[gate]


def solve(axes: Axes, angles: Sequence[float], gate: str) -> list[Locals]:
    """The one-qubit gates that `Solved` factors stand for, at these values of the three angles."""
    if axes[0].is_zero and axes[1].is_zero:
        to_x = (su2.HADAMARD, su2.HADAMARD)
        return _joined([to_x], _single_axis(angles[2], gate), [to_x])
    matrix = interaction_matrix(angles)
    if gate == "sycamore":
        return _four_sycamores(matrix)
    count = _solved_count(axes, gate)
    return _read_layers(
        cirq.two_qubit_matrix_to_sqrt_iswap_operations(
            *_PAIR, matrix, required_sqrt_iswap_count=count, atol=1e-10
        )
    )


def _single_axis(angle: float, gate: str) -> list[Locals]:
    """exp(−i·angle·XX/2) from the native gate F and its inverse, with Z rotations around them.

    On each parity's pair of states F is an X rotation by some α, so F†·Rz(φ)·F turns by φ about
    an axis tilted by α. With sin(φ/2)·sin α = sin(angle/2), Z rotations make that Rx(angle).
    """
    a, b, _ = _FRAMES[gate]
    flips = round(angle / math.pi)
    sine = math.sin((angle - flips * math.pi) / 2)
    middle, outer = [], []
    for tilt in (a - b, a + b):
        half = math.asin(max(-1.0, min(1.0, sine / math.sin(tilt))))
        middle.append(2 * half)
        outer.append(-math.atan2(math.sin(half) * math.cos(tilt), math.cos(half)))

    def z_turns(even: float, odd: float) -> list[Locals]:
        return [(su2.turn("Z", (even + odd) / 2), su2.turn("Z", (even - odd) / 2))]

    forward, backward = _framed(gate)
    flip = su2.PAULIS["X" if flips % 2 else "I"]
    return _joined(
        z_turns(outer[0] + math.pi / 2, outer[1] + math.pi / 2),
        forward,
        z_turns(*middle),
        backward,
        z_turns(outer[0] - math.pi / 2, outer[1] - math.pi / 2),
        [(flip, flip)],
    )


@functools.cache
def _framed(gate: str) -> tuple[list[Locals], list[Locals]]:
    matrix = interaction_matrix(_FRAMES[gate])
    return as_one_native(matrix, gate), as_one_native(matrix.conj().T, gate)


def as_one_native(matrix: np.ndarray, gate: str) -> list[Locals]:
    """The gates before and after one native gate that make `matrix`, which must be of its class."""
    before, _, after = split(matrix)
    own_before, _, own_after = split(cirq.unitary(NATIVE_GATES[gate]))
    undo = [
        [(su2.inverse(first), su2.inverse(second))] for first, second in (own_before, own_after)
    ]
    return _joined([before], undo[0], [_IDLE, _IDLE], undo[1], [after])


def _joined(*pieces: list[Locals]) -> list[Locals]:
    """Sequences of layers, one after another. Layers that touch are multiplied."""
    layers = [_IDLE]
    for first, *rest in pieces:
        last = layers.pop()
        layers += [(su2.product(first[0], last[0]), su2.product(first[1], last[1])), *rest]
    return layers


def _fixed(matrix: np.ndarray, gate: str) -> list[Locals]:
    before, axes, after = split(matrix)
    angles = [angle.offset for angle in axes]
    if not any(angles):
        return _joined([before], [after])
    native = [angle.offset for angle in split(cirq.unitary(NATIVE_GATES[gate]))[1]]
    if np.allclose(angles, native, rtol=0, atol=1e-10):
        return as_one_native(matrix, gate)
    if gate == "cz":
        return _read_layers(cirq.two_qubit_matrix_to_cz_operations(*_PAIR, matrix, False, 1e-10))
    if not any(angles[1:]):
        return _joined([before], _single_axis(angles[0], gate), [after])
    if gate == "sqrt_iswap":
        return _read_layers(cirq.two_qubit_matrix_to_sqrt_iswap_operations(*_PAIR, matrix))
    if np.allclose(np.abs(angles), math.pi / 2, rtol=0, atol=1e-10):
        known: Any = cirq_google.known_2q_op_to_sycamore_operations(cirq.SWAP(*_PAIR))
        swap_before, _, swap_after = split(cirq.unitary(cirq.SWAP))
        undo = [[(su2.inverse(a), su2.inverse(b))] for a, b in (swap_before, swap_after)]
        swap = _read_layers(cirq.flatten_to_ops(known))
        return _joined([before], undo[0], swap, undo[1], [after])
    return _four_sycamores(matrix)


def _four_sycamores(matrix: np.ndarray) -> list[Locals]:
    circuit = cirq.decompose_two_qubit_interaction_into_four_fsim_gates(
        matrix, fsim_gate=cirq_google.SYC, qubits=_PAIR
    )
    return _read_layers(circuit.all_operations())


def _read_layers(operations: Iterable[cirq.Operation]) -> list[Locals]:
    """Cirq's decomposition as layers. Every native gate is symmetric, so its order is free."""
    pieces: list[list[Locals]] = []
    for operation in operations:
        if len(operation.qubits) == 2:
            pieces.append([_IDLE, _IDLE])
        elif operation.qubits:
            gate = su2.from_matrix(cirq.unitary(operation))
            pieces.append([(gate, su2.ONE) if operation.qubits[0] == _PAIR[0] else (su2.ONE, gate)])
    return _joined(*pieces)


@functools.cache
def twirls(gate: str) -> np.ndarray:
    """Paulis before the native gate, and the local gates after it that undo them.

    The axes are (α and β, choice, before or after, qubit). CZ has all 16 choices. The other gates
    keep only the Paulis that they carry to local gates.
    """
    native = cirq.unitary(NATIVE_GATES[gate])
    found = []
    for pair in itertools.product(su2.PAULIS.values(), repeat=2):
        before = np.kron(*map(su2.to_matrix, pair))
        first, axes, second = split(native @ before.conj().T @ native.conj().T)
        if all(angle.is_zero for angle in axes):
            found.append([pair, _joined([first], [second])[0]])
    return np.moveaxis(np.array(found), -1, 0)
