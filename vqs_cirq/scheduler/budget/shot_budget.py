"""The number of shots that each measurement of a run gets."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.backend.protocol import Budget, Usage, Workload
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.budget import timing
from vqs_cirq.scheduler.budget.forecast import OBSERVABLE_SHARE, Forecast, Work
from vqs_cirq.scheduler.budget.schedule import ShotSchedule, round_up, shots_for_states
from vqs_cirq.scheduler.checks.noise import usage_to_find_none
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.samplers import is_noisy
from vqs_cirq.scheduler.jobs.sizes import check_shots
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.periods import PLAN_LIFE, Periods
from vqs_cirq.scheduler.run_plans import RecurringPlans, RunPlans
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.errors import VqsError

# The shots of each circuit in a pilot run. They give its variance to √(2/1000), about 5%.
PILOT_SHOTS = 1000
# The fewest shots of a circuit, however loose the target. A judgement: enough for an error bar.
_FEWEST_TARGET_SHOTS = 100
# The most shots that a target error alone commits one evaluation to. A judgement: more is likelier
# a mistaken target than a wish, and `shots` or a budget lifts the limit.
_MOST_SHOTS = 1e9


@dataclasses.dataclass
class ShotBudget(Budget):
    """What is left of a run's budgets, spread over the work that it still expects.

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
        self.dispatcher.reserved_seconds = self._timing_usage().seconds

    def _timing_job(self) -> Job | None:
        return timing.timing_job(
            self.options, self.dispatcher, self.plans.hardware.plans.target.device
        )

    def _timing_usage(self) -> Usage:
        job = self._timing_job()
        return job.size.usage(1, job.repetitions, self.dispatcher.limits) if job else Usage()

    def measure_speed(self) -> None:
        """Learn the processor's true speed, if that must be known before any shots are decided."""
        self.dispatcher.reserved_seconds = 0.0
        if job := self._timing_job():
            self.dispatcher.run(timing.NAME, [job])

    def _with_timing(self, parts: dict[str, Usage]) -> dict[str, Usage]:
        return parts | {"calibration": parts["calibration"].plus(self._timing_usage())}

    def expect(self, evaluations: float, observations: float) -> None:
        state = self.state
        self._expected = Work(state.evaluations + evaluations, state.observations + observations)

    def expect_at_least(self, evaluations: float) -> None:
        more = max(evaluations - self._work_left().evaluations, 0)
        self._expected = self._expected._replace(evaluations=self._expected.evaluations + more)

    def affordable_evaluations(self) -> float:
        return self._schedule().affordable_evaluations()

    def widen(self, factor: float) -> str:
        options = self.options
        schedule = self._schedule()
        work, shots = schedule.work_and_shots()
        if options.target_error or shots == options.shots:
            return ""
        keywords = []
        if options.budget:
            keywords.append(f"budget={round_up(factor * options.budget):.2g}")
        if options.time_budget:
            seconds = self.dispatcher.seconds + schedule.forecast.seconds(work, factor * shots)
            keywords.append(f"time_budget={round_up(seconds / self.workload.share):.0f}")
        return " and ".join(keywords)

    def planned_shots(self) -> float:
        options = self.options
        workload = self.workload
        if not options.shots:
            return options.budget or 0
        observable_shots = options.observable_shots or OBSERVABLE_SHARE * options.shots
        shots = options.shots * workload.evaluations + observable_shots * workload.observations
        return min(shots, options.budget or math.inf)

    def forecast(self, assumes_noise: bool = False) -> dict[str, Usage]:
        if not self.options.is_limited:
            raise VqsError("A dry run needs a Sampled backend with shots or a budget.")
        schedule = self._schedule()
        if assumes_noise or not self._will_find_no_noise(schedule.forecast):
            return self._with_timing(self._expected_parts(schedule))
        schedule = dataclasses.replace(schedule, forecast=schedule.forecast.without_noise())
        parts = self._expected_parts(schedule)
        parts["calibration"] = usage_to_find_none(schedule.forecast.plans.equation)
        return parts

    def _expected_parts(self, schedule: ShotSchedule) -> dict[str, Usage]:
        plan = schedule.forecast.plans.equation
        if not self.is_for_one_evaluation(plan):
            return schedule.expected_parts()
        work, shots = schedule.work_and_shots()
        fitted_shots = schedule.fit_evaluation(plan, shots, calibration_shots=None)
        return schedule.forecast.parts(work, fitted_shots)

    def is_for_one_evaluation(self, plan: Plan) -> bool:
        """Return whether a budget must pay for the plan once, with nothing later to save on."""
        return self._is_one_evaluation and bool(self.options.budget and plan.natives)

    @property
    def _is_one_evaluation(self) -> bool:
        return self.workload.evaluations == 1 and not self.workload.observations

    def check_time_for_one_evaluation(self, plan: Plan) -> None:
        """Refuse a time budget that a lone evaluation would pass, before it pays to calibrate."""
        is_due = self._is_one_evaluation and plan.natives and not self.state.evaluations
        if not (is_due and self.options.time_budget):
            return
        schedule = self._schedule()
        if self._will_find_no_noise(schedule.forecast):
            schedule = dataclasses.replace(schedule, forecast=schedule.forecast.without_noise())
        schedule.check_time()

    def fit_evaluation(self, plan: Plan, shots: float, period: str) -> float:
        """Return the most of `shots` that leave enough for the plan's calibration, or refuse."""
        calibration_shots = self.state.calibration_shots.get(period)
        return self._schedule().fit_evaluation(plan, shots, calibration_shots)

    def forecast_for_states(self, plans: Sequence[Plan]) -> dict[str, Usage]:
        """Return what it would cost to measure each of these plans once."""
        # The test for noise uses the first plan that has circuits.
        tested_plan = next((plan for plan in plans if plan.natives), plans[0])
        forecast = self._forecast(RecurringPlans(tested_plan))
        finds_no_noise = self._will_find_no_noise(forecast)
        if finds_no_noise:
            forecast = forecast.without_noise()
        shots = shots_for_states(forecast, self.dispatcher, plans)
        parts = forecast.parts_for_states(plans, shots)
        if finds_no_noise:
            parts["calibration"] = usage_to_find_none(tested_plan)
        return self._with_timing(parts)

    def _will_find_no_noise(self, forecast: Forecast) -> bool:
        """Return whether `mitigation="auto"` has yet to test a sampler that claims no noise."""
        is_untested = forecast.mitigator.names is None and bool(forecast.plans.equation.natives)
        return is_untested and is_noisy(self.dispatcher.sampler) is False

    def check(self, observed: Plan) -> None:
        """Refuse a run whose observables have too few shots, or whose time is too short."""
        schedule = self._schedule()
        shots = schedule.forecast.observable_shots(observed, shots=0, work=schedule.work)
        allocation.allocate(shots, np.ones(len(observed.natives)), self.options.fewest_shots)
        schedule.check_time()
        if not self.options.target_error:
            _, evaluation_shots = schedule.work_and_shots()
            check_shots("shots or the budget", evaluation_shots)
        self.check_shots()

    def check_shots(self) -> None:
        """Refuse a run that the shots cannot pay for, as far as the sampler's noise is known."""
        if not self.options.budget:
            return
        schedule = self._schedule()
        plan = schedule.forecast.plans.equation
        is_untested = schedule.forecast.mitigator.names is None and bool(plan.natives)
        noise_test_shots = 0
        if is_untested and not is_noisy(self.dispatcher.sampler):
            noise_test_shots = usage_to_find_none(plan).shots
            schedule = dataclasses.replace(schedule, forecast=schedule.forecast.without_noise())
        schedule.check_shots(noise_test_shots)

    def shares(self, plan: Plan) -> np.ndarray:
        """Return how the plan's shots are divided among its circuits."""
        variances = self.state.variances.get(plan.problem, ()) if self.learns else ()
        count = len(plan.natives)
        return allocation.shares(np.array(variances) if len(variances) == count else None, count)

    def allowed_shots(self, plan: Plan, account: str) -> float:
        """Return the most shots that one evaluation may take, for the budgets to last."""
        schedule = self._schedule()
        last_shots = self.state.shots
        if account == "residual" and last_shots and not self.options.target_error:
            # They were set aside with those of the evaluation before.
            return schedule.shots_within_time(plan, min(last_shots, self.dispatcher.remaining))
        _, shots = schedule.work_and_shots()
        return shots

    def equation_shots(self, plan: Plan, account: str) -> float:
        """Return the shots of an evaluation: all that are allowed, or what a target error needs."""
        shots = self.allowed_shots(plan, account)
        if not plan.natives:
            return PILOT_SHOTS  # Nothing is sent, but the observables' shots follow this number.
        target = self.options.target_error
        if not target:
            return shots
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
        work, allowed = schedule.work_and_shots()
        evaluation_shots = self.state.shots or allowed
        if not math.isfinite(evaluation_shots):
            # A target error, before any evaluation: the observables get a pilot run's shots.
            evaluation_shots = PILOT_SHOTS * len(plan.natives) / OBSERVABLE_SHARE
        shots = schedule.forecast.observable_shots(plan, evaluation_shots, work)
        return schedule.shots_within_time(plan, shots)

    def shots_within_time(self, plan: Plan, shots: float) -> float:
        """Return `shots`, or fewer if measuring the plan once would pass the time budget."""
        forecast = self._forecast(RecurringPlans(plan))
        schedule = ShotSchedule(forecast, self.dispatcher, Work(1, 0), is_calibrated=True)
        return schedule.shots_within_time(plan, shots)

    def state_shots(self, plans: Sequence[Plan]) -> float:
        """Return the shots of the first of these states, where no equation is measured."""
        return shots_for_states(self._forecast(RecurringPlans(plans[0])), self.dispatcher, plans)

    def _work_left(self) -> Work:
        observations = max(self._expected.observations - self.state.observations, 0)
        evaluations = self._expected.evaluations - self.state.evaluations
        if self.plans.distance is not None:
            # The state counts each residual as an evaluation, and `Work` does not.
            evaluations -= observations
        return Work(max(evaluations, 1), observations)

    def _schedule(self) -> ShotSchedule:
        period = self.periods.name(self.state.evaluations)
        return ShotSchedule(
            forecast=self._forecast(self.plans.recurring()),
            dispatcher=self.dispatcher,
            work=self._work_left(),
            is_calibrated=period in self.state.calibration_shots,
            fewest_evaluations=self.workload.fewest_evaluations,
        )

    def _forecast(self, plans: RecurringPlans) -> Forecast:
        options = self.options
        periods = self.periods
        if self.workload.is_changing:
            # The plans to come are priced like calibrating this one again and again.
            refresh = min(options.refresh or PLAN_LIFE, PLAN_LIFE)
            options = dataclasses.replace(options, refresh=refresh)
        return Forecast(
            options=options,
            plans=plans,
            mitigator=periods.preview(periods.name(self.state.evaluations)),
            later_mitigator=lambda: periods.preview(""),
            shares=self.shares,
        )
