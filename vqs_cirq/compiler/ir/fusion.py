"""Gate fusion: neighbouring interactions on one pair are merged, to share their native gates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vqs_cirq.compiler.ir.interactions import interaction_matrix, is_constant, unitary_operations
from vqs_cirq.compiler.ir.operations import (
    NO_TURN,
    SWAP,
    Angle,
    Axes,
    Constant,
    One,
    Operation,
    Turn,
    Two,
    wires_of,
)
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.su2 import Su2


def fuse(operations: Sequence[Operation], keeps_cliffords: bool = False) -> list[Operation]:
    """Merge successive interactions on one pair, wherever the result is again an interaction."""
    circuit = _FusedCircuit(keeps_cliffords)
    for operation in operations:
        if not (isinstance(operation, Two) and circuit.try_to_merge(operation)):
            circuit.append(operation)
    return circuit.operations()


class _FusedCircuit:
    """A growing circuit whose last operations on a pair of wires can be replaced."""

    def __init__(self, keeps_cliffords: bool) -> None:
        self._keeps_cliffords = keeps_cliffords
        # An operation that was merged into a later one leaves None behind.
        self._entries: list[Operation | None] = []
        self._indices_on: dict[int, list[int]] = {}

    def operations(self) -> list[Operation]:
        return [operation for operation in self._entries if operation is not None]

    def append(self, operation: Operation) -> None:
        for wire in wires_of(operation):
            self._indices_on.setdefault(wire, []).append(len(self._entries))
        self._entries.append(operation)

    def try_to_merge(self, later: Two) -> bool:
        """Merge an interaction with the last one on its wires, and return whether that worked."""
        first_index, first_factors = self._tail(later.first)
        second_index, second_factors = self._tail(later.second)
        if first_index is None or first_index != second_index:
            return False
        earlier = self._entries[first_index]
        if not isinstance(earlier, Two):
            return False
        replacement = _merge(earlier, first_factors, second_factors, later, self._keeps_cliffords)
        if replacement is None:
            return False
        self._remove_last(later.first, len(first_factors) + 1)
        self._remove_last(later.second, len(second_factors) + 1)
        for operation in replacement:
            self.append(operation)
        return True

    def _tail(self, wire: int) -> tuple[int | None, list[One]]:
        """Return the index of the last operation that is no factor, and the factors after it."""
        factors: list[One] = []
        for index in reversed(self._indices_on.get(wire, ())):
            operation = self._entries[index]
            if not isinstance(operation, One):
                return index, factors[::-1]
            factors.append(operation)
        return None, []

    def _remove_last(self, wire: int, count: int) -> None:
        for _ in range(count):
            self._entries[self._indices_on[wire].pop()] = None


def _merge(
    earlier: Two, first: list[One], second: list[One], later: Two, keeps_cliffords: bool
) -> list[Operation] | None:
    """Merge two interactions into one, or return None if that cannot be done for every θ.

    `first` and `second` are the factors between them, on the two wires of `later`.
    """
    if is_constant(earlier.axes) and is_constant(later.axes):
        first_gate = _constant_product(first)
        second_gate = _constant_product(second)
        if first_gate is not None and second_gate is not None:
            start = interaction_matrix(angle.offset for angle in earlier.axes)
            middle = np.kron(su2.to_matrix(first_gate), su2.to_matrix(second_gate))
            end = interaction_matrix(angle.offset for angle in later.axes)
            return unitary_operations(end @ middle @ start, *later.wires, keeps_cliffords)

    between = [*first, *second]
    if later.axes == SWAP:
        other_wire = {later.first: later.second, later.second: later.first}
        swapped = [One(other_wire[wire], factor) for wire, factor in between]
        return [*_add_angles(later, earlier.axes), *swapped]
    if moved := _commute_past(later.axes, first, second, backwards=True):
        return [*_add_angles(earlier, moved), *between]
    if moved := _commute_past(earlier.axes, first, second, backwards=False):
        return [*between, *_add_angles(later, moved)]
    return None


def _add_angles(interaction: Two, axes: Axes) -> list[Operation]:
    """Return the interaction with `axes` added to its angles, or nothing if they all cancel."""
    xx, yy, zz = map(Angle.plus, interaction.axes, axes)
    if xx.is_zero and yy.is_zero and zz.is_zero:
        return []
    return [interaction._replace(axes=(xx, yy, zz))]


def _constant_product(factors: Sequence[One]) -> Su2 | None:
    """Return the product of the factors, or None if one of them is not constant."""
    total = su2.ONE
    for _, factor in factors:
        if not isinstance(factor, Constant):
            return None
        total = su2.product(factor.gate, total)
    return total


def _commute_past(axes: Axes, first: list[One], second: list[One], backwards: bool) -> Axes | None:
    """Return the interaction on the far side of the factors, if it is still one for every θ."""
    moved = dict.fromkeys("XYZ", NO_TURN)
    for letter, angle in zip("XYZ", axes, strict=True):
        if angle.is_zero:
            continue
        first_image = _image(letter, first, backwards)
        second_image = _image(letter, second, backwards)
        if first_image is None or second_image is None:
            return None
        first_letter, first_sign = first_image
        second_letter, second_sign = second_image
        if first_letter != second_letter:
            return None
        moved[first_letter] = angle.scaled(first_sign * second_sign)
    return moved["X"], moved["Y"], moved["Z"]


def _image(letter: str, factors: Sequence[One], backwards: bool) -> tuple[str, int] | None:
    """Return the Pauli and the sign that `letter` becomes through the factors, if it stays one."""
    axis = su2.PAULIS[letter]
    for _, factor in reversed(factors) if backwards else factors:
        if isinstance(factor, Constant):
            gate = su2.inverse(factor.gate) if backwards else factor.gate
            axis = su2.conjugate(axis, gate)
        elif not (isinstance(factor, Turn) and _sign(axis, factor.letter)):
            # Only a rotation about the axis itself leaves it alone at every angle.
            return None
    for image in "XYZ":
        if sign := _sign(axis, image):
            return image, sign
    return None


def _sign(axis: Su2, letter: str) -> int:
    """Return ±1 if `axis` is that multiple of the Pauli, or else 0."""
    ratio = su2.product(axis, su2.inverse(su2.PAULIS[letter]))
    return round(ratio[0].real) if su2.is_identity(ratio) else 0
