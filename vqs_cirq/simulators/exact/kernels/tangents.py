"""Tangent states: a circuit's state with Pauli strings inserted along the way.

The derivative of exp(−iθP/2) is −iP/2 times the gate, so ∂ψ/∂θ is a sum of such states, and so is
Hψ. One copy of ψ walks through the circuit. Each row branches off it where its strings are
inserted, and is then carried to the *cut*, a boundary between layers at which all are compared.

The rows of the workspace are the tables of phases, one ψ for each thread, and then the results.
"""

from __future__ import annotations

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.memory import Workspace, check_memory, row_bytes
from vqs_cirq.simulators.exact.kernels.steps import StepTable
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation

# The position of an insertion that comes after all gates.
END = -1
# The fewest state vectors with which a Gram matrix can be computed in blocks: ψ, a held row, a
# streamed row, and i times that.
FEWEST_ROWS = 4
# The places of the weights 1 and i, which follow the caller's.
_ONE = -2
_I = -1
# The integers in one instruction of `machine.execute`.
_INSTRUCTION_LENGTH = 6

# The rest are judgements, which affect only the speed.
# Below this many amplitudes in all rows, waking a second thread costs more than it saves.
_THREADED_AMPLITUDES = 100_000
# Up to this many rows, BLAS is slower than a plain loop.
_FEW_ROWS = 16
# Tables of phases, and further threads' states, may each take one in this many spare rows.
_SPARE_SHARE = 8
# In blocks, one in this many rows is streamed past the rest.
_STREAMED_SHARE = 5

# What `machine.execute` takes after its instructions. The first is the workspace.
_Operands = tuple[np.ndarray, ...]


class Insertion(NamedTuple):
    """The operator weights[`weight`]·`pauli`, beside the gate at `position` or at the `END`."""

    position: int
    pauli: Pauli
    weight: int


@dataclasses.dataclass(frozen=True)
class Circuit:
    """Gates on `width` wires.

    Attributes:
        layers: The positions of the gates in each commuting layer.
        angle_index: For the position of each gate with a variable angle, the index of that angle.
        angle_count: The length of the array of variable angles.
    """

    width: int
    gates: Sequence[Rotation | Fixed]
    layers: Sequence[Sequence[int]]
    angle_index: Mapping[int, int]
    angle_count: int


