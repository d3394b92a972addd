"""One measurement of a plan is three calls, with plain values between them.

`Measurement.of` makes the jobs, a `Dispatcher` or anything else runs them, and `analysed` turns
their counts into estimates, as often as it is asked to.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.scheduler.estimation.estimates import Estimator, Resampled
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.mitigation.base import KnownPoint
from vqs_cirq.scheduler.mitigation.known_answers import deviation_at
from vqs_cirq.scheduler.mitigation.sweeps import Batch, Request, Sweeps
from vqs_cirq.symbolic.formulas.formula import Formula


class Analysis(NamedTuple):
    """An analysis has each of the formula's results, and the means that they came from.

    Attributes:
        deviation: The share by which the sentinel's readings exceed their known answers.
        bias: As in `Equation`.
    """

    estimates: list[Resampled]
    means: list[Means]
    estimator: Estimator
    deviation: Measured | None
    shots: int
    bias: float = 0.0


class Measurement(NamedTuple):
    """A measurement holds the jobs for one θ and time, and all that their analysis needs.

    Attributes:
        random_state: That of the generator from which the error bars are drawn.
        sentinel: A point with known answers that runs beside the plan's circuits, to show a drift.
        drift: The share by which the readings have been seen to move since their calibration.
    """

    sweeps: Sweeps
    formula: Formula
    point: tuple[np.ndarray, float]
    batch: Batch
    random_state: Mapping[str, Any]
    sentinel: KnownPoint | None = None
    drift: float = 0.0

    @classmethod
    def of(
        cls,
        sweeps: Sweeps,
        formula: Formula,
        point: tuple[np.ndarray, float],
        gates: np.ndarray,
        shots: np.ndarray,
        generator: np.random.Generator,
        sentinel: KnownPoint | None = None,
    ) -> Measurement:
        """Make the jobs that give each circuit of the plan its `shots`, with the bound `gates`."""
        natives = sweeps.plan.natives
        shots = sweeps.shared_with_sentinel(shots) if sentinel else shots
        sentinel = sentinel if len(shots) > len(natives) else None
        requests = [Request(k, gates[:, own.slots], shots[k]) for k, own in enumerate(natives)]
        requests += [Request(sentinel.circuit, sentinel.gates, shots[-1])] if sentinel else []
        batch = sweeps.batch(requests, generator)
        return cls(sweeps, formula, point, batch, generator.bit_generator.state, sentinel)

    @property
    def jobs(self) -> list[Job]:
        """These are to be run, in any order and anywhere."""
        return self.batch.jobs

    def analysed(self, counts: Sequence[Counts]) -> Analysis:
        """Reduce the counts of `jobs` to estimates with error bars."""
        generator = np.random.default_rng()
        generator.bit_generator.state = self.random_state
        means = self.sweeps.means(self.batch, counts)
        deviation = self.sentinel and deviation_at(self.sentinel, means.pop(), means)
        estimator = Estimator(self.sweeps.plan, self.formula, self.point, means, self.drift)
        shots = sum(job.shots for job in self.jobs)
        return Analysis(estimator.estimates(generator), means, estimator, deviation or None, shots)
