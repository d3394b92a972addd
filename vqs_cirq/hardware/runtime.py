"""Tariffs: how a service cuts work into jobs, and the processor time that it bills for them.

The default is cirq-google's runtime estimator. Each vendor's description makes its own.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple, Protocol

import cirq

# The estimator charges for setting up at least this many rows.
FREE_ROWS = 5
# A count of rows or shots that stands for no limit, and still fits 64 bits.
_UNLIMITED = 1e18


class RuntimeModel(NamedTuple):
    """The cost of a sweep in seconds, as a linear function of its rows and shots.

    Attributes:
        job: The latency of a job.
        row: The time to set up one row of parameter values.
        shot: The time of one shot, in a sweep of several rows.
        lone_shot: The time of one shot, in a sweep of one row.
    """

    job: float
    row: float
    shot: float
    lone_shot: float

    def seconds(self, rows: int, repetitions: float) -> float:
        """Return the seconds that one sweep takes, latency included."""
        shot = self.shot if rows > 1 else self.lone_shot
        return self.job + self.row * max(rows, FREE_ROWS) + shot * rows * repetitions

    def most_repetitions(self, seconds: float) -> int:
        """Return the most repetitions of a job with one row that takes at most this long."""
        if not self.lone_shot:
            return int(_UNLIMITED)
        overhead = self.seconds(rows=1, repetitions=0)
        return math.floor(min((seconds - overhead) / self.lone_shot, _UNLIMITED))

    def most_rows(self, seconds: float, repetitions: int) -> int:
        """Return the most rows of a job that takes at most this long, given that one row does."""
        if not self.shot:
            return int(_UNLIMITED)
        sampling_per_row = self.shot * repetitions
        overhead = self.seconds(rows=1, repetitions=0)
        if_many_rows = (seconds - self.job) / (self.row + sampling_per_row)
        if_few_rows = (seconds - overhead) / sampling_per_row
        return max(math.floor(min(if_many_rows, if_few_rows, _UNLIMITED)), 1)


class Extent(Protocol):
    """The facts about a circuit that the time of a shot depends on."""

    @property
    def width(self) -> int:
        """The number of qubits."""

    @property
    def moments(self) -> int:
        """The number of moments."""

    @property
    def readouts(self) -> int:
        """The number of moments that hold a measurement."""

    @property
    def waits_ns(self) -> float:
        """The length of its delays, one after another."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tariff:
    """A service's own limits on a job, and the job's time as cirq-google estimates it.

    Attributes:
        most_rows: The most circuits of one job, each with its values bound.
        most_repetitions: The most shots of one circuit.
        most_shots: The most shots of all of a job's circuits together.
        bills_rows: Whether each row is a job with a price of its own, so that few are taken.
        least_slowness: A time budget expects later jobs to take at least this share of their
            estimate, however quick the earlier ones were.
        grace: The share by which a time budget may be passed for a run's last jobs, if the earlier
            ones took longer than their estimates.
    """

    most_rows: int = int(_UNLIMITED)
    most_repetitions: int = int(_UNLIMITED)
    most_shots: int = int(_UNLIMITED)
    bills_rows: bool = False
    least_slowness: ClassVar[float] = 0.0
    grace: ClassVar[float] = 0.0

    def model(self, circuit: Extent) -> RuntimeModel:
        """Return what a sweep of the circuit costs in processor time."""
        return runtime_model(circuit.width, circuit.moments)

    def seconds(self, sweeps: Sequence[tuple[Extent, int]], repetitions: int) -> float:
        """Return the seconds of one job of several sweeps, each a circuit and its rows."""
        if len(sweeps) == 1:
            ((circuit, rows),) = sweeps
            return self.model(circuit).seconds(rows, repetitions)
        sizes = [(circuit.width, circuit.moments, rows) for circuit, rows in sweeps]
        return batch_seconds(sizes, repetitions)


