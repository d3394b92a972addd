"""The time that a job takes on a processor, by cirq-google's runtime estimator."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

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
        overhead = self.seconds(rows=1, repetitions=0)
        return math.floor(min((seconds - overhead) / self.lone_shot, _UNLIMITED))

    def most_rows(self, seconds: float, repetitions: int) -> int:
        """Return the most rows of a job that takes at most this long, given that one row does."""
        sampling_per_row = self.shot * repetitions
        overhead = self.seconds(rows=1, repetitions=0)
        if_many_rows = (seconds - self.job) / (self.row + sampling_per_row)
        if_few_rows = (seconds - overhead) / sampling_per_row
        return max(math.floor(min(if_many_rows, if_few_rows, _UNLIMITED)), 1)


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
