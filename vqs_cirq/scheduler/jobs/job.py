"""A job is one sweep. Its reply is checked, and kept as counts."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.plan.shape import Shape, exponent_names
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.runtime import runtime_model
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.support.errors import SamplerError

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
        operations, depth = sum(map(len, self.circuit)), len(self.circuit)
        return Size(
            operations, depth, len(self.names), runtime_model(len(self.circuit.all_qubits()), depth)
        )

    @property
    def seconds(self) -> float:
        """This is cirq-google's estimate of its time on a processor."""
        return self.size.runtime.seconds(len(self.values), self.repetitions)

    def split(self, limits: Limits) -> list[list[Job]]:
        """Return jobs that each stay within `limits`. Those of one inner list share their rows."""
        groups, repeats = self.size.pieces(len(self.values), self.repetitions, limits)
        return [
            [dataclasses.replace(self, values=values, repetitions=each) for each in repeats]
            for values in np.split(self.values, np.cumsum(groups)[:-1])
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


@functools.lru_cache(maxsize=4096)
def _template(shape: Shape, active: bytes) -> cirq.FrozenCircuit:
    return shape.template(np.frombuffer(active, bool))


def shape_job(shape: Shape, active: np.ndarray, gates: np.ndarray, repetitions: int) -> Job:
    """Make the job that runs `shape` with each row of `gates`, by (α and β, row, site)."""
    values = su2.exponents(gates[:, :, active]).reshape(gates.shape[1], -1)
    names = exponent_names(int(active.sum()))
    return Job(_template(shape, active.tobytes()), names, values, repetitions, shape.keys)