@dataclasses.dataclass(frozen=True, kw_only=True)
class TimePerShot(Tariff):
    """A tariff of an overhead for each job, and a pause and the circuit's length for each shot.

    All its times are in seconds.

    Attributes:
        pause: The time between two shots, with the reset.
        moment: The mean length of a moment of gates.
        readout: The length of a measurement.
    """

    overhead: float
    pause: float
    moment: float
    readout: float
    # Small jobs can be quick for a short overhead alone, which says nothing of a large job's shots.
    least_slowness: ClassVar[float] = 1.0
    # A judgement: better than losing a run that is paid for, and well within a tenth.
    grace: ClassVar[float] = 0.05

    def model(self, circuit: Extent) -> RuntimeModel:
        gates = (circuit.moments - circuit.readouts) * self.moment
        shot = self.pause + gates + circuit.readouts * self.readout + 1e-9 * circuit.waits_ns
        return RuntimeModel(job=self.overhead, row=0.0, shot=shot, lone_shot=shot)

    def seconds(self, sweeps: Sequence[tuple[Extent, int]], repetitions: int) -> float:
        each_repetition = sum(self.model(circuit).shot * rows for circuit, rows in sweeps)
        return self.overhead + each_repetition * repetitions


@dataclasses.dataclass(frozen=True, kw_only=True)
class Untimed(Tariff):
    """The tariff of a service whose time is not known. Its jobs count no seconds."""

    def model(self, circuit: Extent) -> RuntimeModel:
        return RuntimeModel(job=0.0, row=0.0, shot=0.0, lone_shot=0.0)

    def seconds(self, sweeps: Sequence[tuple[Extent, int]], repetitions: int) -> float:
        return 0.0


@functools.cache
def runtime_model(width: int, depth: int) -> RuntimeModel:
    """Fit the estimator, which reads only a width and a depth, and is linear in rows and shots."""
    from cirq_google.engine import runtime_estimator  # A plan needs it only to give its cost.

    def seconds(rows: int, repetitions: int) -> float:
        circuit = _stand_in(width, depth)
        sweep = cirq.Points("row", range(rows))
        return runtime_estimator.estimate_run_sweep_time(circuit, sweep, repetitions)

    overhead = seconds(FREE_ROWS, repetitions=0)
    per_row = (seconds(2 * FREE_ROWS, repetitions=0) - overhead) / FREE_ROWS

    def per_shot(rows: int) -> float:
        repetitions = 10**6
        return (seconds(rows, repetitions) - overhead) / (rows * repetitions)

    return RuntimeModel(
        job=overhead - FREE_ROWS * per_row,
        row=per_row,
        shot=per_shot(FREE_ROWS),
        lone_shot=per_shot(rows=1),
    )


def batch_seconds(sweeps: Iterable[tuple[int, int, int]], repetitions: int) -> float:
    """Return the seconds of one batch of sweeps, each given by its width, depth and rows."""
    # The estimator takes neighbours of equal width for one sweep of their mean depth.
    merged = []
    for width, equal in itertools.groupby(sweeps, key=lambda sweep: sweep[0]):
        _, depths, rows = zip(*equal, strict=True)
        merged.append((width, sum(depths) // len(depths), sum(rows)))
    overhead, per_repetition = _batch_model(tuple(merged))
    return overhead + per_repetition * repetitions


@functools.lru_cache(maxsize=4096)
def _batch_model(sweeps: tuple[tuple[int, int, int], ...]) -> tuple[float, float]:
    """Return a batch's seconds with no shots, and the seconds that each repetition adds."""
    from cirq_google.engine.runtime_estimator import estimate_run_batch_time

    circuits = [_stand_in(width, depth) for width, depth, _ in sweeps]
    points: list[cirq.Sweepable] = [cirq.Points("row", range(rows)) for *_, rows in sweeps]
    overhead = estimate_run_batch_time(circuits, points, repetitions=0)
    with_one = estimate_run_batch_time(circuits, points, repetitions=1)
    return overhead, with_one - overhead


@functools.cache
def _stand_in(width: int, depth: int) -> cirq.FrozenCircuit:
    """Return an idle circuit of this size, which is all that the estimator reads."""
    first = cirq.Moment(cirq.I.on_each(cirq.LineQubit.range(width)))
    return cirq.FrozenCircuit.from_moments(first, *[cirq.Moment()] * (depth - 1))
