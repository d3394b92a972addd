"""One run of a sampled backend: what it measures, under which names, and with how many shots.

Each measurement takes three steps. `RunPlans` compiles its plan, `ShotBudget` decides its shots,
and `PlanMeasurer` runs it on the sampler and analyses the counts. The session numbers the
measurements, so that a resumed run finds its stored jobs again.

Where jobs wait in a queue, measurements are first made on trial: their jobs are sent, nothing is
waited for, and the session forgets it all. The real measurements then find those jobs under way.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import cirq
import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Evaluator, Observables, Query, Session, Usage, Workload
from vqs_cirq.backend.regularised import inversion_of
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.synthesis.free_angles import with_free_angles
from vqs_cirq.hardware.runtime import Untimed
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.state import State
from vqs_cirq.scheduler import raw_shots
from vqs_cirq.scheduler.budget.forecast import OBSERVABLE_SHARE
from vqs_cirq.scheduler.budget.shot_budget import PILOT_SHOTS, ShotBudget
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.samplers import is_noisy, seed_of
from vqs_cirq.scheduler.jobs.sizes import check_shots
from vqs_cirq.scheduler.measurement import Analysis
from vqs_cirq.scheduler.measurer import AllJobsOut, Instant, PlanMeasurer
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.periods import PILOT, Periods
from vqs_cirq.scheduler.run_plans import RunPlans
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.digests import stream
from vqs_cirq.support.errors import InputWarning, JobsPending, SamplerError, warn
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.problem import Problem

_Outcome = TypeVar("_Outcome")


class SampledSession(Session):
    """A run on a sampler, which makes one measurement after another and learns from each."""

    budget: ShotBudget

    def __init__(
        self, options: SamplingOptions, plans: RunPlans, dispatcher: Dispatcher, workload: Workload
    ) -> None:
        self.options = options
        self.plans = plans
        self.dispatcher = dispatcher
        self._state = SessionState()
        self._time_step = workload.step
        self._may_stop_early = workload.may_stop_early
        # Whether a measurement on trial has stopped short of its last jobs.
        self._is_stalled = False
        if not workload.plans_states:
            plans.together = None
        if workload.keeps_layout and workload.jobs:
            plans.layout_file = workload.jobs / "layout.json"
        # For each state, the same one by the circuit that is compiled.
        self._free_states: dict[State, State] = {}
        rows = Rows(
            is_batched=dispatcher.is_batched,
            twirls_through_echoes=workload.twirls_through_echoes,
            is_billed=dispatcher.limits.tariff.bills_rows,
        )
        self.periods = Periods(
            options=options,
            state=self._state,
            workload=workload,
            rows=rows,
            says_noisy=bool(is_noisy(dispatcher.sampler)),
        )
        self._measurer = PlanMeasurer(options, self._state, dispatcher, self.periods)
        self.budget = ShotBudget(
            options=options,
            workload=workload,
            state=self._state,
            dispatcher=dispatcher,
            plans=plans,
            periods=self.periods,
        )

    def send_ahead(self, request: Callable[[], object]) -> None:
        if not self.dispatcher.is_sending_ahead:
            self.budget.measure_speed()
        self.dispatcher.send_ahead(functools.partial(self._try_out, request))

    def _try_out(self, request: Callable[[], object]) -> bool:
        """Make measurements on trial, and return whether all their jobs could be made."""
        state = dataclasses.asdict(self._state)
        choices = list(self._measurer.choices)
        self._is_stalled = False
        try:
            with self.periods.on_trial(), contextlib.suppress(JobsPending):
                request()
        finally:
            self._state.restore(state)
            self._measurer.choices = choices
        return not self._is_stalled

    def run_measurement(self, measure: Callable[[], _Outcome]) -> _Outcome:
        """Return what `measure` does. In a queue, its jobs wait beside those of its calibration."""
        dispatcher = self.dispatcher
        if not dispatcher.is_sending_ahead:
            if not dispatcher.has_jobs_ahead:
                self.send_ahead(functools.partial(self.run_measurement, measure))
            with dispatcher.reporting_jobs_under_way():
                return measure()
        if self._is_stalled:
            # What the stalled one will spend is not known, so neither are this one's shots.
            raise JobsPending("An earlier measurement waits for its calibration.")
        try:
            return measure()
        except JobsPending as pending:
            self._is_stalled = not isinstance(pending, AllJobsOut)
            raise

    # States, with no equation of motion.

    def expect(self, queries: Sequence[Query]) -> None:
        if self.plans.together is not None:
            self.plans.together = self._with_free_angles(queries)

    def measure(self, queries: Sequence[Query]) -> Iterator[Observation]:
        """Yield the observables of each state in turn.

        Raises:
            JobsPending: If an offline sampler lacks some counts. The jobs of all later states are
                made first, so that they can go out together.
        """
        self.expect(queries)
        queries = self._with_free_angles(queries)
        if queries and self.dispatcher.reserved_seconds:
            # A budget that is too short is refused before the processor's speed is paid for.
            self.follow_device()
            self.budget.state_shots(self._plans_of(queries))
        # A time budget learns from each state's jobs, and a callback may not want the later states.
        is_together = self.dispatcher.has_queue and not (
            self.options.time_budget or self._may_stop_early
        )
        observations = functools.partial(self._measure_states, queries, is_together)
        if is_together:
            self.send_ahead(lambda: list(observations()))
        yield from observations()

    def _measure_states(self, queries: Sequence[Query], is_together: bool) -> Iterator[Observation]:
        pending = None
        for number, query in enumerate(queries):
            later = queries[number + 1 :]
            measure = functools.partial(self._measure_state, query, number, later, is_together)
            try:
                observation = self.run_measurement(measure)
            except JobsPending as error:
                pending = error
            if pending is None:
                yield observation
        if pending is not None:
            raise pending

    def _measure_state(
        self, query: Query, number: int, later: Sequence[Query], is_together: bool
    ) -> Observation:
        """Measure one state, and leave enough of the budgets for the `later` ones."""
        self.follow_device()
        plan, formula = self.plans.state(query)
        state_shots = functools.partial(self.budget.state_shots, [plan, *self._plans_of(later)])
        shots = state_shots()
        with self._counting("evaluations"):
            analysis = self._measurer.measure(
                plan,
                formula,
                (query.state.values, query.state.time),
                name=f"observables-{number}",
                period=self.periods.name(number),
                shots=shots,
                circuit_shares=self.budget.shares(plan),
                # A new calibration would change the later states' jobs, which are paid for.
                may_recalibrate=not (is_together and later),
                observables=list(query.observables),
                affordable_shots=state_shots,
            )
        return _observation_of(analysis)

    def cost_of_measuring(self, queries: Sequence[Query]) -> dict[str, Usage]:
        self.expect(queries)
        return self.budget.forecast_for_states(self._plans_of(self._with_free_angles(queries)))

    def circuits(self, query: Query) -> list[cirq.Circuit]:
        (free_query,) = self._with_free_angles([query])
        plan, _ = self.plans.state(free_query)
        return plan.circuits(free_query.state.values)

    def _plans_of(self, queries: Sequence[Query]) -> list[Plan]:
        return [self.plans.state(query)[0] for query in queries]

    def _with_free_angles(self, queries: Sequence[Query]) -> list[Query]:
        if self.plans.together is None:
            return list(queries)
        return [Query(self._free_state(state), observables) for state, observables in queries]

    def _free_state(self, state: State) -> State:
        if state not in self._free_states:
            gate = self.plans.hardware.plans.target.gate
            tick_ns = getattr(self.dispatcher.sampler, "tick_ns", None)
            self._free_states[state] = with_free_angles(state, gate, tick_ns)
        return self._free_states[state]

    def sample(
        self, state: State, basis: Pauli, shots: int, generator: np.random.Generator
    ) -> np.ndarray:
        if self.options.mitigation:
            warn(
                "mitigation has no effect on sample, whose bits are raw. Use postselect=True to "
                "check the state's charges, or measure for mitigated values.",
                InputWarning,
            )
        self.follow_device()
        state = self._free_state(state)
        plan = self.plans.raw_shots(state, basis)
        return raw_shots.run_shots(self.dispatcher, plan, state, shots, generator)

    def cost_of_sampling(self, state: State, basis: Pauli, shots: int) -> dict[str, Usage]:
        plan = self.plans.raw_shots(self._free_state(state), basis)
        return {raw_shots.ACCOUNT: raw_shots.usage_of_shots(plan, shots)}

    # An equation of motion, and the observables along its solution.

    def evaluator(self, problem: Problem, account: str = "equation") -> Evaluator:
        if account == "equation":
            self.plans.problem = problem
            plan, _ = self.plans.equation(problem)
            self.plans.check(plan)
            self.budget.check_time_for_one_evaluation(plan)
        return _SessionEvaluator(self, problem, account)

    def check(self, problem: Problem, observables: Observables, squared_speed: bool) -> None:
        self.plans.problem = problem
        self.plans.observed = (observables, squared_speed)
        self.plans.check(*self.plans.recurring())
        observation_plan, _ = self.plans.observation(problem, observables, squared_speed)
        self.budget.check(observation_plan)

    def equation(self, problem: Problem, point: Instant, account: str) -> Equation:
        """Measure M and V, with shots that go to `account`."""
        state = self._state
        plan, _ = self.plans.equation(problem)
        if len(state.variances.get(plan.problem, ())) != len(plan.natives):
            # A run may have compiled other circuits, for a device that has changed.
            state.variances.pop(plan.problem, None)
        is_single = self.budget.is_for_one_evaluation(plan)
        if is_single:
            self.budget.check_shots()
        if self.options.target_error and plan.natives and plan.problem not in state.variances:
            # The shots for a target error follow from variances, which a pilot run estimates.
            shots = min(PILOT_SHOTS * len(plan.natives), self.budget.allowed_shots(plan, account))
            try:
                self._measure_equation(problem, point, account=PILOT, period=PILOT, shots=shots)
            except AllJobsOut as pending:
                raise JobsPending("The shots depend on the pilot run.") from pending

        period = self.periods.name(state.evaluations)
        if self.options.budget and self.plans.observed and not state.evaluations:
            # Only now can it be known whether calibration has to be paid for.
            self.periods.begin_period(period).look_for_noise(self.dispatcher, plan)
            self.budget.check_shots()
        state.shots = self.budget.equation_shots(plan, account)
        if is_single:
            check_shots("shots or the budget", state.shots)
            self.periods.begin_period(period).look_for_noise(self.dispatcher, plan)
            state.shots = self.budget.fit_evaluation(plan, state.shots, period)
        with self._counting("evaluations"):
            return self._measure_equation(
                problem, point, account=account, period=period, shots=state.shots
            )

    def _measure_equation(
        self, problem: Problem, point: Instant, *, account: str, period: str, shots: float
    ) -> Equation:
        plan, formula = self.plans.equation(problem)
        name = f"{account}-{self._state.evaluations}"
        analysis = self._measurer.measure(
            plan,
            formula,
            point,
            name=name,
            period=period,
            shots=shots,
            circuit_shares=self.budget.shares(plan),
            # A resumed run begins with an evaluation, and must find the period begun by one too.
            may_recalibrate=account not in (PILOT, "residual"),
            affordable_shots=lambda: self.budget.shots_within_time(plan, shots),
        )
        equation = _equation_of(analysis, problem, point)
        if plan.natives and (self.budget.learns or self.options.target_error):
            self._learn_variances(plan, analysis, equation, name)
        return equation

    def _learn_variances(
        self, plan: Plan, analysis: Analysis, equation: Equation, name: str
    ) -> None:
        """Average in what each circuit adds to the error of θ̇, for later shots to follow."""
        loss = inversion_of(equation, self._time_step).loss
        generator = stream(self.options.seed, f"{name}-variances")
        variances = analysis.estimator.variances(loss, generator)
        earlier = self._state.variances.get(plan.problem, ())
        if len(earlier) == len(variances):
            variances = (variances + earlier) / 2
        self._state.variances[plan.problem] = variances.tolist()

    def observe(
        self, problem: Problem, point: Instant, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Measure the observables and the residual's constant, with separate circuits and shots."""
        state = self._state
        plan, formula = self.plans.observation(problem, observables, squared_speed)
        shots = self.budget.observation_shots(plan)
        with self._counting("observations"):
            analysis = self._measurer.measure(
                plan,
                formula,
                point,
                name=f"observables-{state.observations}",
                # An output time belongs with the evaluation just before it.
                period=self.periods.name(state.evaluations - 1),
                shots=shots,
                circuit_shares=self.budget.shares(plan),
                calibration_share=OBSERVABLE_SHARE,
                may_recalibrate=False,
                observables=list(observables),
                affordable_shots=lambda: self.budget.shots_within_time(plan, shots),
            )
        return _observation_of(analysis)

    # The records of the run.

    @contextlib.contextmanager
    def _counting(self, counter: str) -> Iterator[None]:
        """Count a measurement that is done, or pending: the next may then go out with it."""
        try:
            yield
        except JobsPending:
            vars(self._state)[counter] += 1
            raise
        vars(self._state)[counter] += 1

    def follow_device(self) -> bool:
        """Go over to the processor's newest snapshot, and return whether it is a new one.

        Plans are then compiled and calibrated again.
        """
        is_new = self.plans.follow_device()
        if is_new:
            self.dispatcher.sampler = self.plans.hardware.sampler
        snapshot = self.plans.hardware.snapshot
        if snapshot and self._state.snapshots[-1:] != [snapshot]:
            self._state.snapshots.append(snapshot)
        return is_new

    def start_afresh(self) -> None:
        """Forget what was spent and learnt, but keep the calibration, for another single call."""
        self.dispatcher.spent.clear()
        self.dispatcher.seconds = 0
        self._state.variances.clear()
        self._measurer.start_afresh()
        self.budget.learns = self.options.allocation == "auto" and bool(self.options.target_error)

    def shots_by_use(self) -> dict[str, int]:
        return dict(self.dispatcher.spent)

    def provenance(self) -> dict[str, Any]:
        dispatcher = self.dispatcher
        state = self._state
        problem = self.plans.problem
        plans = [self.plans.equation(problem)[0]] if problem else self.plans.of_states
        natives = [native for plan in plans for native in plan.natives]
        layout = {qubit: place for plan in plans for qubit, place in plan.layout.items()}
        seconds = dispatcher.seconds * dispatcher.slowness
        record: dict[str, Any] = {
            "sampler": type(dispatcher.sampler).__name__,
            "sampler_seed": seed_of(dispatcher.sampler),
            "mitigation_used": state.mitigation,
            "budget": self.options.budget,
            "time_budget": self.options.time_budget,
            "processor_seconds": None if isinstance(dispatcher.tariff, Untimed) else seconds,
            "layout": encode_layout(layout),
            "circuits": len(natives),
            "two_qubit_gates": max((len(native.shape.pairs) for native in natives), default=0),
        }
        if self._measurer.choices:
            record["mitigation_choices"] = self._measurer.choices
        if state.averaged:
            record["share_kept"] = 1 - state.discarded / state.averaged
        if state.recalibrations:
            record["recalibrations"] = state.recalibrations
        if state.snapshots:
            record["snapshots"] = state.snapshots
        record.update(dispatcher.job_log.provenance())
        return record

    def warnings(self) -> tuple[str, ...]:
        return self._measurer.warnings()

    def state(self) -> dict[str, Any]:
        return self.dispatcher.state() | dataclasses.asdict(self._state)

    def restore(self, state: Mapping[str, Any]) -> None:
        self.dispatcher.restore(state)
        self._state.restore(state)
        self.periods.paid = frozenset(self.dispatcher.counted)
        self.dispatcher.reserved_seconds = 0.0


