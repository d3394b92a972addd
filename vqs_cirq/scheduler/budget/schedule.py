"""A schedule makes a budget of shots, and one of processor time, last to the end of a run."""

from __future__ import annotations

import bisect
import dataclasses
import math
import sys
from collections.abc import Callable, Sequence

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.budget.forecast import OBSERVABLE_SHARE, Forecast, Work
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.sizes import MOST_SHOTS
from vqs_cirq.scheduler.mitigation.sweeps import fewest_shots
from vqs_cirq.support.errors import BudgetError, VqsError

# Below this many times the fewest shots, more steps would add only noise.
_LEAST_USEFUL = 2
# What a calibration is taken to cost, in evaluations for each unit of its weight, when shots are
# spread over a run.
_CALIBRATION_COST = 3
# Evaluations are thinned out until their shots take at least this share of the time that their
# jobs and rows take anyway.
_SHOTS_OVER_OVERHEAD = 0.3
# This share of the time is planned. The rest covers rows that are rounded another way later.
_PLANNED_SHARE = 0.99
# No processor takes more shots in a second. Shots are then found to a part in a thousand.
_FASTEST_RATE, _PRECISION = 1e5, 1.001


@dataclasses.dataclass(frozen=True)
class ShotSchedule:
    """This shares the budgets out over the `work` that is left.

    Attributes:
        is_calibrated: Whether the period under way has been paid for.
        fewest_evaluations: The integrator can get by with so few, by skipping output times.
    """

    forecast: Forecast
    dispatcher: Dispatcher
    work: Work
    is_calibrated: bool
    fewest_evaluations: float = math.inf

    def planned(self) -> tuple[Work, float]:
        """Return the work that will be done, and the most shots for one evaluation of it."""
        options, work = self.forecast.options, self.work
        if options.time_budget and math.isfinite(self.fewest_evaluations):
            paid = max(math.floor(self._evaluations_in_time()), 1)
            work = work._replace(evaluations=min(work.evaluations, paid))
        shots = min(options.shots or math.inf, self._shots_in_budget(work))
        if options.time_budget:
            shots = self._shots_in_time(
                lambda n: self.forecast.seconds(work, n), self._fewest, shots
            )
        return work, shots

    def expected_parts(self) -> dict[str, Usage]:
        """Return what each part of the work will cost.

        The first evaluation leaves a margin of the budget for calibration. Later ones spend what
        calibration has not needed, up to `shots` each.
        """
        options = self.forecast.options
        work, first_shots = self.planned()
        parts = self.forecast.parts(work, first_shots)
        if not options.budget or options.time_budget or work.evaluations <= 1:
            return parts

        def parts_with(shots: float) -> dict[str, Usage]:
            return self.forecast.parts(work, shots) | {"calibration": parts["calibration"]}

        def fits(shots: float) -> bool:
            return DryRun(parts_with(shots)).total.shots <= self.dispatcher.remaining

        ceiling = min(options.shots or math.inf, self.dispatcher.remaining)
        return parts_with(most_shots(fits, first_shots, ceiling))

    def fitted(self, plan: Plan, shots: float) -> float:
        """Return `shots`, or fewer if measuring the plan once would pass the time budget."""
        forecast = self.forecast
        if not forecast.options.time_budget or not plan.natives:
            return shots
        fewest = forecast.fewest_shots(plan)
        return self._shots_in_time(lambda n: forecast.once(plan, n).seconds, fewest, shots)

    def affordable_evaluations(self) -> float:
        """Return how many more evaluations could be paid for, at the fewest useful shots."""
        forecast, work = self.forecast, self.work
        left = self._left_for_equations(work)
        # Only time is saved by skipping an output time.
        in_budget = max(left / (self._least_useful + 1), work.observations)
        in_time = self._evaluations_in_time() if forecast.options.time_budget else math.inf
        return min(in_budget, in_time)

    def check_time(self) -> None:
        """Refuse a time budget that the run cannot keep."""
        work = self.work._replace(evaluations=min(self.work.evaluations, self.fewest_evaluations))
        if self.forecast.options.time_budget:
            least = self.forecast.seconds(work, self._fewest) / _PLANNED_SHARE
            if least > self.dispatcher.remaining_seconds:
                raise VqsError(
                    f"The time budget of {self.dispatcher.time_budget:,.0f} s is too short: "
                    f"jobs, rows and calibration take {least:,.0f} s with hardly a shot. Raise it, "
                    "take fewer output times, or use method='auto'."
                )

    def check_shots(self, further: int) -> None:
        """Refuse a budget that cannot pay for the work and `further` shots. Name one that can."""
        forecast, dispatcher = self.forecast, self.dispatcher
        assert forecast.options.budget
        least, enough = (
            further + sum(part.shots for part in forecast.parts(self.work, shots).values())
            for shots in (self._fewest, _LEAST_USEFUL * self._fewest)
        )
        if least > dispatcher.remaining:
            # A run may have only a share of the backend's budget.
            share = dispatcher.budget / forecast.options.budget
            whole = (enough + dispatcher.budget - dispatcher.remaining) / share
            raise BudgetError(
                f"The budget of {forecast.options.budget:,} shots is too small: with a few shots "
                f"for each circuit, this run needs {rounded_up(whole):,.0f}. Raise it to "
                "that or more, or take fewer steps."
            )

    @property
    def _fewest(self) -> int:
        plans = self.forecast.plans
        return max(self.forecast.fewest_shots(p) for p in (plans.equation, plans.distance) if p)

    @property
    def _least_useful(self) -> int:
        """These are the fewest useful shots on a noisy device, even if this one has no noise."""
        plan = self.forecast.plans.equation
        each = fewest_shots(self.forecast.options.expected_mitigations(plan.gate))
        return _LEAST_USEFUL * each * len(plan.natives)

    def _left_for_equations(self, work: Work) -> float:
        """Return the shots that remain once each observation has its fewest."""
        observed = self.forecast.plans.observed
        observing = self.forecast.observable_shots(observed, 0, work) if observed else 0
        return self.dispatcher.remaining - work.observations * observing

    def _shots_in_budget(self, work: Work) -> float:
        options = self.forecast.options
        evaluations = max(work.evaluations + work.checks * bool(self.forecast.plans.distance), 1)
        calibrations = (evaluations - 1) // (options.refresh or math.inf) + (not self.is_calibrated)
        mitigator = self.forecast.mitigator
        each = _CALIBRATION_COST * mitigator.weight * (mitigator.names != frozenset())
        cost = evaluations + each * calibrations
        shots, left = self._left_for_equations(work) / cost, self.dispatcher.remaining
        if not options.observable_shots:
            shots = min(shots, left / (cost + OBSERVABLE_SHARE * work.observations))
        # What calibration is taken to cost must not starve an evaluation that can be paid for.
        return max(shots, min(self._fewest, left))

    def _shots_in_time(
        self, seconds: Callable[[float], float], fewest: float, most: float
    ) -> float:
        left = _PLANNED_SHARE * self.dispatcher.remaining_seconds
        ceiling = min(most, max(left * _FASTEST_RATE, fewest), 2 * MOST_SHOTS)
        return most_shots(lambda n: seconds(n) <= left, fewest, ceiling)

    def _evaluations_in_time(self) -> float:
        forecast, plan, fewest = self.forecast, self.forecast.plans.equation, self._fewest
        if not plan.natives:
            return math.inf
        rate = 1 / plan.natives[0].shape.runtime.shot
        useful = _SHOTS_OVER_OVERHEAD * forecast.once(plan, fewest).seconds * rate
        shots = max(min(useful, forecast.options.shots or math.inf), fewest)
        left = _PLANNED_SHARE * self.dispatcher.remaining_seconds

        def seconds(evaluations: int) -> float:
            return forecast.seconds(self.work._replace(evaluations=evaluations), shots)

        # Each evaluation takes more than a second.
        counts = range(1, min(math.ceil(left), sys.maxsize - 1) + 1)
        fitting = bisect.bisect_right(counts, left, key=seconds)
        return max(fitting, min(self.fewest_evaluations, 1))


