"""A sampled backend does the work of one run here: it makes jobs, runs them and analyses them."""

from __future__ import annotations

import contextlib
import dataclasses
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Evaluator, Observables, Query, Session, Usage, Workload
from vqs_cirq.backend.regularised import inversion_of
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.synthesis.free_angles import with_free_angles
from vqs_cirq.scheduler.budget.forecast import OBSERVABLE_SHARE
from vqs_cirq.scheduler.budget.shot_budget import PILOT_SHOTS, ShotBudget
from vqs_cirq.scheduler.budget.simulation_time import announce_run
from vqs_cirq.scheduler.checks.watch import Watch
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.samplers import is_noisy, seed_of
from vqs_cirq.scheduler.jobs.sizes import MOST_JOBS, check_jobs, check_shots
from vqs_cirq.scheduler.measurement import Analysis, Measurement
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps, fewest_shots
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.periods import PILOT, Periods
from vqs_cirq.scheduler.run_plans import RunPlans
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.digests import stream
from vqs_cirq.support.errors import AnsatzWarning, JobsPending, SamplerError, warn
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.problem import Problem

# The parameter values and the time.
Instant = tuple[np.ndarray, float]

_UNKNOWN_DAMPING = (
    "The damping of some readings is not known: their light cones are too wide, or their strings "
    "too long, for circuits with known answers. Their values may be far too small, and their error "
    "bars are widened to say so. Use a shallower circuit, or observables on fewer qubits."
)


