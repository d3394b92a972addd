"""One measurement of a plan, as three calls with plain values between them.

`PlanMeasurement.of` makes the jobs, a `Dispatcher` or anything else runs them, and
`PlanMeasurement.analyse_counts` turns their counts into estimates, as often as it is asked to.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.backend.equation import Extrapolation
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.scheduler.estimation.estimates import Resampled, Resampler
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.mitigation.base import KnownPoint
from vqs_cirq.scheduler.mitigation.known_answers import estimate_deviation
from vqs_cirq.scheduler.mitigation.sweeps import Batch, Request, Sweeps
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.formulas.observation import ObservationFormula


class Analysis(NamedTuple):
    """Each of the formula's results, and the means that they came from.

    Attributes:
        deviation: The share by which the sentinel's readings exceed their known answers.
        bias: As in `Equation`.
        extrapolation: The first result at each gain of the noise, if that was amplified.
    """

    estimates: list[Resampled]
    means: list[Means]
    estimator: Resampler
    deviation: Measured | None
    shots: int
    bias: float = 0.0
    extrapolation: Extrapolation | None = None


class PlanMeasurement(NamedTuple):
    """The jobs for one θ and time, and all that their analysis needs.

    Attributes:
        point: The parameter values and the time.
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
    ) -> PlanMeasurement:
        """Make the jobs that give each circuit of the plan its `shots`, with the bound `gates`."""
        natives = sweeps.plan.natives
        if sentinel:
            shots = sweeps.share_with_sentinel(shots)
        if len(shots) == len(natives):
            sentinel = None  # No shots can be spared for it.
        requests = [
            Request(number, gates[:, native.slots], shots[number])
            for number, native in enumerate(natives)
        ]
        if sentinel:
            requests.append(Request(sentinel.circuit, sentinel.gates, shots[-1]))
        batch = sweeps.batch(requests, generator)
        return cls(
            sweeps=sweeps,
            formula=formula,
            point=point,
            batch=batch,
            random_state=generator.bit_generator.state,
            sentinel=sentinel,
        )

    @property
    def jobs(self) -> list[Job]:
        """The jobs to run, in any order and anywhere."""
        return self.batch.jobs

    def analyse_counts(self, counts: Sequence[Counts]) -> Analysis:
        """Reduce the counts of `jobs` to estimates with standard errors."""
        generator = np.random.default_rng()
        generator.bit_generator.state = self.random_state
        means = self.sweeps.means(self.batch, counts)
        deviation = None
        if self.sentinel:
            sentinel_means = means.pop()
            deviation = estimate_deviation(self.sentinel, sentinel_means, others=means)
        estimator = self._resampler(means)
        return Analysis(
            estimates=estimator.estimates(generator),
            means=means,
            estimator=estimator,
            deviation=deviation,
            shots=sum(job.shots for job in self.jobs),
            extrapolation=self._extrapolation(means, estimator, generator),
        )

    def _resampler(self, means: Sequence[Means]) -> Resampler:
        return Resampler(
            plan=self.sweeps.plan,
            formula=self.formula,
            point=self.point,
            circuits=means,
            drift=self.drift,
        )

    def _extrapolation(
        self, means: Sequence[Means], estimator: Resampler, generator: np.random.Generator
    ) -> Extrapolation | None:
        """Return the observables at each gain of the noise, and their fitted curves."""
        circuits = [circuit.amplified for circuit in means if circuit.amplified]
        if not circuits or not isinstance(self.formula, ObservationFormula):
            return None
        by_gain = zip(*(circuit.means for circuit in circuits), strict=True)
        points = [self._resampler(at_gain).estimates(generator)[0] for at_gain in by_gain]
        return Extrapolation(
            gains=circuits[0].gains,
            values=np.array([point.value for point in points]),
            errors=np.array([point.error for point in points]),
            curve_gains=circuits[0].curve_gains,
            curves=estimator.first_results([circuit.curves for circuit in circuits]),
        )