def rounded_up(number: float) -> float:
    """Return the next number with two significant digits."""
    unit = 10 ** max(math.floor(math.log10(number)) - 1, 0)
    return math.ceil(number / unit) * unit


def most_shots(fits: Callable[[float], bool], fewest: float, most: float) -> float:
    """Bisect for the most shots that fit, or `fewest`, since rows and jobs are whole numbers."""
    low, high = max(fewest, 1), most
    if high <= low or fits(high):
        return high
    while high > _PRECISION * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def shots_for_states(forecast: Forecast, dispatcher: Dispatcher, plans: Sequence[Plan]) -> float:
    """Return the shots of each of these plans, with which both budgets last through all of them."""
    options = forecast.options
    left = min(dispatcher.remaining, dispatcher.remaining_seconds * _FASTEST_RATE)
    most = min(options.observable_shots or options.shots or math.inf, left)
    if math.isinf(most):
        raise VqsError("A target error is that of θ̇. To measure states, give shots or a budget.")

    def fits(shots: float) -> bool:
        total = DryRun(forecast.parts_for_states(plans, shots)).total
        in_time = total.seconds <= _PLANNED_SHARE * dispatcher.remaining_seconds
        return in_time and total.shots <= _PLANNED_SHARE * dispatcher.remaining

    if not (options.budget or options.time_budget):
        return most
    fewest = max(map(forecast.fewest_shots, set(plans)))
    if not fits(fewest):
        raise VqsError("The budget cannot pay for these states. Raise it, or choose fewer times.")
    return most_shots(fits, fewest, min(most, 2 * MOST_SHOTS))