def _equation_of(analysis: Analysis, problem: Problem, point: Instant) -> Equation:
    matrix, vector, success = analysis.estimates
    values, time = point
    return Equation(
        matrix=matrix.value,
        vector=vector.value,
        matrix_error=matrix.error,
        vector_error=vector.error,
        shots=analysis.shots,
        success_probability=float(success.value),
        deviations=(matrix.deviations, vector.deviations),
        scales=problem.scales(values),
        centre=problem.prior_mean(values, time),
        bias=analysis.bias,
    )


def _observation_of(analysis: Analysis) -> Observation:
    values, squared_speed, energy, success = analysis.estimates
    raw_values, raw_squared_speed, *_ = analysis.estimator.unmitigated()
    return Observation(
        values=values.value,
        errors=values.error,
        squared_speed=float(squared_speed.value),
        squared_speed_error=float(squared_speed.error),
        energy=float(energy.value),
        success_probability=float(success.value),
        bias=analysis.bias,
        unmitigated=raw_values,
        unmitigated_squared_speed=float(raw_squared_speed),
        extrapolation=analysis.extrapolation,
    )


@dataclasses.dataclass(frozen=True)
class _SessionEvaluator:
    """A session as the `Evaluator` of one problem, whose shots go to `account`."""

    session: SampledSession
    problem: Problem
    account: str

    def equation(self, values: np.ndarray, time: float) -> Equation:
        self.session.follow_device()
        return self._retry_on_new_snapshot(
            lambda: self.session.equation(self.problem, (values, time), self.account)
        )

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        return self._retry_on_new_snapshot(
            lambda: self.session.observe(self.problem, (values, time), observables, squared_speed)
        )

    def _retry_on_new_snapshot(self, measure: Callable[[], _Outcome]) -> _Outcome:
        """Measure, and make the jobs anew for the next snapshot if theirs is withdrawn."""
        try:
            return self.session.run_measurement(measure)
        except SamplerError:
            if not self.session.follow_device():
                raise
        return self.session.run_measurement(measure)
