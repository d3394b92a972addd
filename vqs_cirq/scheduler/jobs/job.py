"""A job, which is one sweep of one circuit, and the counts that its checked reply comes to."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.plan.shape import Shape, exponent_names
from vqs_cirq.hardware.device import Limits
from vqs_cirq.scheduler.jobs.sizes import Size, check_jobs
from vqs_cirq.simulators.virtual.tables import TableResults
from vqs_cirq.support.errors import SamplerError, VqsError

# The most bins of a histogram over rows and outcomes. A judgement: up to this many, counting is
# quicker than sorting.
_MAX_BINS = 1 << 22
# A job's values are hashed about this many at a time, so that their copies stay in the cache.
_HASHED_VALUES = 1 << 15


class Counts(NamedTuple):
    """How often each outcome occurred in each row of a sweep.

    Entry k says that the row `rows[k]` gave the outcome `bits[k]`, `counts[k]` times.
    """

    rows: np.ndarray
    bits: np.ndarray
    counts: np.ndarray

    @classmethod
    def of_one_row(cls, bits: np.ndarray, counts: np.ndarray) -> Counts:
        """Return the counts of a sweep that has a single row."""
        return cls(np.zeros(len(counts), int), bits, counts)

    @classmethod
    def joined(cls, parts: Sequence[Counts]) -> Counts:
        """Return the counts of consecutive sweeps, as those of one."""
        row_counts = [int(part.rows[-1]) + 1 for part in parts]
        first_rows = np.cumsum([0, *row_counts[:-1]])
        rows = [part.rows + first for part, first in zip(parts, first_rows, strict=True)]
        return cls(
            rows=np.concatenate(rows),
            bits=np.concatenate([part.bits for part in parts]),
            counts=np.concatenate([part.counts for part in parts]),
        )

    @classmethod
    def added(cls, parts: Sequence[Counts]) -> Counts:
        """Return the counts of several runs of one sweep, as those of one."""
        if len(parts) == 1:
            return parts[0]
        rows = np.concatenate([part.rows for part in parts])
        bits = np.concatenate([part.bits for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        distinct, where = np.unique(np.column_stack([rows, bits]), axis=0, return_inverse=True)
        totals = np.bincount(where.ravel(), counts).astype(int)
        return cls(rows=distinct[:, 0], bits=distinct[:, 1:].astype(np.uint8), counts=totals)

    def select(self, entries: np.ndarray | slice) -> Counts:
        """Return the entries that a mask or a slice picks."""
        return Counts(self.rows[entries], self.bits[entries], self.counts[entries])


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A request for `repetitions` shots of `circuit` at each row of `values`.

    Attributes:
        names: The circuit's symbols, in the order of the columns of `values`.
        keys: The number of bits that each measurement key must return.
        echoes: The moment and the qubit of each pulse that must stay in the middle of a wait.
    """

    circuit: cirq.AbstractCircuit
    names: Sequence[str]
    values: np.ndarray
    repetitions: int
    keys: Mapping[str, int]
    echoes: frozenset[tuple[int, cirq.Qid]] = frozenset()

    @classmethod
    def of(cls, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int) -> Job:
        """Make the job that a sampler's `run_sweep` is asked for."""
        names = sorted(cirq.parameter_names(program))
        points = list(cirq.to_resolvers(params))
        try:
            values = np.array([[point.value_of(name) for name in names] for point in points], float)
        except TypeError as error:
            raise VqsError(
                "Every point of the sweep must give each symbol a real number."
            ) from error
        measurements = list(filter(cirq.is_measurement, program.all_operations()))
        keys = {
            cirq.measurement_key_name(measurement): len(measurement.qubits)
            for measurement in measurements
        }
        if not keys or len(keys) < len(measurements):
            raise VqsError("The circuit must have measurements, each with a key of its own.")
        return cls(
            circuit=program.freeze(),
            names=names,
            values=values,
            repetitions=repetitions,
            keys=keys,
        )

    @property
    def points(self) -> list[cirq.ParamResolver]:
        """The values of each row, by name."""
        rows = self.values.tolist()
        return [cirq.ParamResolver(dict(zip(self.names, row, strict=True))) for row in rows]

    @property
    def shots(self) -> int:
        """The shots of all rows together."""
        return len(self.values) * self.repetitions

    @property
    def bit_count(self) -> int:
        """The number of bits that one shot returns."""
        return sum(self.keys.values())

    @property
    def sweep(self) -> cirq.Sweep:
        """The values, as a Cirq sweep."""
        columns = self.values.T.tolist()
        return cirq.Zip(*map(cirq.Points, self.names, columns))

    @property
    def digest(self) -> str:
        """A hash that identifies the job among those of one problem."""
        qubits = [operation.qubits for operation in self.circuit.all_operations()]
        outline = repr((qubits, self.repetitions, self.values.shape)).encode()
        hashed = hashlib.sha256(outline)
        rows_at_once = max(_HASHED_VALUES // max(len(self.names), 1), 1)
        for start in range(0, len(self.values), rows_at_once):
            # Adding zero turns −0.0 into 0.0, which has other bytes.
            rounded = self.values[start : start + rows_at_once].round(6) + 0.0
            hashed.update(rounded.tobytes())
        return hashed.hexdigest()[:20]

    @functools.cached_property
    def size(self) -> Size:
        """The size of the job's circuit."""
        readouts = 0
        waits_ns = 0.0
        for moment in self.circuit:
            # Cirq's classes are slow to test against, so each kind of gate is tested once.
            kinds = {type(operation.gate): operation.gate for operation in moment.operations}
            gates = kinds.values()
            readouts += any(isinstance(gate, cirq.MeasurementGate) for gate in gates)
            waits = (gate.duration for gate in gates if isinstance(gate, cirq.WaitGate))
            fixed_waits = (wait.total_nanos() for wait in waits if not cirq.is_parameterized(wait))
            waits_ns += max(map(float, fixed_waits), default=0.0)
        return Size(
            operations=sum(map(len, self.circuit)),
            moments=len(self.circuit),
            symbols=len(self.names),
            width=len(self.circuit.all_qubits()),
            readouts=readouts,
            waits_ns=waits_ns,
        )

    def split(self, limits: Limits) -> list[list[Job]]:
        """Return jobs that each stay within `limits`. Those of one inner list share their rows."""
        groups, repeats = self.size.pieces(len(self.values), self.repetitions, limits)
        check_jobs(groups.total() * repeats.total())
        group_ends = np.cumsum(list(groups.elements()))
        pieces = []
        for values in np.split(self.values, group_ends[:-1]):
            group = [
                dataclasses.replace(self, values=values, repetitions=repetitions)
                for repetitions in repeats.elements()
            ]
            pieces.append(group)
        return pieces

    def count(self, reply: Any) -> Counts:
        """Return the counts in a sampler's reply. A reply that does not fit the job is an error."""
        bits = self._read_bits(reply)
        rows, _, width = bits.shape
        if rows * 2**width <= _MAX_BINS:
            return _count_by_histogram(bits)
        return _count_by_sorting(bits)

    def count_tables(self, tables: Sequence[Any]) -> Counts:
        """Return the counts of rows that each come as a table from bit string to count.

        The first bit is on the right. A table that does not fit is a ValueError.
        """
        return Counts.joined([self._count_table(table) for table in tables])

    def _count_table(self, table: Any) -> Counts:
        width = self.bit_count
        if not isinstance(table, Mapping) or not all(map(_is_count, table.values())):
            raise ValueError("it is no table from bit strings to whole numbers")
        strings = [str(string).replace(" ", "") for string in table]
        for string in strings:
            if not re.fullmatch(f"[01]{{{width}}}", string):
                raise ValueError(f"it has the outcome {string!r:.40}, and the job has {width} bits")
        total = sum(table.values())
        if total != self.repetitions:
            raise ValueError(f"it has {total:,} shots, and the job has {self.repetitions:,}")

        characters = np.frombuffer("".join(strings).encode(), np.uint8)
        bits = characters.reshape(-1, width)[:, ::-1] - ord("0")
        counts = np.array(list(table.values()), int)
        occurred = Counts.of_one_row(bits, counts).select(counts > 0)
        return occurred.select(np.lexsort(occurred.bits.T[::-1]))

    def results(self, counts: Counts, params: cirq.Sweepable) -> list[cirq.Result]:
        """Return the counts as Cirq's results. Their order is lost, so the shots are shuffled."""
        bits = counts.bits.repeat(counts.counts, axis=0).astype(np.int8)
        by_row = bits.reshape(len(self.values), self.repetitions, -1)
        shuffled = np.random.default_rng(0).permutation(by_row, axis=1)
        key_ends = np.cumsum(list(self.keys.values()))
        results: list[cirq.Result] = []
        for point, row in zip(cirq.to_resolvers(params), shuffled, strict=True):
            measurements = dict(zip(self.keys, np.hsplit(row, key_ends[:-1]), strict=True))
            results.append(cirq.ResultDict(params=point, measurements=measurements))
        return results

    def _read_bits(self, reply: Any) -> np.ndarray:
        """Check a sampler's reply, and return its bits by (row, shot, bit)."""
        if not isinstance(reply, Sequence) or len(reply) != len(self.values):
            amount = len(reply) if isinstance(reply, Sequence) else repr(reply)
            raise _unusable(f"it has {amount} results for a sweep of {len(self.values)} points")
        by_key = [self._read_key(reply, key) for key in self.keys]
        return by_key[0] if len(by_key) == 1 else np.concatenate(by_key, axis=2)

    def _read_key(self, reply: Sequence[Any], key: str) -> np.ndarray:
        """Check one measurement of a reply, and return its bits by (row, shot, bit)."""
        expected_shape = (self.repetitions, self.keys[key])
        if isinstance(reply, TableResults):
            table = reply.bits.get(key)
            if table is not None and table.shape[1:] == expected_shape:
                return table.view(np.uint8)
        try:
            records = [np.asarray(result.measurements[key]) for result in reply]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise _unusable(f"a result lacks the measurement {key!r}") from error
        for record in records:
            if record.shape != expected_shape:
                raise _unusable(f"{key!r} has the shape {record.shape}, not {expected_shape}")
        bits = np.stack(records)
        if bits.dtype.kind not in "biuf" or ((bits != 0) & (bits != 1)).any():
            raise _unusable(f"{key!r} holds values other than 0 and 1")
        return bits.astype(np.uint8)


def _unusable(fault: str) -> SamplerError:
    """Return the error for a reply that has this fault."""
    return SamplerError(
        f"The sampler's reply is unusable, and was not averaged in: {fault}. Check the "
        "sampler, then run again; with a checkpoint, finished jobs are kept."
    )


def _count_by_histogram(bits: np.ndarray) -> Counts:
    """Count bits by (row, shot, bit), with one bin for each row and each possible outcome."""
    rows, repetitions, width = bits.shape
    # A shot's code is the number of its row, followed by its bits.
    codes = np.arange(rows, dtype=np.int32)[:, None].repeat(repetitions, axis=1)
    for column in range(width):
        codes += codes
        codes += bits[:, :, column]
    histogram = np.bincount(codes.ravel())
    occurring = np.flatnonzero(histogram)
    shifts = np.arange(width - 1, -1, -1)
    outcomes = ((occurring[:, None] >> shifts) & 1).astype(np.uint8)
    return Counts(rows=occurring >> width, bits=outcomes, counts=histogram[occurring])


def _count_by_sorting(bits: np.ndarray) -> Counts:
    """Count bits by (row, shot, bit), where the possible outcomes are too many to list."""
    width = bits.shape[2]
    parts = []
    for row in np.packbits(bits, axis=2):
        # Viewed as one opaque item, a shot's bytes are sorted as a whole.
        shots = row.view(f"V{row.shape[1]}")
        distinct, counts = np.unique(shots, return_counts=True)
        packed = distinct.view(np.uint8).reshape(len(distinct), -1)
        outcomes = np.unpackbits(packed, axis=1, count=width)
        parts.append(Counts.of_one_row(outcomes, counts))
    return Counts.joined(parts)


def _is_count(value: Any) -> bool:
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    return is_number and bool(value >= 0 and value % 1 == 0)


@functools.lru_cache(maxsize=4096)
def shape_template(shape: Shape, active: bytes) -> cirq.FrozenCircuit:
    """Return the shape's circuit with symbols. Jobs share it, so a sampler prepares it once."""
    return shape.template(np.frombuffer(active, bool))


def shape_job(shape: Shape, active: np.ndarray, gates: np.ndarray, repetitions: int) -> Job:
    """Make the job that runs `shape` with each row of `gates`, by (α and β, row, site)."""
    rows = gates.shape[1]
    return Job(
        circuit=shape_template(shape, active.tobytes()),
        names=exponent_names(int(active.sum())),
        values=shape.exponents(active, gates).reshape(rows, -1),
        repetitions=repetitions,
        keys=shape.keys,
    )