class Tangents:
    """A simulator of rows, each the sum of its insertions, or the state itself if it has none.

    With `meet`, rows are compared in the middle of the circuit: early ones are carried forwards
    and late ones backwards, which halves the work and leaves their inner products unchanged.
    With `undone`, they are all carried back to the start.
    Rows that do not fit in `memory_limit` together are computed in blocks.
    """

    def __init__(
        self,
        circuit: Circuit,
        rows: Sequence[Sequence[Insertion]],
        memory_limit: int,
        *,
        meet: bool,
        undone: bool = False,
    ) -> None:
        self._count = len(rows)
        needed_rows = FEWEST_ROWS if meet else len(rows) + 1
        check_memory(circuit.width, needed_rows, memory_limit)
        capacity = memory_limit // row_bytes(circuit.width)
        spare_share = (capacity - needed_rows) // _SPARE_SHARE
        self._threads = min(threads.thread_count(), len(rows), spare_share + 1)
        if len(rows) << circuit.width < _THREADED_AMPLITUDES:
            self._threads = 1
        self._table = StepTable(
            circuit.gates,
            circuit.layers,
            angle_index=circuit.angle_index,
            angle_count=circuit.angle_count,
            max_tables=spare_share,
        )
        self._table_program = _program_of_tables(self._table)

        # A slot is a row of the workspace. Results get `_room` of them, from `_first_slot` on.
        self._first_slot = len(self._table.tables) + self._threads
        self._room = min(capacity - self._first_slot, 2 * len(rows))
        self._workspace = Workspace(self._first_slot + self._room, row_bytes(circuit.width) // 8)

        # Boundary k lies before layer k. Each insertion is made at the boundary after its gate.
        boundary_of = {END: len(circuit.layers)}
        for number, layer in enumerate(circuit.layers):
            boundary_of.update(dict.fromkeys(layer, number + 1))
        self._rows: list[list[tuple[int, Insertion]]] = []
        # Each row's first and last boundary.
        self._spans: list[tuple[int, int] | None] = []
        for row in rows:
            boundaries = [boundary_of[insertion.position] for insertion in row]
            self._rows.append(list(zip(boundaries, row, strict=True)))
            self._spans.append((min(boundaries), max(boundaries)) if row else None)

        if meet:
            self._cut = self._best_cut()
        else:
            self._cut = 0 if undone else len(circuit.layers)
        # For a block of rows and its first slot, each thread's instructions.
        self._programs: dict[tuple[range, int], list[np.ndarray]] = {}

    def rows(self, angles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return every row, in the kernels' layout. The next call overwrites them."""
        operands = self._prepare(angles, weights)
        return self._compute(range(self._count), self._first_slot, operands)

    def gram(self, angles: np.ndarray, weights: np.ndarray, imaginary_from: int) -> np.ndarray:
        """Return ⟨row i|row j⟩. Imaginary parts may be left out for j below `imaginary_from`."""
        operands = self._prepare(angles, weights)
        count = self._count
        first = self._first_slot
        if count <= min(_FEW_ROWS, self._room) and self._threads == 1:
            return machine.gram(self._compute(range(count), first, operands))
        imaginary_count = count - imaginary_from
        if count + imaginary_count > self._room:
            return self._gram_in_blocks(operands, imaginary_from)

        self._compute(range(count), first, operands)
        _multiply_by_i(
            operands, source=first + imaginary_from, target=first + count, count=imaginary_count
        )
        workspace = operands[0]
        all_rows = workspace[first : first + count + imaginary_count]
        real = threads.products(all_rows, all_rows, self._threads)
        gram = real[:count, :count].astype(complex)
        gram.imag[:, imaginary_from:] = -real[:count, count:]
        return gram

    def _gram_in_blocks(self, operands: _Operands, imaginary_from: int) -> np.ndarray:
        """Hold one large block, and stream the rows after it past it in small ones."""
        streamed_count = max(self._room // _STREAMED_SHARE, 1)
        held_count = self._room - streamed_count - 1
        spare_slot = self._first_slot + self._room - 1
        spare_row = operands[0][spare_slot : spare_slot + 1]
        gram = np.zeros((self._count, self._count), complex)
        for held in _blocks(0, self._count, held_count):
            left = self._compute(held, self._first_slot, operands)
            for other in [held, *_blocks(held.stop, self._count, streamed_count)]:
                if other is held:
                    slot = self._first_slot
                    right = left
                else:
                    slot = self._first_slot + held_count
                    right = self._compute(other, slot, operands)
                part = threads.products(left, right, self._threads).astype(complex)
                for column in range(max(imaginary_from - other.start, 0), len(other)):
                    _multiply_by_i(operands, source=slot + column, target=spare_slot, count=1)
                    part.imag[:, column] = -threads.products(left, spare_row, self._threads)[:, 0]
                gram[np.ix_(other, held)] = part.conj().T
                gram[np.ix_(held, other)] = part
        return gram

    def _prepare(self, angles: np.ndarray, weights: np.ndarray) -> _Operands:
        """Fill the tables of phases for these angles, and return the kernels' operands."""
        half_angles = np.concatenate([angles, self._table.constants]) / 2
        all_weights = np.concatenate([weights, [1, 1j]])
        operands = (self._workspace(), *self._table.arrays, half_angles, all_weights)
        if len(self._table_program):
            machine.execute(self._table_program, *operands)
        return operands

    def _compute(self, block: range, slot: int, operands: _Operands) -> np.ndarray:
        """Compute a block of rows into the workspace from `slot` on, and return them."""
        if (block, slot) not in self._programs:
            self._programs[block, slot] = [
                self._program_of_rows(
                    share, state_slot=len(self._table.tables) + thread, offset=slot - block.start
                )
                for thread, share in enumerate(self._thread_shares(block))
            ]
        programs = self._programs[block, slot]
        threads.spread(lambda program: machine.execute(program, *operands), programs)
        workspace = operands[0]
        return workspace[slot : slot + len(block)]

    def _cost(self, row: int) -> int:
        """Return the steps and insertions that a row takes on its way to the cut."""
        span = self._spans[row]
        if span is None:
            return 1
        first, last = span
        starts = self._table.forward
        travel = max(starts[self._cut] - starts[first], starts[last] - starts[self._cut])
        return travel + len(self._rows[row])

    def _best_cut(self) -> int:
        """Return the cheapest boundary that has all of each row's insertions on one side."""
        starts = np.array(self._table.forward)
        cost = np.zeros(len(starts))
        for first, last in filter(None, self._spans):
            cost += np.maximum(starts - starts[first], starts[last] - starts)
            cost[first + 1 : last] = np.inf
        return int(cost.argmin())

    def _span(self, row: int) -> tuple[int, int]:
        """Return a row's first and last boundary. The state itself is copied at the cut."""
        return self._spans[row] or (self._cut, self._cut)

    def _thread_shares(self, block: range) -> list[list[int]]:
        """Split rows into runs of equal cost, early rows together, since they need less of ψ."""
        order = sorted(block, key=self._span)
        running_cost = np.cumsum([self._cost(row) for row in order])
        thread_of_row = (running_cost - 1) * self._threads // running_cost[-1]
        shares = defaultdict(list)
        for thread, row in zip(thread_of_row.tolist(), order, strict=True):
            shares[thread].append(row)
        return list(shares.values())

    def _visits(self, share: list[int]) -> list[tuple[int, dict[int, list[Insertion]]]]:
        """Return the boundaries at which ψ stops, in order, each with the insertions due by row.

        ψ goes out through the circuit, and then back. A row that lies beyond the cut is made on the
        way back, unless it has only one boundary.
        """
        outward: dict[int, dict[int, list[Insertion]]] = defaultdict(dict)
        back: dict[int, dict[int, list[Insertion]]] = defaultdict(dict)
        for row in share:
            first, last = self._span(row)
            way = back if last > self._cut and first != last else outward
            insertions = self._rows[row] or [(self._cut, Insertion(END, IDENTITY, _ONE))]
            for boundary, insertion in insertions:
                way[boundary].setdefault(row, []).append(insertion)
        return sorted(outward.items()) + sorted(back.items(), reverse=True)

    def _program_of_rows(self, share: list[int], *, state_slot: int, offset: int) -> np.ndarray:
        """Return the instructions that make one thread's rows, row r in the slot r + `offset`.

        They walk ψ through the circuit, and bring a row up to date only when it is due.
        """
        instructions: list[tuple[int, ...]] = [(machine.FILL, state_slot, 0)]
        boundary_of_slot = {state_slot: 0}

        def move(slot: int, target: int) -> None:
            current = boundary_of_slot[slot]
            if target != current:
                starts = self._table.forward if target > current else self._table.backward
                instructions.append((machine.ADVANCE, slot, starts[current], starts[target]))
                boundary_of_slot[slot] = target

        visits = self._visits(share)
        visits_left = Counter(row for _, due in visits for row in due)
        for boundary, due in visits:
            move(state_slot, boundary)
            for row, insertions in due.items():
                slot = row + offset
                for _, pauli, weight in insertions:
                    code = machine.ADD if slot in boundary_of_slot else machine.SET
                    boundary_of_slot.setdefault(slot, boundary)
                    move(slot, boundary)
                    instructions.append((code, slot, state_slot, pauli.x, pauli.z, weight))
                visits_left[row] -= 1
                if not visits_left[row]:
                    move(slot, self._cut)
        return _assemble(instructions)


def _program_of_tables(table: StepTable) -> np.ndarray:
    """Return the instructions that make each table of phases, from a row of ones."""
    instructions: list[tuple[int, ...]] = []
    for slot, (start, stop) in enumerate(table.tables):
        instructions.append((machine.FILL, slot, 1))
        instructions.append((machine.ADVANCE, slot, start, stop))
    return _assemble(instructions)


def _multiply_by_i(operands: _Operands, *, source: int, target: int, count: int) -> None:
    """Write i times `count` rows of the workspace, since Im⟨u|v⟩ = −Re⟨u|iv⟩."""
    instructions = [(machine.SET, target + k, source + k, *IDENTITY, _I) for k in range(count)]
    machine.execute(_assemble(instructions), *operands)


def _blocks(start: int, stop: int, size: int) -> list[range]:
    return [range(first, min(first + size, stop)) for first in range(start, stop, size)]


def _assemble(instructions: Sequence[tuple[int, ...]]) -> np.ndarray:
    """Return the instructions as one array, padded with zeros."""
    padded = [line + (0,) * (_INSTRUCTION_LENGTH - len(line)) for line in instructions]
    return np.array(padded, dtype=np.int64).reshape(-1, _INSTRUCTION_LENGTH)
