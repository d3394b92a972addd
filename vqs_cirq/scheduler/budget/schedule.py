"""The shots of each evaluation, chosen so that the budgets last to the end of the run."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Sequence

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.budget.forecast import OBSERVABLE_SHARE, Forecast, Work
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.sizes import MOST_SHOTS, Size
from vqs_cirq.scheduler.mitigation.sweeps import fewest_shots
from vqs_cirq.support.errors import BudgetError, VqsError

# The fewest useful shots, as a multiple of the fewest that give an error bar. A judgement: below
# this, more steps would add only noise.
_LEAST_USEFUL = 2
# What a calibration is taken to cost, in evaluations for each unit of its weight, when shots are
# spread over a run. A judgement: later evaluations spend what calibration has not needed.
_CALIBRATION_COST = 3
# Evaluations are thinned out until their shots take at least this share of the time that their
# jobs and rows take anyway. A judgement, between many noisy steps and few precise ones, which the
# workload "timed" of benchmarks/merits.py exercises.
_SHOTS_OVER_OVERHEAD = 0.3
# The share of a budget that is planned. A judgement: the rest covers rows that are rounded another
# way later.
_PLANNED_SHARE = 0.99
# Shots a second, more than any processor takes. It only bounds the bisection.
_FASTEST_RATE = 1e5
# The ratio of its bounds at which the bisection stops: shots are found to a part in a thousand.
_PRECISION = 1.001


@dataclasses.dataclass(frozen=True)
class ShotSchedule:
    """The division of both budgets over the `work` that is left.

    Attributes:
        is_calibrated: Whether the period under way has been paid for.
        fewest_evaluations: The fewest that the integrator gets by with, if it skips output times.
    """

    forecast: Forecast
    dispatcher: Dispatcher
    work: Work
    is_calibrated: bool
    fewest_evaluations: float = math.inf

    def work_and_shots(self) -> tuple[Work, float]:
        """Return the work that will be done, and the most shots for one evaluation of it."""
        options = self.forecast.options
        work = self.work
        if options.time_budget and math.isfinite(self.fewest_evaluations):
            affordable = max(math.floor(self._evaluations_in_time()), 1)
            work = work._replace(evaluations=min(work.evaluations, affordable))
        shots = min(options.shots or math.inf, self._shots_in_budget(work))
        if options.time_budget:
            shots = self._shots_in_time(
                functools.partial(self.forecast.seconds, work), fewest=self._fewest, most=shots
            )
        return work, shots

    def expected_parts(self) -> dict[str, Usage]:
        """Return what each part of the work will cost.

        The first evaluation leaves a margin of the budget for calibration. Later ones spend what
        calibration has not needed, up to `shots` each.
        """
        options = self.forecast.options
        work, first_shots = self.work_and_shots()
        parts = self.forecast.parts(work, first_shots)
        if not options.budget or options.time_budget or work.evaluations <= 1:
            return parts

        def parts_with(shots: float) -> dict[str, Usage]:
            return self.forecast.parts(work, shots) | {"calibration": parts["calibration"]}

        def fits(shots: float) -> bool:
            return _total(parts_with(shots)).shots <= self.dispatcher.remaining

        ceiling = min(options.shots or math.inf, self.dispatcher.remaining)
        return parts_with(most_shots(fits, first_shots, ceiling))

    def shots_within_time(self, plan: Plan, shots: float) -> float:
        """Return `shots`, or fewer if measuring the plan once would pass the time budget."""
        forecast = self.forecast
        if not forecast.options.time_budget or not plan.natives:
            return shots
        fewest = forecast.fewest_shots(plan)
        return self._shots_in_time(
            lambda trial: forecast.cost_of_plan(plan, trial).seconds, fewest=fewest, most=shots
        )

    def fit_evaluation(self, plan: Plan, shots: float, calibration_shots: float | None) -> float:
        """Return `shots`, or fewer if one evaluation and its calibration would pass the budget.

        Args:
            calibration_shots: What the period's calibrations are sized for, if that is settled.
        """
        forecast = self.forecast

        def total_shots(trial: float) -> int:
            calibration = forecast.mitigator.usage([(plan, calibration_shots or trial)])
            return calibration.shots + forecast.cost_of_plan(plan, trial).shots

        fewest = forecast.fewest_shots(plan)
        remaining = self.dispatcher.remaining
        if total_shots(fewest) > remaining:
            raise self._budget_error(total_shots(_LEAST_USEFUL * fewest))
        return most_shots(lambda trial: total_shots(trial) <= remaining, fewest, shots)

    def affordable_evaluations(self) -> float:
        """Return how many more evaluations could be paid for, at the fewest useful shots."""
        shots_left = self._left_for_equations(self.work)
        # Only time is saved by skipping an output time.
        in_budget = max(shots_left / (self._least_useful + 1), self.work.observations)
        in_time = self._evaluations_in_time() if self.forecast.options.time_budget else math.inf
        return min(in_budget, in_time)

    def check_time(self) -> None:
        """Refuse a time budget that the run cannot keep."""
        if not self.forecast.options.time_budget:
            return
        work = self.work._replace(evaluations=min(self.work.evaluations, self.fewest_evaluations))
        least = self.forecast.seconds(work, self._fewest) / _PLANNED_SHARE
        if least > self.dispatcher.remaining_seconds:
            least += self.dispatcher.reserved_seconds
            remedy = "or take fewer mitigations"
            if work.evaluations > 1 or work.observations:
                remedy = "take fewer output times or mitigations, or use method='auto'"
            raise BudgetError(
                f"The time budget of {self.dispatcher.time_budget:,.0f} s is too short: "
                f"jobs, rows and calibration take {least:,.0f} s with hardly a shot. Raise it, "
                f"{remedy}."
            )

    def check_shots(self, extra_shots: int) -> None:
        """Refuse a budget that cannot pay for the work and `extra_shots`, and name one that can."""

        def total_shots(evaluation_shots: float) -> int:
            parts = self.forecast.parts(self.work, evaluation_shots)
            return extra_shots + sum(part.shots for part in parts.values())

        if total_shots(self._fewest) > self.dispatcher.remaining:
            raise self._budget_error(total_shots(_LEAST_USEFUL * self._fewest))

    def _budget_error(self, enough: int) -> BudgetError:
        """Return the refusal of the budget, for work that `enough` more shots would pay for."""
        dispatcher = self.dispatcher
        budget = self.forecast.options.budget
        assert budget
        # A run may have only a share of the backend's budget.
        share = dispatcher.budget / budget
        needed = (enough + dispatcher.budget - dispatcher.remaining) / share
        remedy = ", or take fewer steps" if self.work.evaluations > 1 else ""
        return BudgetError(
            f"The budget of {budget:,} shots is too small: with a few shots for each circuit, this "
            f"run needs {round_up(needed):,.0f}. Raise it to that or more{remedy}."
        )

    @property
    def _fewest(self) -> int:
        """The fewest shots with which the equation, and the residual's, have error bars."""
        plans = (self.forecast.plans.equation, self.forecast.plans.distance)
        return max(self.forecast.fewest_shots(plan) for plan in plans if plan)

    @property
    def _least_useful(self) -> int:
        """The fewest useful shots of an evaluation on a noisy device, even if this one is not."""
        plan = self.forecast.plans.equation
        per_circuit = fewest_shots(self.forecast.options.expected_mitigations(plan.gate))
        return _LEAST_USEFUL * per_circuit * len(plan.natives)

    def _left_for_equations(self, work: Work) -> float:
        """Return the shots that remain once each observation has its fewest."""
        plan = self.forecast.plans.observed
        per_observation = self.forecast.observable_shots(plan, shots=0, work=work) if plan else 0
        return self.dispatcher.remaining - work.observations * per_observation

    def _shots_in_budget(self, work: Work) -> float:
        """Return the shots of an evaluation with which the budget of shots pays for the work."""
        options = self.forecast.options
        mitigator = self.forecast.mitigator
        evaluations = max(self.forecast.measured_equations(work), 1)
        calibrations = (evaluations - 1) // (options.refresh or math.inf)
        if not self.is_calibrated:
            calibrations += 1

        # Costs are in units of one evaluation's shots.
        is_mitigated = mitigator.names != frozenset()
        calibration_cost = _CALIBRATION_COST * mitigator.weight if is_mitigated else 0
        cost = evaluations + calibration_cost * calibrations
        shots = self._left_for_equations(work) / cost
        remaining = self.dispatcher.remaining
        if not options.observable_shots:
            shots = min(shots, remaining / (cost + OBSERVABLE_SHARE * work.observations))
        # What calibration is taken to cost must not starve an evaluation that can be paid for.
        return max(shots, min(self._fewest, remaining))

    def _shots_in_time(
        self, seconds: Callable[[float], float], *, fewest: float, most: float
    ) -> float:
        """Return the most shots whose `seconds` fit into the time that is left."""
        seconds_left = _PLANNED_SHARE * self.dispatcher.remaining_seconds
        ceiling = min(most, max(seconds_left * _FASTEST_RATE, fewest), 2 * MOST_SHOTS)
        return most_shots(lambda shots: seconds(shots) <= seconds_left, fewest, ceiling)

    def _evaluations_in_time(self) -> float:
        """Return how many evaluations fit into the time left, with shots worth their overhead."""
        forecast = self.forecast
        plan = forecast.plans.equation
        fewest = self._fewest
        if not plan.natives:
            return math.inf
        size = Size.of(plan.natives[0].shape, active_sites=0)
        shots_per_second = 1 / plan.limits.tariff.model(size).shot
        overhead_seconds = forecast.cost_of_plan(plan, fewest).seconds
        useful_shots = _SHOTS_OVER_OVERHEAD * overhead_seconds * shots_per_second
        shots = max(min(useful_shots, forecast.options.shots or math.inf), fewest)
        seconds_left = _PLANNED_SHARE * self.dispatcher.remaining_seconds

        def seconds(evaluations: int) -> float:
            return forecast.seconds(self.work._replace(evaluations=evaluations), shots)

        # Each evaluation takes more than a second.
        most = min(math.ceil(seconds_left), sys.maxsize - 1)
        evaluations = bisect.bisect_right(range(1, most + 1), seconds_left, key=seconds)
        return max(evaluations, min(self.fewest_evaluations, 1))


