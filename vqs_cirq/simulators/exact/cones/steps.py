"""The kernels' steps that make U†PU|0⟩ on the wires of each light cone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of
from vqs_cirq.simulators.exact.cones.kernels import Lists, local_masks
from vqs_cirq.simulators.exact.cones.reach import Reach
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.steps import MatrixTable
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation
from vqs_cirq.symbolic.gates.program import Program

# The angle, in radians, of the rotations that stand in for a fixed gate at a cone's edge. A
# judgement: any angle of this size would do.
_JOLT = 1.3
# The angle index of a gate that is a matrix, and not a rotation.
_NO_ANGLE = -1


class _Turn(NamedTuple):
    """A rotation's string, and the index of its angle."""

    pauli: Pauli
    angle: int


class ConeSteps:
    """The steps of many cones. Each runs its gates, turns by π about its string, and undoes them.

    That gives −i·U†PU|0⟩. With `jolted`, a gate at the edge acts too, as it would if the wires
    outside were in some eigenstate of it. What that changes is the error of leaving it out.

    Attributes:
        bounds: Where each cone's steps start, and at last their end.
    """

    def __init__(
        self, program: Program, reaches: Sequence[Reach], wires: Lists, *, jolted: bool = False
    ) -> None:
        self._program = program
        # The fixed angles follow the program's variable ones.
        self._constants: list[float] = []
        self._half_turn = self._add_constant(np.pi)
        self._jolt = self._add_constant(_JOLT)
        # Turn k is gate k of the program. The turns after those are added for single cones.
        self._turns = [self._turn_of_gate(position) for position in range(len(program.gates))]
        turns = Lists.of([self._list_turns(reach, jolted) for reach in reaches])
        cone_of_turn = np.repeat(np.arange(len(reaches)), np.diff(turns.bounds))

        forward, backward = self._rotation_steps(turns, wires)
        matrices = MatrixTable()
        for k in np.flatnonzero(forward[:, 3] == _NO_ANGLE).tolist():
            gate = program.gates[turns.items[k]]
            assert isinstance(gate, Fixed)
            cone_wires = reaches[cone_of_turn[k]].wires
            local_wires = tuple(_rank(wire, cone_wires) for wire in gate.wires)
            forward[k], backward[k] = matrices.both_ways(gate.matrix, local_wires)
        if jolted:
            # Signs at random, so that the jolts of gates that undo each other do not cancel.
            is_flipped = turns.items >= len(program.gates)
            is_flipped &= np.random.default_rng(0).random(len(is_flipped)) < 0.5
            forward[is_flipped], backward[is_flipped] = backward[is_flipped], forward[is_flipped]

        # A cone of n turns has 2n − 1 steps. Its last turn is its string, which both of the
        # assignments put in the middle.
        self.bounds = 2 * turns.bounds - np.arange(len(turns.bounds))
        depths = np.arange(len(cone_of_turn)) - turns.bounds[cone_of_turn]
        steps = np.empty((self.bounds[-1], 4), np.int64)
        steps[self.bounds[cone_of_turn + 1] - 1 - depths] = backward
        steps[self.bounds[cone_of_turn] + depths] = forward
        if jolted:
            # The turn about the string itself must keep its sign.
            middles = (self.bounds[:-1] + self.bounds[1:]) // 2
            steps[middles, 0] = machine.ROTATE
        self._tables = (steps, *matrices.arrays)

    def arguments(self, angles: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what `machine.cone_states` takes after its jobs."""
        half_angles = np.concatenate([angles, self._constants]) / 2
        return *self._tables, np.cos(half_angles), np.sin(half_angles)

    def _rotation_steps(self, turns: Lists, wires: Lists) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps that apply each turn on its cone's wires, and those that undo it."""
        letters = Lists.of([_letters(turn.pauli) for turn in self._turns])
        angle_indices = np.array([turn.angle for turn in self._turns], np.int64)
        forward = np.zeros((len(turns.items), 4), np.int64)
        forward[:, 0] = machine.ROTATE
        forward[:, 1:3] = local_masks(turns, wires, letters, self._program.width)
        forward[:, 3] = angle_indices[turns.items]
        backward = forward.copy()
        backward[:, 0] = machine.UNROTATE
        return forward, backward

    def _add_constant(self, angle: float) -> int:
        """Add a fixed angle, and return its index."""
        self._constants.append(angle)
        return len(self._program.generators) + len(self._constants) - 1

    def _turn_of_gate(self, position: int) -> _Turn:
        gate = self._program.gates[position]
        if not isinstance(gate, Rotation):
            return _Turn(IDENTITY, _NO_ANGLE)
        if position in self._program.angle_index:
            return _Turn(gate.pauli, self._program.angle_index[position])
        return _Turn(gate.pauli, self._add_constant(float(gate.angle)))

    def _list_turns(self, reach: Reach, jolted: bool) -> list[int]:
        """Return the numbers of a cone's turns. Those that are no gates are added to `_turns`."""
        if jolted:
            numbers = []
            for position in bits_of(reach.gates | reach.edge):
                if reach.gates >> position & 1:
                    numbers.append(position)
                else:
                    numbers += map(self._add_turn, self._stand_ins(position, reach.wires))
        else:
            numbers = list(bits_of(reach.gates))
        numbers.append(self._add_turn(_Turn(reach.pauli, self._half_turn)))
        return numbers

    def _stand_ins(self, position: int, wires: int) -> list[_Turn]:
        """Return the turns that stand in for a gate at the edge of a cone on these wires."""
        turn = self._turns[position]
        if turn.angle != _NO_ANGLE:
            return [turn]
        strings = self._program.gates[position].span
        inner_parts = dict.fromkeys(Pauli(string.x & wires, string.z & wires) for string in strings)
        return [_Turn(part, self._jolt) for part in inner_parts]

    def _add_turn(self, turn: _Turn) -> int:
        """Add a turn, and return its number."""
        self._turns.append(turn)
        return len(self._turns) - 1


def _rank(wire: int, wires: int) -> int:
    """Return how many of the wires in a mask lie below this one."""
    return (wires & ((1 << wire) - 1)).bit_count()


def _letters(pauli: Pauli) -> list[int]:
    """Return the string in the form that `local_masks` reads."""
    x, z = pauli
    return [4 * wire + (x >> wire & 1) + 2 * (z >> wire & 1) for wire in bits_of(x | z)]
