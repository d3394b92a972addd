"""A job is one sweep. Its reply is checked, and kept as counts."""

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
from vqs_cirq.support.errors import SamplerError, VqsError

# Up to this many bins, counting is quicker than sorting.
_MAX_BINS = 1 << 22


class Counts(NamedTuple):
    """Counts say how often each outcome occurred in each row: entry k is (row, bits, count)."""

    rows: np.ndarray
    bits: np.ndarray
    counts: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Counts]) -> Counts:
        """Return the counts of consecutive sweeps, as those of one."""
        starts = np.cumsum([0, *(int(part.rows[-1]) + 1 for part in parts)])
        moved = [p._replace(rows=p.rows + start) for p, start in zip(parts, starts, strict=False)]
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    @classmethod
    def added(cls, parts: Sequence[Counts]) -> Counts:
        """Return the counts of several runs of one sweep, as those of one."""
        if len(parts) == 1:
            return parts[0]
        rows, bits, counts = map(np.concatenate, zip(*parts, strict=True))
        distinct, where = np.unique(np.column_stack([rows, bits]), axis=0, return_inverse=True)
        totals = np.bincount(where.ravel(), counts).astype(int)
        return cls(distinct[:, 0], distinct[:, 1:].astype(np.uint8), totals)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A job is `repetitions` shots of `circuit` at each row of `values`.

    Attributes:
        keys: The number of bits that each measurement key must return.
    """

    circuit: cirq.AbstractCircuit
    names: Sequence[str]
    values: np.ndarray
    repetitions: int
    keys: Mapping[str, int]

    @classmethod
    def of(cls, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int) -> Job:
        """Make the job that a sampler's `run_sweep` is asked for."""
        names, points = sorted(cirq.parameter_names(program)), list(cirq.to_resolvers(params))
        try:
            values = np.array([[point.value_of(name) for name in names] for point in points], float)
        except TypeError as error:
            raise VqsError(
                "Every point of the sweep must give each symbol a real number."
            ) from error
        measured = list(filter(cirq.is_measurement, program.all_operations()))
        keys = {cirq.measurement_key_name(op): len(op.qubits) for op in measured}
        if not keys or len(keys) < len(measured):
            raise VqsError("The circuit must have measurements, each with a key of its own.")
        return cls(program.freeze(), names, values, repetitions, keys)

    @property
    def points(self) -> list[cirq.ParamResolver]:
        """These are the values of each row, by name."""
        rows = self.values.tolist()
        return [cirq.ParamResolver(dict(zip(self.names, row, strict=True))) for row in rows]

    @property
    def shots(self) -> int:
        """These are the shots of all rows together."""
        return len(self.values) * self.repetitions

    @property
    def sweep(self) -> cirq.Sweep:
        """These are the values, in Cirq's form."""
        return cirq.Zip(*map(cirq.Points, self.names, self.values.T.tolist()))

    @property
    def digest(self) -> str:
        """This identifies the job among those of one problem."""
        qubits = [operation.qubits for operation in self.circuit.all_operations()]
        text = repr((qubits, self.repetitions, self.values.shape)).encode()
        return hashlib.sha256(text + (self.values.round(6) + 0.0).tobytes()).hexdigest()[:20]

    @functools.cached_property
    def size(self) -> Size:
        """This is the size of the job's circuit."""
        operations, width = sum(map(len, self.circuit)), len(self.circuit.all_qubits())
        return Size(operations, len(self.circuit), len(self.names), width)

    def split(self, limits: Limits) -> list[list[Job]]:
        """Return jobs that each stay within `limits`. Those of one inner list share their rows."""
        groups, repeats = self.size.pieces(len(self.values), self.repetitions, limits)
        check_jobs(groups.total() * repeats.total())
        return [
            [dataclasses.replace(self, values=values, repetitions=n) for n in repeats.elements()]
            for values in np.split(self.values, np.cumsum(list(groups.elements()))[:-1])
        ]

    def count(self, reply: Any) -> Counts:
        """Return the counts in a sampler's reply. A reply that does not fit the job is an error."""
        bits = self._checked_bits(reply)
        points, _, width = bits.shape
        if points << width <= _MAX_BINS:
            codes = np.arange(points, dtype=np.int32)[:, None].repeat(self.repetitions, axis=1)
            for column in range(width):
                codes += codes
                codes += bits[:, :, column]
            counts = np.bincount(codes.ravel())
            seen = np.flatnonzero(counts)
            patterns = (seen[:, None] >> np.arange(width - 1, -1, -1) & 1).astype(np.uint8)
            return Counts(seen >> width, patterns, counts[seen])
        parts = []
        for row in np.packbits(bits, axis=2):
            packed, counts = np.unique(row.view(f"V{row.shape[1]}"), return_counts=True)
            patterns = np.unpackbits(packed.view(np.uint8).reshape(len(packed), -1), 1, width)
            parts.append(Counts(np.zeros(len(counts), int), patterns, counts))
        return Counts.joined(parts)

    def tallied(self, tables: Sequence[Any], is_reversed: bool = True) -> Counts:
        """Return the counts of rows that each come as a table from bit string to count.

        With `is_reversed` the first bit is on the right. A table that does not fit is a ValueError.
        """
        width, parts = sum(self.keys.values()), []
        for table in tables:
            if not isinstance(table, Mapping) or not all(map(_is_count, table.values())):
                raise ValueError("it is no table from bit strings to whole numbers")
            strings = [str(string).replace(" ", "") for string in table]
            if wrong := [s for s in strings if not re.fullmatch(f"[01]{{{width}}}", s)]:
                raise ValueError(
                    f"it has the outcome {wrong[0]!r:.40}, and the job has {width} bits"
                )
            if (total := sum(table.values())) != self.repetitions:
                raise ValueError(f"it has {total:,} shots, and the job has {self.repetitions:,}")
            bits = np.frombuffer("".join(strings).encode(), np.uint8).reshape(-1, width) - ord("0")
            counts = np.array(list(table.values()), int)
            bits = (bits[:, ::-1] if is_reversed else bits)[counts > 0]
            order = np.lexsort(bits.T[::-1])
            parts.append(Counts(np.zeros(len(bits), int), bits[order], counts[counts > 0][order]))
        return Counts.joined(parts)

    def results(self, counts: Counts, params: cirq.Sweepable) -> list[cirq.Result]:
        """Return the counts as Cirq's results. Their order is lost, so the shots are shuffled."""
        bits = counts.bits.repeat(counts.counts, axis=0).astype(np.int8)
        by_row = bits.reshape(len(self.values), self.repetitions, -1)
        rows = np.random.default_rng(0).permutation(by_row, axis=1)
        ends = np.cumsum(list(self.keys.values()))[:-1]
        return [
            cirq.ResultDict(
                params=point, measurements=dict(zip(self.keys, np.hsplit(row, ends), strict=True))
            )
            for point, row in zip(cirq.to_resolvers(params), rows, strict=True)
        ]

    def _checked_bits(self, reply: Any) -> np.ndarray:
        def wrong(fault: str) -> SamplerError:
            return SamplerError(
                f"The sampler's reply is unusable, and was not averaged in: {fault}. Check the "
                "sampler, then run again; with a checkpoint, finished jobs are kept."
            )

        if not isinstance(reply, Sequence) or len(reply) != len(self.values):
            found = len(reply) if isinstance(reply, Sequence) else repr(reply)
            raise wrong(f"it has {found} results for a sweep of {len(self.values)} points")
        pieces = []
        for key, width in self.keys.items():
            try:
                records = [np.asarray(result.measurements[key]) for result in reply]
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise wrong(f"a result lacks the measurement {key!r}") from error
            for record in records:
                if record.shape != (self.repetitions, width):
                    raise wrong(
                        f"{key!r} has the shape {record.shape}, not {self.repetitions, width}"
                    )
            stacked = np.stack(records)
            if stacked.dtype.kind not in "biuf" or ((stacked != 0) & (stacked != 1)).any():
                raise wrong(f"{key!r} holds values other than 0 and 1")
            pieces.append(stacked.astype(np.uint8))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=2)


def _is_count(value: Any) -> bool:
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    return is_number and bool(value >= 0 and value % 1 == 0)


@functools.lru_cache(maxsize=4096)
def shape_template(shape: Shape, active: bytes) -> cirq.FrozenCircuit:
    """Return the shape's circuit with symbols. Jobs share it, so a sampler prepares it once."""
    return shape.template(np.frombuffer(active, bool))


def shape_job(shape: Shape, active: np.ndarray, gates: np.ndarray, repetitions: int) -> Job:
    """Make the job that runs `shape` with each row of `gates`, by (α and β, row, site)."""
    values = shape.exponents(active, gates).reshape(gates.shape[1], -1)
    names = exponent_names(int(active.sum()))
    return Job(shape_template(shape, active.tobytes()), names, values, repetitions, shape.keys)
