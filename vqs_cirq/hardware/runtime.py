"""cirq-google's estimator gives the time that a job takes a processor."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import cirq

# The estimator charges for setting up at least this many rows.
FREE_ROWS = 5


class RuntimeModel(NamedTuple):
    """This has the seconds for a job, for each row, and for each shot of many rows or of one."""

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
        return math.floor(min((seconds - self.seconds(1, 0)) / self.lone_shot, 1e18))

    def most_rows(self, seconds: float, repetitions: int) -> int:
        """Return the most rows of a job that takes at most this long, given that one row does."""
        shots, least = self.shot * repetitions, self.seconds(1, 0)
        rows = min((seconds - self.job) / (self.row + shots), (seconds - least) / shots)
        return max(math.floor(min(rows, 1e18)), 1)


@functools.cache
def runtime_model(width: int, depth: int) -> RuntimeModel:
    """Fit the estimator, which reads only a width and a depth, and is linear in rows and shots."""
    from cirq_google.engine import runtime_estimator  # A plan needs it only to give its cost.

    def seconds(rows: int, repetitions: int) -> float:
        circuit, sweep = _stand_in(width, depth), cirq.Points("row", range(rows))
        return runtime_estimator.estimate_run_sweep_time(circuit, sweep, repetitions)

    least, many = seconds(FREE_ROWS, 0), 10**6
    row = (seconds(2 * FREE_ROWS, 0) - least) / FREE_ROWS
    shots = [(seconds(rows, many) - least) / (rows * many) for rows in (FREE_ROWS, 1)]
    return RuntimeModel(least - FREE_ROWS * row, row, *shots)


def batch_seconds(sweeps: Iterable[tuple[int, int, int]], repetitions: int) -> float:
    """Return the seconds of one batch of sweeps, each given by its width, depth and rows."""
    # The estimator takes neighbours of equal width for one sweep of their mean depth.
    merged = []
    for width, equal in itertools.groupby(sweeps, key=lambda sweep: sweep[0]):
        _, depths, rows = zip(*equal, strict=True)
        merged.append((width, sum(depths) // len(depths), sum(rows)))
    fixed, each = _batch_model(tuple(merged))
    return fixed + each * repetitions


@functools.lru_cache(maxsize=4096)
def _batch_model(sweeps: tuple[tuple[int, int, int], ...]) -> tuple[float, float]:
    from cirq_google.engine.runtime_estimator import estimate_run_batch_time

    circuits = [_stand_in(width, depth) for width, depth, _ in sweeps]
    points: list[cirq.Sweepable] = [cirq.Points("row", range(rows)) for *_, rows in sweeps]
    fixed, once = (estimate_run_batch_time(circuits, points, shots) for shots in (0, 1))
    return fixed, once - fixed


@functools.cache
def _stand_in(width: int, depth: int) -> cirq.FrozenCircuit:
    first = cirq.Moment(cirq.I.on_each(cirq.LineQubit.range(width)))
    return cirq.FrozenCircuit.from_moments(first, *[cirq.Moment()] * (depth - 1))