def _total(parts: dict[str, Usage]) -> Usage:
    return functools.reduce(Usage.plus, parts.values(), Usage())


def round_up(number: float) -> float:
    """Return the next number with two significant digits."""
    unit = 10 ** max(math.floor(math.log10(number)) - 1, 0)
    return math.ceil(number / unit) * unit


def most_shots(fits: Callable[[float], bool], fewest: float, most: float) -> float:
    """Return the most shots that fit, or `fewest` if none do.

    Rows and jobs are whole numbers, so their cost has no inverse, and the search is a bisection.
    """
    low = max(fewest, 1)
    high = most
    if high <= low or fits(high):
        return high
    while high > _PRECISION * low:
        middle = math.sqrt(low * high)
        if fits(middle):
            low = middle
        else:
            high = middle
    return low


def shots_for_states(forecast: Forecast, dispatcher: Dispatcher, plans: Sequence[Plan]) -> float:
    """Return the shots of each of these plans, with which both budgets last through all of them."""
    options = forecast.options
    shots_left = min(dispatcher.remaining, dispatcher.remaining_seconds * _FASTEST_RATE)
    most = min(options.observable_shots or options.shots or math.inf, shots_left)
    if math.isinf(most):
        raise VqsError("A target error is that of θ̇. To measure states, give shots or a budget.")

    def fits(shots: float) -> bool:
        total = _total(forecast.parts_for_states(plans, shots))
        in_time = total.seconds <= _PLANNED_SHARE * dispatcher.remaining_seconds
        return in_time and total.shots <= _PLANNED_SHARE * dispatcher.remaining

    if not (options.budget or options.time_budget):
        return most
    fewest = max(map(forecast.fewest_shots, set(plans)))
    if not fits(fewest):
        least = _total(forecast.parts_for_states(plans, fewest))
        cost = f"{math.ceil(least.shots / _PLANNED_SHARE):,} shots"
        if options.time_budget:
            seconds = least.seconds / _PLANNED_SHARE + dispatcher.reserved_seconds
            cost += f" and {math.ceil(dispatcher.slowness * seconds):,} s"
        raise BudgetError(
            "The budget cannot pay for these states: with their calibration they need at least "
            f"{cost}. Raise it, or take fewer states, observables or mitigations."
        )
    return most_shots(fits, fewest, min(most, 2 * MOST_SHOTS))
