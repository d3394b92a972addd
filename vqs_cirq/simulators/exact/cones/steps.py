"""This module writes the steps that make U†PU|0⟩ on the wires of each cone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of
from vqs_cirq.simulators.exact.cones.kernels import Lists, local_masks
from vqs_cirq.simulators.exact.cones.reach import Reach
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.steps import MatrixTable
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation
from vqs_cirq.symbolic.gates.program import Program

# In radians: what stands in for a fixed gate at a cone's edge. Any angle of this size would do.
_JOLT = 1.3


class ConeSteps:
    """Each cone runs its gates, turns by π about its string, and undoes its gates.

    That gives −i·U†PU|0⟩. With `jolted`, a gate at the edge acts too, as it would if the wires
    outside were in some eigenstate of it. What that changes is the error of leaving it out.

    Attributes:
        bounds: Where each cone's steps start, and at last their end.
    """

    def __init__(
        self, program: Program, reaches: Sequence[Reach], wires: Lists, jolted: bool = False
    ) -> None:
        self._gates, self._constants = program.gates, [np.pi, _JOLT]
        self._half_turn = len(program.generators)
        # Each turn is a string and the place of its angle; a matrix has none, and −1 for that.
        self._turns = [self._turn(program, position) for position in range(len(program.gates))]
        listed = [self._listed(reach, jolted) for reach in reaches]
        turns = Lists.of(listed)
        letters = Lists.of([_letters(pauli) for pauli, _ in self._turns])
        forward = np.zeros((len(turns.items), 4), np.int64)
        forward[:, 1:3] = local_masks(turns, wires, letters, program.width)
        forward[:, 3] = np.array([angle for _, angle in self._turns], np.int64)[turns.items]
        backward = forward.copy()
        forward[:, 0], backward[:, 0] = machine.ROTATE, machine.UNROTATE
        owners = np.repeat(np.arange(len(reaches)), np.diff(turns.bounds))
        matrices = MatrixTable()
        for k in np.flatnonzero(forward[:, 3] < 0).tolist():
            gate, kept = program.gates[turns.items[k]], reaches[owners[k]].wires
            assert isinstance(gate, Fixed)
            local = tuple((kept & (1 << wire) - 1).bit_count() for wire in gate.wires)
            forward[k], backward[k] = matrices.both_ways(gate.matrix, local)
        if jolted:
            # Signs at random, so that the jolts of gates that undo each other do not cancel.
            is_flipped = turns.items >= len(program.gates)
            is_flipped &= np.random.default_rng(0).random(len(is_flipped)) < 0.5
            forward[is_flipped], backward[is_flipped] = backward[is_flipped], forward[is_flipped]

        self.bounds = 2 * turns.bounds - np.arange(len(turns.bounds))
        depths = np.arange(len(owners)) - turns.bounds[owners]
        steps = np.empty((self.bounds[-1], 4), np.int64)
        # A cone's last turn is its string, which both lines put in the middle.
        steps[self.bounds[owners + 1] - 1 - depths] = backward
        steps[self.bounds[owners] + depths] = forward
        self._tables = (steps, *matrices.arrays)
        if jolted:
            steps[(self.bounds[:-1] + self.bounds[1:]) // 2, 0] = machine.ROTATE

    def arguments(self, angles: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what `machine.cone_states` takes after its jobs."""
        halves = np.concatenate([angles, self._constants]) / 2
        return *self._tables, np.cos(halves), np.sin(halves)

    def _turn(self, program: Program, position: int) -> tuple[Pauli, int]:
        gate = program.gates[position]
        if not isinstance(gate, Rotation):
            return IDENTITY, -1
        if position in program.angle_index:
            return gate.pauli, program.angle_index[position]
        self._constants.append(float(gate.angle))
        return gate.pauli, self._half_turn + len(self._constants) - 1

    def _listed(self, reach: Reach, jolted: bool) -> list[int]:
        """Return the numbers of a cone's turns. Those that are no gates are added to `_turns`."""
        if not jolted:
            return [*bits_of(reach.gates), *self._added([(reach.pauli, self._half_turn)])]
        found = []
        for position in bits_of(reach.gates | reach.edge):
            if reach.gates >> position & 1:
                found.append(position)
            elif self._turns[position][1] >= 0:
                found += self._added([self._turns[position]])
            else:
                gate_span = self._gates[position].span
                parts = (Pauli(p.x & reach.wires, p.z & reach.wires) for p in gate_span)
                found += self._added([(part, self._half_turn + 1) for part in dict.fromkeys(parts)])
        return [*found, *self._added([(reach.pauli, self._half_turn)])]

    def _added(self, turns: list[tuple[Pauli, int]]) -> range:
        self._turns += turns
        return range(len(self._turns) - len(turns), len(self._turns))


def _letters(pauli: Pauli) -> list[int]:
    x, z = pauli
    return [4 * wire + (x >> wire & 1) + 2 * (z >> wire & 1) for wire in bits_of(x | z)]
