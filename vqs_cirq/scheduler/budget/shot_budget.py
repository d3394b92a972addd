"""The shots of each measurement of a run are decided here."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.backend.protocol import Budget, Usage, Workload
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.budget.forecast import OBSERVABLE_SHARE, Forecast, Work
from vqs_cirq.scheduler.budget.schedule import ShotSchedule, rounded_up, shots_for_states
from vqs_cirq.scheduler.checks.noise import usage_to_find_none
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.samplers import is_noisy
from vqs_cirq.scheduler.jobs.sizes import check_shots
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.periods import PLAN_LIFE, Periods
from vqs_cirq.scheduler.run_plans import RecurringPlans, RunPlans
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.errors import VqsError

# A pilot run gives each circuit enough shots to know its variance to about 5%.
PILOT_SHOTS = 1000
# However loose the target, a circuit keeps enough shots for an error bar.
_FEWEST_TARGET_SHOTS = 100
# A target error alone never commits an evaluation to more than this.
_MOST_SHOTS = 1e9


@dataclasses.dataclass
class ShotBudget(Budget):
    """This spreads what is left of the budgets over the work that the run still expects.

    Attributes:
        learns: Whether shots follow the variances that earlier evaluations have shown.
    """

    options: SamplingOptions
    workload: Workload
    state: SessionState
    dispatcher: Dispatcher
    plans: RunPlans
    periods: Periods

    def __post_init__(self) -> None:
        self.learns = self.options.allocation == "auto"
        # The counts that the state should reach by the end of the run.
        self._expected = Work(self.workload.evaluations, self.workload.observations)

    def expect(self, evaluations: float, observations: float) -> None:
        state = self.state
        self._expected = Work(state.evaluations + evaluations, state.observations + observations)

    def expect_at_least(self, evaluations: float) -> None:
        more = max(evaluations - self._work().evaluations, 0)
        self._expected = self._expected._replace(evaluations=self._expected.evaluations + more)

    def affordable_evaluations(self) -> float:
        return self._schedule().affordable_evaluations()

    def widened(self, factor: float) -> str:
        options, schedule = self.options, self._schedule()
        work, shots = schedule.planned()
        if options.target_error or shots == options.shots:
            return ""
        words = [f"budget={rounded_up(factor * options.budget):.2g}"] if options.budget else []
        if options.time_budget:
            share = self.workload.share
            seconds = self.dispatcher.seconds + schedule.forecast.seconds(work, factor * shots)
            words.append(f"time_budget={rounded_up(seconds / share):.0f}")
        return " and ".join(words)

    def planned_shots(self) -> float:
        options, workload = self.options, self.workload
        if not options.shots:
            return options.budget or 0
        observing = options.observable_shots or OBSERVABLE_SHARE * options.shots
        shots = options.shots * workload.evaluations + observing * workload.observations
        return min(shots, options.budget or math.inf)

    def forecast(self, assumes_noise: bool = False) -> dict[str, Usage]:
        if not self.options.is_limited:
            raise VqsError("A dry run needs a Sampled backend with shots or a budget.")
        schedule = self._schedule()
        if assumes_noise or not self._will_find_no_noise(schedule.forecast):
            return schedule.expected_parts()
        schedule = dataclasses.replace(schedule, forecast=schedule.forecast.without_noise())
        parts = schedule.expected_parts()
        return parts | {"calibration": usage_to_find_none(schedule.forecast.plans.equation)}

    def forecast_for_states(self, plans: Sequence[Plan]) -> dict[str, Usage]:
        """Return what it would cost to measure each of these plans once."""
        measured = [plan for plan in plans if plan.natives] or plans
        forecast = self._forecast(RecurringPlans(measured[0]))
        if not self._will_find_no_noise(forecast):
            shots = shots_for_states(forecast, self.dispatcher, plans)
            return forecast.parts_for_states(plans, shots)
        clean = forecast.without_noise()
        parts = clean.parts_for_states(plans, shots_for_states(clean, self.dispatcher, plans))
        return parts | {"calibration": usage_to_find_none(measured[0])}

    def _will_find_no_noise(self, forecast: Forecast) -> bool:
        """Tell whether `mitigation="auto"` is still to test a sampler that says it has no noise."""
        is_untested = forecast.mitigator.names is None and bool(forecast.plans.equation.natives)
        return is_untested and is_noisy(self.dispatcher.sampler) is False

    def check(self, observed: Plan) -> None:
        """Refuse a run whose observables have too few shots, or whose time is too short."""
        schedule = self._schedule()
        shots = schedule.forecast.observable_shots(observed, 0, schedule.work)
        allocation.allocate(shots, np.ones(len(observed.natives)), self.options.fewest_shots)
        schedule.check_time()
        if not self.options.target_error:
            check_shots("shots or the budget", schedule.planned()[1])
        self.check_shots()

    def check_shots(self) -> None:
        """Refuse a run that the shots cannot pay for, as far as the sampler's noise is known."""
        if not self.options.budget:
            return
        schedule = self._schedule()
        mitigator, plan, further = schedule.forecast.mitigator, schedule.forecast.plans.equation, 0
        if mitigator.names is None and plan.natives and not is_noisy(self.dispatcher.sampler):
            further = usage_to_find_none(plan).shots
            schedule = dataclasses.replace(schedule, forecast=schedule.forecast.without_noise())
        schedule.check_shots(further)

    def shares(self, plan: Plan) -> np.ndarray:
        """Return how the plan's shots are divided among its circuits."""
        known = self.state.variances.get(plan.problem, ()) if self.learns else ()
        count = len(plan.natives)
        return allocation.shares(np.array(known) if len(known) == count else None, count)

    def allowed_shots(self, plan: Plan, account: str) -> float:
        """Return the most shots that one evaluation may take, for the budgets to last."""
        schedule, last = self._schedule(), self.state.shots
        if account == "residual" and last and not self.options.target_error:
            # They were set aside with those of the evaluation before.
            return schedule.fitted(plan, min(last, self.dispatcher.remaining))
        return schedule.planned()[1]

    def equation_shots(self, plan: Plan, account: str) -> float:
        """Return the shots of an evaluation: all that are allowed, or what a target error needs."""
        shots, target = self.allowed_shots(plan, account), self.options.target_error
        if not (plan.natives and target):
            return shots if plan.natives else PILOT_SHOTS
        variances = np.array(self.state.variances[plan.problem])
        needed = allocation.shots_for_error(target, variances, self.shares(plan))
        shots = min(shots, max(needed, _FEWEST_TARGET_SHOTS * len(plan.natives)))
        if shots > _MOST_SHOTS and not self.options.is_limited:
            raise VqsError(
                f"The target error needs {int(shots):,} shots an evaluation. Raise it, or give "
                "shots or budget to say how many may be spent."
            )
        return shots

    def observation_shots(self, plan: Plan) -> float:
        """Return the shots of the observables at one time, which follow the evaluations'."""
        schedule = self._schedule()
        work, allowed = schedule.planned()
        beside = self.state.shots or allowed
        if not math.isfinite(beside):
            beside = PILOT_SHOTS * len(plan.natives) / OBSERVABLE_SHARE
        return schedule.fitted(plan, schedule.forecast.observable_shots(plan, beside, work))

    def state_shots(self, plans: Sequence[Plan]) -> float:
        """Return the shots of the first of these states, where no equation is measured."""
        return shots_for_states(self._forecast(RecurringPlans(plans[0])), self.dispatcher, plans)

    def _work(self) -> Work:
        observations = max(self._expected.observations - self.state.observations, 0)
        evaluations = self._expected.evaluations - self.state.evaluations
        return Work(max(evaluations - observations * bool(self.plans.distance), 1), observations)

    def _schedule(self) -> ShotSchedule:
        is_calibrated = self.periods.name(self.state.evaluations) in self.state.calibration_shots
        forecast, fewest = self._forecast(self.plans.recurring()), self.workload.fewest_evaluations
        return ShotSchedule(forecast, self.dispatcher, self._work(), is_calibrated, fewest)

    def _forecast(self, plans: RecurringPlans) -> Forecast:
        options, periods = self.options, self.periods
        if self.workload.is_changing:
            # The plans to come are priced like calibrating this one again and again.
            refresh = min(options.refresh or PLAN_LIFE, PLAN_LIFE)
            options = dataclasses.replace(options, refresh=refresh)
        current = periods.preview(periods.name(self.state.evaluations))
        return Forecast(options, plans, current, lambda: periods.preview(""), self.shares)
