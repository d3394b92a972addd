"""The cost of the rest of a run in jobs, shots and seconds, counted without sending a job."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.mitigation.sweeps import fewest_shots
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.run_plans import RecurringPlans

# The share of an evaluation's shots that the observables get, unless the user says otherwise. A
# judgement: an error in θ̇ stays in the state, and an observable's affects one output time.
OBSERVABLE_SHARE = 0.25
# Where a time budget skips evaluations, that share falls with them, but no lower than this part of
# it. A judgement: below that the job's latency is most of its time, and the curve gets noisy for
# little gain. The workload "timed" of benchmarks/merits.py exercises it.
_LEAST_THINNING = 0.4
# The fewest shots of one circuit of the observables. A judgement: enough for an error bar.
_FEWEST_OBSERVABLE_SHOTS = 128
# A count that is whole but for rounding error must not be rounded up to the next.
_COUNT_ROUNDING = 1e-9


class Work(NamedTuple):
    """An amount of work: evaluations of the equation itself, and observations."""

    evaluations: float
    observations: float

    @property
    def residuals(self) -> float:
        """The number of observations that come with an evaluation, and so have a residual."""
        return min(self.evaluations, self.observations)


@dataclasses.dataclass(frozen=True)
class Forecast:
    """The prices of work on a noisy device.

    Attributes:
        mitigator: The mitigator of the calibration period under way.
        later_mitigator: Makes that of a later period.
        shares: How a plan's shots are divided among its circuits.
    """

    options: SamplingOptions
    plans: RecurringPlans
    mitigator: Mitigator
    later_mitigator: Callable[[], Mitigator]
    shares: Callable[[Plan], np.ndarray]

    def fewest_shots(self, plan: Plan) -> int:
        """Return the fewest shots with which each circuit of the plan has an error bar."""
        return fewest_shots(self.mitigator.expected_sweeps(plan).mitigations) * len(plan.natives)

    def observable_shots(self, plan: Plan, shots: float, work: Work) -> float:
        """Return the shots of an output time's `plan`, beside evaluations of `shots`."""
        share = OBSERVABLE_SHARE
        if self.options.time_budget and work.observations > work.evaluations > 0:
            share *= max(work.evaluations / work.observations, _LEAST_THINNING)
        fewest = _FEWEST_OBSERVABLE_SHOTS * len(plan.natives)
        return self.options.observable_shots or max(share * shots, fewest)

    def measured_equations(self, work: Work) -> float:
        """Return how often the work measures an M and V: the equation's, or the residual's."""
        if self.plans.distance is None:
            return work.evaluations
        return work.evaluations + work.residuals

    def cost_of_plan(self, plan: Plan, shots: float) -> Usage:
        """Return the cost of one measurement of the plan."""
        sweeps = self.mitigator.expected_sweeps(plan)
        fewest = fewest_shots(sweeps.mitigations)
        circuit_shots = allocation.allocate(shots, self.shares(plan), fewest)
        if self.mitigator.is_watched(plan):
            circuit_shots = sweeps.share_with_sentinel(circuit_shots)
        return sweeps.usage(circuit_shots[:, None])

    def parts(self, work: Work, shots: float) -> dict[str, Usage]:
        """Return the cost of each part of the work, with evaluations of `shots`."""
        plans = self.plans
        uses = [
            ("equation", plans.equation, work.evaluations),
            ("residual", plans.distance, work.residuals),
            ("observables", plans.observed, work.residuals),
            ("observables", plans.bare or plans.observed, work.observations - work.residuals),
        ]
        parts: dict[str, Usage] = {}
        calibrated = []
        for use, plan, count in uses:
            if plan is None or count <= 0:
                continue
            if use == "observables":
                cost = self.cost_of_plan(plan, self.observable_shots(plan, shots, work))
                calibrated.append((plan, shots * OBSERVABLE_SHARE))
            else:
                cost = self.cost_of_plan(plan, shots)
                calibrated.append((plan, shots))
            parts[use] = parts.get(use, Usage()).plus(cost, math.ceil(count - _COUNT_ROUNDING))
        parts["calibration"] = self._cost_of_calibration(work, calibrated)
        return parts

    def seconds(self, work: Work, shots: float) -> float:
        """Return the seconds of all parts together."""
        return sum(usage.seconds for usage in self.parts(work, shots).values())

    def parts_for_states(self, plans: Sequence[Plan], shots: float) -> dict[str, Usage]:
        """Return the cost of measuring each plan once with so many shots, and of calibrating it."""
        counts = collections.Counter(plans)
        observables = Usage()
        for plan, count in counts.items():
            observables = observables.plus(self.cost_of_plan(plan, shots), count)
        calibrated = [(plan, shots) for plan in counts]
        calibration = self.mitigator.usage(calibrated)
        if self.options.refresh:
            later_periods = len(plans) // self.options.refresh
            calibration = calibration.plus(self.later_mitigator().usage(calibrated), later_periods)
        return {"observables": observables, "calibration": calibration}

    def without_noise(self) -> Forecast:
        """Return the forecast for a sampler on which `mitigation="auto"` finds nothing to do."""
        idle = dataclasses.replace(self.mitigator, names=frozenset(), saved=None, pinned=None)
        return dataclasses.replace(self, mitigator=idle, later_mitigator=lambda: idle)

    def _cost_of_calibration(self, work: Work, calibrated: list[tuple[Plan, float]]) -> Usage:
        """Return the cost of calibrating these plans, each for its shots, in all periods.

        The first plan, the equation's, is calibrated in every period. The others are calibrated in
        the periods that have an output time.
        """
        total = self.mitigator.usage(calibrated)
        if not self.options.refresh:
            return total
        periods = math.ceil(self.measured_equations(work) / self.options.refresh)
        output_times = math.ceil(work.observations)
        if self.mitigator.is_unused:
            # The period under way is the first of those, and is in the total already.
            periods -= 1
            output_times -= 1
        with_output = max(min(periods, output_times), 0)
        without_output = periods - with_output
        if with_output > 0:
            total = total.plus(self.later_mitigator().usage(calibrated), with_output)
        if without_output > 0:
            total = total.plus(self.later_mitigator().usage(calibrated[:1]), without_output)
        return total
