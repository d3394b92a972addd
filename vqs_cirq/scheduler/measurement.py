"""One measurement of a plan is three calls, with plain values between them.

`Measurement.of` makes the jobs, a `Dispatcher` or anything else runs them, and `analysed` turns
their counts into estimates, as often as it is asked to.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.scheduler.estimation.estimates import Estimate, Estimator
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.mitigation.sweeps import Batch, Request, Sweeps
from vqs_cirq.symbolic.formulas.formula import Formula


class Analysis(NamedTuple):
    """An analysis has each of the formula's results, and the means that they came from."""

    estimates: list[Estimate]
    means: list[Means]
    estimator: Estimator


class Measurement(NamedTuple):
    """A measurement holds the jobs for one θ and time, and all that their analysis needs.

    Attributes:
        random_state: That of the generator from which the error bars are drawn.
    """

    sweeps: Sweeps
    formula: Formula
    point: tuple[np.ndarray, float]
    batch: Batch
    random_state: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        sweeps: Sweeps,
        formula: Formula,
        point: tuple[np.ndarray, float],
        gates: np.ndarray,
        shots: np.ndarray,
        generator: np.random.Generator,
    ) -> Measurement:
        """Make the jobs that give each circuit of the plan its `shots`, with the bound `gates`."""
        natives = enumerate(sweeps.plan.natives)
        batch = sweeps.batch(
            [Request(k, gates[:, n.slots], shots[k]) for k, n in natives], generator
        )
        return cls(sweeps, formula, point, batch, generator.bit_generator.state)

    @property
    def jobs(self) -> list[Job]:
        """These are to be run, in any order and anywhere."""
        return self.batch.jobs

    def analysed(self, counts: Sequence[Counts]) -> Analysis:
        """Reduce the counts of `jobs` to estimates with error bars."""
        generator = np.random.default_rng()
        generator.bit_generator.state = self.random_state
        means = self.sweeps.means(self.batch, counts)
        estimator = Estimator(self.sweeps.plan, self.formula, self.point, means)
        return Analysis(estimator.estimates(generator), means, estimator)
