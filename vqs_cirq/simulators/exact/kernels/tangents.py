"""A tangent state is the circuit's state with Pauli strings inserted along the way."""

from __future__ import annotations

import dataclasses
import itertools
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

END = -1
# Below this many amplitudes in all rows, waking a second thread costs more than it saves.
_THREADED_AMPLITUDES = 100_000
FEWEST_ROWS = 4
# Up to this many rows, BLAS is slower than a plain loop.
_FEW_ROWS = 16
# The places of the weights 1 and i, which follow the caller's.
_ONE, _I = -2, -1
# Tables of phases, and further threads' states, may each take one in this many spare rows.
_SPARE_SHARE = 8
# In blocks, one in this many rows is streamed past the rest.
_STREAMED_SHARE = 5


class Insertion(NamedTuple):
    """This applies weights[`weight`]·`pauli` beside the gate at `position`, or at the `END`."""

    position: int
    pauli: Pauli
    weight: int


@dataclasses.dataclass(frozen=True)
class Circuit:
    """This has gates on `width` wires, their commuting layers and each variable angle's index."""

    width: int
    gates: Sequence[Rotation | Fixed]
    layers: Sequence[Sequence[int]]
    angle_index: Mapping[int, int]
    angle_count: int


class Tangents:
    """This computes rows. Each is the sum of its insertions, or the state itself if it has none.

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
        meet: bool,
        undone: bool = False,
    ) -> None:
        check_memory(circuit.width, FEWEST_ROWS if meet else len(rows) + 1, memory_limit)
        capacity = memory_limit // row_bytes(circuit.width)
        spare = capacity - (FEWEST_ROWS if meet else len(rows) + 1)
        self._threads = min(threads.thread_count(), len(rows), spare // _SPARE_SHARE + 1)
        if len(rows) << circuit.width < _THREADED_AMPLITUDES:
            self._threads = 1
        self._width, self._count = circuit.width, len(rows)
        angles = circuit.angle_index, circuit.angle_count
        self._table = StepTable(circuit.gates, circuit.layers, *angles, spare // _SPARE_SHARE)
        self._first = len(self._table.tables) + self._threads
        self._room = min(capacity - self._first, 2 * len(rows))

        boundary = {gate: k + 1 for k, layer in enumerate(circuit.layers) for gate in layer}
        boundary[END] = len(circuit.layers)
        self._rows = [[(boundary[item.position], item) for item in row] for row in rows]
        row_places = ([at for at, _ in row] for row in self._rows)
        self._spans = [(min(own), max(own)) if own else None for own in row_places]
        self._cut = 0 if undone else len(circuit.layers)
        if meet:
            self._cut = self._best_cut()
        self._programs: dict[tuple[range, int], list[np.ndarray]] = {}
        self._workspace = Workspace(self._first + self._room, row_bytes(circuit.width) // 8)
        self._table_program = _array(
            [
                line
                for row, (start, stop) in enumerate(self._table.tables)
                for line in ((machine.FILL, row, 1), (machine.ADVANCE, row, start, stop))
            ]
        )

    def rows(self, angles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return every row, in the kernels' layout. The next call overwrites them."""
        arguments = self._start(angles, weights)
        return self._compute(range(self._count), self._first, arguments)

    def gram(self, angles: np.ndarray, weights: np.ndarray, imaginary_from: int) -> np.ndarray:
        """Return ⟨row i|row j⟩. Imaginary parts may be left out for j below `imaginary_from`."""
        arguments = self._start(angles, weights)
        count, turned = self._count, self._count - imaginary_from
        if count <= min(_FEW_ROWS, self._room) and self._threads == 1:
            return machine.gram(self._compute(range(count), self._first, arguments))
        if count + turned <= self._room:
            self._compute(range(count), self._first, arguments)
            self._turn(self._first + imaginary_from, self._first + count, turned, arguments)
            both = arguments[0][self._first : self._first + count + turned]
            real = threads.products(both, both, self._threads)
            gram = real[:count, :count].astype(complex)
            gram.imag[:, imaginary_from:] = -real[:count, count:]
            return gram
        return self._gram_in_blocks(arguments, imaginary_from)

    def _gram_in_blocks(self, arguments: tuple[np.ndarray, ...], imaginary_from: int) -> np.ndarray:
        """Hold one large block, and stream the rows after it past it in small ones."""
        streamed = max(self._room // _STREAMED_SHARE, 1)
        held = self._room - streamed - 1
        gram = np.zeros((self._count, self._count), complex)
        spare = self._first + self._room - 1
        for start in range(0, self._count, held):
            block = range(start, min(start + held, self._count))
            left = self._compute(block, self._first, arguments)
            later = range(block.stop, self._count, streamed)
            for other in (block, *(range(k, min(k + streamed, self._count)) for k in later)):
                slot = self._first if other is block else self._first + held
                right = left if other is block else self._compute(other, slot, arguments)
                part = threads.products(left, right, self._threads).astype(complex)
                for column in range(max(imaginary_from - other.start, 0), len(other)):
                    self._turn(slot + column, spare, 1, arguments)
                    turned = arguments[0][spare : spare + 1]
                    part.imag[:, column] = -threads.products(left, turned, self._threads)[:, 0]
                gram[np.ix_(other, block)] = part.conj().T
                gram[np.ix_(block, other)] = part
        return gram

    def _start(self, angles: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        halves = np.concatenate([angles, self._table.constants]) / 2
        factors = np.concatenate([weights, [1, 1j]])
        arguments = (self._workspace(), *self._table.arrays, halves, factors)
        if len(self._table_program):
            machine.execute(self._table_program, *arguments)
        return arguments

    def _compute(self, block: range, slot: int, arguments: tuple[np.ndarray, ...]) -> np.ndarray:
        if (block, slot) not in self._programs:
            self._programs[block, slot] = [
                _array(self._instructions(share, len(self._table.tables) + k, slot - block.start))
                for k, share in enumerate(self._shares(block))
            ]
        threads.spread(lambda code: machine.execute(code, *arguments), self._programs[block, slot])
        return arguments[0][slot : slot + len(block)]

    def _turn(
        self, source: int, target: int, count: int, arguments: tuple[np.ndarray, ...]
    ) -> None:
        """Write i times `count` rows, since Im⟨u|v⟩ = −Re⟨u|iv⟩."""
        lines = [(machine.SET, target + k, source + k, *IDENTITY, _I) for k in range(count)]
        machine.execute(_array(lines), *arguments)

    def _cost(self, row: int, cut: int) -> int:
        span, forward = self._spans[row], self._table.forward
        if span is None:
            return 1
        travel = max(forward[cut] - forward[span[0]], forward[span[1]] - forward[cut])
        return travel + len(self._rows[row])

    def _best_cut(self) -> int:
        """Return the cheapest boundary that has all of each row's insertions on one side."""
        starts = np.array(self._table.forward)
        cost = np.zeros(len(starts))
        for first, last in filter(None, self._spans):
            cost += np.maximum(starts - starts[first], starts[last] - starts)
            cost[first + 1 : last] = np.inf
        return int(cost.argmin())

    def _shares(self, block: range) -> list[list[int]]:
        """Split rows into runs of equal cost, early rows together, since they need less of ψ."""
        order = sorted(block, key=lambda row: self._spans[row] or (self._cut, self._cut))
        totals = np.cumsum([self._cost(row, self._cut) for row in order])
        owners = (totals - 1) * self._threads // totals[-1]
        groups = itertools.groupby(zip(owners, order, strict=True), key=lambda pair: pair[0])
        return [[row for _, row in group] for _, group in groups]

    def _instructions(self, share: list[int], state: int, offset: int) -> list[tuple[int, ...]]:
        """Walk the state through the circuit, and bring a row up to date only when it is due."""
        forward, backward, cut = self._table.forward, self._table.backward, self._cut
        lines: list[tuple[int, ...]] = [(machine.FILL, state, 0)]
        place = {state: 0}

        def move(slot: int, boundary: int) -> None:
            if boundary != place[slot]:
                starts = forward if boundary > place[slot] else backward
                lines.append((machine.ADVANCE, slot, starts[place[slot]], starts[boundary]))
                place[slot] = boundary

        # A row with one boundary can start on the way out; the others wait for the way back.
        visits: dict[tuple[bool, int], dict[int, list[Insertion]]] = defaultdict(dict)
        for row in share:
            first, last = self._spans[row] or (cut, cut)
            returning = last > cut and first != last
            for at, item in self._rows[row] or [(cut, Insertion(END, IDENTITY, _ONE))]:
                visits[returning, -at if returning else at].setdefault(row, []).append(item)
        remaining = Counter(row for due in visits.values() for row in due)
        for (_, signed), due in sorted(visits.items()):
            move(state, abs(signed))
            for row, items in due.items():
                slot = row + offset
                for item in items:
                    code = machine.ADD if slot in place else machine.SET
                    place.setdefault(slot, abs(signed))
                    move(slot, abs(signed))
                    lines.append((code, slot, state, *item.pauli, item.weight))
                remaining[row] -= 1
                if not remaining[row]:
                    move(slot, cut)
        return lines


def _array(lines: Sequence[tuple[int, ...]]) -> np.ndarray:
    padded = [line + (0,) * (6 - len(line)) for line in lines]
    return np.array(padded, dtype=np.int64).reshape(-1, 6)
