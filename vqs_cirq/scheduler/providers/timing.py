"""Explicit timing of a circuit, for a backend that has no moments.

Such a backend starts each gate as late as it can, which slides the pulse of an echo to the end of
its wait, where it refocuses nothing. So every gap is filled with a delay, in whole ticks of the
backend's clock, and each echo is put at the very middle of its gap.
"""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Collection, Sequence

import cirq
import numpy as np

from vqs_cirq.scheduler.providers.instructions import BARRIER, DELAY, Instruction


@dataclasses.dataclass
class _Block:
    """The instructions of one moment on some qubits, which follow one another with no gap."""

    instructions: list[Instruction]
    moment: int
    length: int
    start: int = 0

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return self.instructions[0].qubits

    @property
    def end(self) -> int:
        return self.start + self.length


def fill_gaps(
    moments: Sequence[Sequence[Instruction]],
    echoes: Collection[tuple[int, cirq.Qid]],
    *,
    ticks_of: Callable[[Instruction], int],
    grid: int,
    tick_ns: float,
) -> list[Instruction]:
    """Return the instructions with a delay in every gap, so that each has a definite start.

    Args:
        moments: The instructions of each moment. Those of a moment start together.
        echoes: The moment and the qubit of each gate that belongs in the middle of its gap.
        ticks_of: The length of an instruction.
        grid: Pulses can start only at multiples of so many ticks.
        tick_ns: The length of a tick.
    """
    blocks: list[_Block] = []
    clock = 0
    for number, instructions in enumerate(moments):
        together = _blocks_of(instructions, number, ticks_of)
        for block in together:
            block.start = clock
        clock += grid * math.ceil(max((block.length for block in together), default=0) / grid)
        # A stated delay has lengthened its moment, and comes back as a part of a gap.
        blocks += [block for block in together if block.instructions[0].name != DELAY]
    _centre_echoes(blocks, echoes, grid)

    qubits = tuple(sorted({qubit for block in blocks for qubit in block.qubits}))
    timed = [Instruction(BARRIER, qubits)]
    free_from = dict.fromkeys(qubits, 0)
    for block in blocks:
        for qubit in block.qubits:
            if gap := block.start - free_from[qubit]:
                timed.append(Instruction(DELAY, (qubit,), angles=(np.array([gap * tick_ns]),)))
            free_from[qubit] = block.end
        timed += block.instructions
    return timed


def _blocks_of(
    instructions: Sequence[Instruction], moment: int, ticks_of: Callable[[Instruction], int]
) -> list[_Block]:
    """Group a moment's instructions by their qubits. Its barriers are not needed any more."""
    by_qubits = collections.defaultdict(list)
    for instruction in instructions:
        if instruction.name != BARRIER:
            by_qubits[instruction.qubits].append(instruction)
    return [_Block(group, moment, sum(map(ticks_of, group))) for group in by_qubits.values()]


def _centre_echoes(
    blocks: Sequence[_Block], echoes: Collection[tuple[int, cirq.Qid]], grid: int
) -> None:
    """Move each echo to the middle between its qubit's gates before and after it."""
    by_qubit = collections.defaultdict(list)
    for block in blocks:
        for qubit in block.qubits:
            by_qubit[qubit].append(block)
    for qubit, gates in by_qubit.items():
        for before, echo, after in zip(gates, gates[1:], gates[2:], strict=False):
            if (echo.moment, qubit) in echoes:
                middle = (before.end + after.start - echo.length) / 2
                echo.start = grid * round(middle / grid)