class SampledSession(Session):
    """A session on a sampler makes one evaluation after another, and learns from each."""

    budget: ShotBudget

    def __init__(
        self, options: SamplingOptions, plans: RunPlans, dispatcher: Dispatcher, workload: Workload
    ) -> None:
        self.options, self.plans, self.dispatcher = options, plans, dispatcher
        self._state, self._step = SessionState(), workload.step
        rows = Rows(is_batched=dispatcher.is_batched)
        self.periods = Periods(options, self._state, workload, rows)
        self._sized: weakref.WeakKeyDictionary[Plan, float] = weakref.WeakKeyDictionary()
        self._is_announced = False
        self._watch = Watch(self._state, dispatcher)
        self.budget = ShotBudget(options, workload, self._state, dispatcher, plans, self.periods)

    def evaluator(self, problem: Problem, account: str = "equation") -> Evaluator:
        if account == "equation":
            self.plans.problem = problem
            self.plans.check(self.plans.equation(problem)[0])
        return _SessionEvaluator(self, problem, account)

    def check(self, problem: Problem, observables: Observables, squared_speed: bool) -> None:
        self.plans.problem, self.plans.observed = problem, (observables, squared_speed)
        self.plans.check(*self.plans.recurring())
        self.budget.check(self.plans.observation(problem, observables, squared_speed)[0])

    def start_afresh(self) -> None:
        """Forget what was spent and learnt, but keep the calibration, for another single call."""
        self.dispatcher.spent.clear()
        self.dispatcher.seconds = 0
        self._state.variances.clear()
        self._state.unknown_damping = False
        self._sized.clear()
        self._is_announced = False
        self.budget.learns = self.options.allocation == "auto" and bool(self.options.target_error)

    def shots_by_use(self) -> dict[str, int]:
        return dict(self.dispatcher.spent)

    def provenance(self) -> dict[str, Any]:
        dispatcher, state, problem = self.dispatcher, self._state, self.plans.problem
        plan = self.plans.equation(problem)[0] if problem else None
        natives = plan.natives if plan else ()
        return {
            "sampler": type(dispatcher.sampler).__name__,
            "sampler_seed": seed_of(dispatcher.sampler),
            "mitigation_used": state.mitigation,
            "budget": self.options.budget,
            "time_budget": self.options.time_budget,
            "processor_seconds": dispatcher.seconds * dispatcher.slowness,
            "layout": encode_layout(plan.layout if plan else {}),
            "circuits": len(natives),
            "two_qubit_gates": max((len(native.shape.pairs) for native in natives), default=0),
            **({"share_kept": 1 - state.discarded / state.averaged} if state.averaged else {}),
            **({"recalibrations": state.recalibrations} if state.recalibrations else {}),
            **({"snapshots": state.snapshots} if state.snapshots else {}),
            **dispatcher.job_log.provenance(),
        }

    def warnings(self) -> tuple[str, ...]:
        return (*self._watch.warnings(), *[_UNKNOWN_DAMPING] * self._state.unknown_damping)

    def state(self) -> dict[str, Any]:
        return self.dispatcher.state() | dataclasses.asdict(self._state)

    def restore(self, state: Mapping[str, Any]) -> None:
        self.dispatcher.restore(state)
        self._state.restore(state)

    def follow_device(self) -> bool:
        """Compile and calibrate again if the processor has another snapshot, and tell if so."""
        if is_new := self.plans.follow_device():
            self.dispatcher.sampler = self.plans.hardware.sampler
        snapshot, seen = self.plans.hardware.snapshot, self._state.snapshots
        if snapshot and seen[-1:] != [snapshot]:
            seen.append(snapshot)
        return is_new

    def equation(self, problem: Problem, point: Instant, account: str) -> Equation:
        """Measure M and V, with shots that go to `account`."""
        state = self._state
        plan, _ = self.plans.equation(problem)
        if len(state.variances.get(plan.problem, ())) != len(plan.natives):
            # A run may have compiled other circuits, for a device that has changed.
            state.variances.pop(plan.problem, None)
        if self.options.target_error and plan.natives and plan.problem not in state.variances:
            pilot = min(PILOT_SHOTS * len(plan.natives), self.budget.allowed_shots(plan, account))
            self._equation(PILOT, PILOT, problem, point, pilot)
        period = self.periods.name(state.evaluations)
        if self.options.budget and self.plans.observed and not state.evaluations:
            # Only now can it be known whether calibration has to be paid for.
            self.periods.begun(period).look_for_noise(self.dispatcher, plan)
            self.budget.check_shots()
        state.shots = self.budget.equation_shots(plan, account)
        with self._counting("evaluations"):
            return self._equation(account, period, problem, point, state.shots)

    @contextlib.contextmanager
    def _counting(self, counter: str) -> Iterator[None]:
        """Count a measurement that is done, or pending: the next may then go out with it."""
        try:
            yield
        except JobsPending:
            vars(self._state)[counter] += 1
            raise
        vars(self._state)[counter] += 1

    def observe(
        self, problem: Problem, point: Instant, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Measure observables and the residual's constant, by circuits and shots of their own."""
        state = self._state
        plan, formula = self.plans.observation(problem, observables, squared_speed)
        name, shots = f"observables-{state.observations}", self.budget.observation_shots(plan)
        # An output time belongs with the evaluation just before it.
        period = self.periods.name(state.evaluations - 1)
        with self._counting("observations"):
            outcome = self._measure(name, period, plan, formula, point, shots, OBSERVABLE_SHARE)
        return _observation(outcome)

    def measure(self, queries: Sequence[Query]) -> Iterator[Observation]:
        queries = _with_free_angles(queries)
        pending = None
        for number, query in enumerate(queries):
            self.follow_device()
            plan, formula = self.plans.state(query)
            shots = self.budget.state_shots(self._plans_of(queries[number:]))
            point = (query.state.values, query.state.time)
            period = self.periods.name(number)
            try:
                with self._counting("evaluations"):
                    outcome = self._measure(
                        f"observables-{number}", period, plan, formula, point, shots
                    )
            except JobsPending as error:
                pending = error
            if not pending:
                yield _observation(outcome)
        if pending:
            raise pending

    def cost_of_measuring(self, queries: Sequence[Query]) -> dict[str, Usage]:
        return self.budget.forecast_for_states(self._plans_of(_with_free_angles(queries)))

    def circuits(self, query: Query) -> list[cirq.Circuit]:
        (free,) = _with_free_angles([query])
        plan, _ = self.plans.state(free)
        return plan.circuits(free.state.values)

    def _plans_of(self, queries: Sequence[Query]) -> list[Plan]:
        return [self.plans.state(query)[0] for query in queries]

    def _equation(
        self, account: str, period: str, problem: Problem, point: Instant, shots: float
    ) -> Equation:
        plan, formula = self.plans.equation(problem)
        name, variances = f"{account}-{self._state.evaluations}", self._state.variances
        outcome = self._measure(name, period, plan, formula, point, shots)
        (matrix, vector, success), estimator = outcome.estimates, outcome.estimator
        equation = Equation(
            matrix.value,
            vector.value,
            matrix.error,
            vector.error,
            outcome.shots,
            float(success.value),
            (matrix.deviations, vector.deviations),
            problem.scales(point[0]),
            problem.prior_mean(*point),
            outcome.bias,
        )
        if plan.natives and (self.budget.learns or self.options.target_error):
            # What each circuit adds to the error of θ̇ is averaged in, for the shots to follow.
            loss = inversion_of(equation, self._step).loss
            found = estimator.variances(loss, stream(self.options.seed, f"{name}-variances"))
            earlier = variances.get(plan.problem, ())
            mean = (found + earlier) / 2 if len(earlier) == len(found) else found
            variances[plan.problem] = mean.tolist()
        return equation

    def _measure(
        self,
        name: str,
        period: str,
        plan: Plan,
        formula: Formula,
        point: Instant,
        shots: float,
        share: float = 1,
    ) -> Analysis:
        """Measure the plan, which is calibrated for `share` of the shots that `period` began at."""
        state, weights = self._state, self.budget.shares(plan)
        # Whatever is wrong with the input should show before a shot is spent on calibration.
        gates = plan.binder(plan.angles(point[0])[0])
        allocation.allocate(shots, weights, self.options.fewest_shots)
        self._check_size(name, period, plan, shots)
        size = state.calibration_shots.setdefault(period, shots)
        mitigator, sweeps = self._calibrated(period, plan, size * share)

        each = allocation.allocate(shots, weights, fewest_shots(sweeps.mitigations))
        generator = stream(self.options.seed, name)
        sentinel = sweeps.sentinel(state.evaluations + state.observations)
        measurement = Measurement.of(sweeps, formula, point, gates, each, generator, sentinel)
        counts = self.dispatcher.run(name, measurement.jobs)
        for error in mitigator.pending.values():
            raise error
        measurement = measurement._replace(drift=self._watch.size(period))
        analysis = measurement.analysed(counts)
        is_out = self._watch.sees_change(period, mitigator, analysis.deviation)
        # A resumed run begins with an evaluation, and must find the period begun by one too.
        is_out = is_out and share == 1 and not name.startswith((PILOT, "residual"))
        if is_out and (renewed := self._renewed(period, plan, size * share)):
            # The new calibration is the nearer one in time, so it serves these counts too.
            measurement = measurement._replace(sweeps=renewed, drift=0.0)
            analysis = measurement.analysed(counts)
        elif (drift := self._watch.size(period)) > 2 * measurement.drift:
            measurement = measurement._replace(drift=drift)
            analysis = measurement.analysed(counts)
        if any(mitigation.discards for mitigation in sweeps.mitigations):
            state.averaged += sum(means.shots for means in analysis.means)
            state.discarded += sum(means.discarded for means in analysis.means)
        if not state.unknown_damping and any(found.is_doubted for found in analysis.estimates):
            state.unknown_damping = True
            warn(_UNKNOWN_DAMPING, AnsatzWarning)
        bias = mitigator.bias(plan, analysis.means, is_noisy(self.dispatcher.sampler))
        return analysis._replace(bias=bias + max(measurement.drift, state.largest_drift))

    def _check_size(self, name: str, period: str, plan: Plan, shots: float) -> None:
        """Refuse a measurement that is past a limit, and tell of a long run before it begins."""
        check_shots("shots or the budget", shots)
        # A target error asks for far more shots than its pilot run had.
        if shots < 2 * self._sized.get(plan, 0) or not plan.natives:
            return
        mitigator = self.periods.begun(period)
        if shots > MOST_JOBS:  # Fewer cannot make too many jobs.
            even = np.full((len(plan.natives), 1), shots / len(plan.natives))
            check_jobs(mitigator.expected_sweeps(plan).usage(even).jobs)
        workload = self.periods.workload
        count = workload.observations if name.startswith("observables") else workload.evaluations
        if not self._is_announced:
            self._is_announced = announce_run(
                self.dispatcher, mitigator, plan, shots, max(count, 1)
            )
        self._sized[plan] = shots

    def _calibrated(self, period: str, plan: Plan, shots: float) -> tuple[Mitigator, Sweeps]:
        state, mitigator = self._state, self.periods.begun(period)
        state.calibration_evaluations[period] = mitigator.evaluations
        sweeps = mitigator.sweeps(self.dispatcher, plan, shots)
        used = (mitigation.name for mitigation in sweeps.mitigations)
        state.mitigation = sorted({*state.mitigation, *(mitigator.names or ()), *used})
        return mitigator, sweeps

    def _renewed(self, period: str, plan: Plan, shots: float) -> Sweeps | None:
        """End the period and calibrate the plan again, if the budgets allow it."""
        state = self._state
        # The next period will last about as long as this one did.
        served = min(state.calibration_evaluations[period], len(state.sentinels))
        if not self._watch.affords(self.periods.fresh(served).usage([(plan, shots)])):
            return None
        size, state.recalibrations = state.calibration_shots[period], state.recalibrations + 1
        period = self.periods.name(state.evaluations)
        state.calibration_shots[period], state.calibration_evaluations[period] = size, served
        return self._calibrated(period, plan, shots)[1]


def _with_free_angles(queries: Sequence[Query]) -> list[Query]:
    return [Query(with_free_angles(state), observables) for state, observables in queries]


def _observation(analysis: Analysis) -> Observation:
    values, speed, energy, success = analysis.estimates
    return Observation(
        values=values.value,
        errors=values.error,
        squared_speed=float(speed.value),
        squared_speed_error=float(speed.error),
        energy=float(energy.value),
        success_probability=float(success.value),
        bias=analysis.bias,
    )


@dataclasses.dataclass(frozen=True)
class _SessionEvaluator:
    session: SampledSession
    problem: Problem
    account: str

    def equation(self, values: np.ndarray, time: float) -> Equation:
        self.session.follow_device()
        return self._measured(self.session.equation, (values, time), self.account)

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        return self._measured(self.session.observe, (values, time), observables, squared_speed)

    def _measured(self, measure: Callable[..., Any], *arguments: Any) -> Any:
        """Measure, and make the jobs anew for the next snapshot if theirs is withdrawn."""
        try:
            return measure(self.problem, *arguments)
        except SamplerError:
            if not self.session.follow_device():
                raise
        return measure(self.problem, *arguments)
