"""A sampled backend at work on one run: its calibration, its variances and its spending."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import BackendSession, Evaluator, Observables, State, Usage, Workload
from vqs_cirq.backend.regularised import inversion_of
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.scheduler.allowance import Allowance, shots_for_states
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.estimation.estimates import Estimate, Estimator
from vqs_cirq.scheduler.forecast import OBSERVABLE_SHARE, Forecast, RunPlans, Work
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.samplers import is_noisy
from vqs_cirq.scheduler.jobs.streams import stream
from vqs_cirq.scheduler.ledger import Ledger
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.sweeps import Request, Sweeps, fewest_shots
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.plans import Equipment, Plans
from vqs_cirq.support.errors import SamplerError, VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.problem import Problem

# A pilot run gives each circuit enough shots to know its variance to about 5%.
_PILOT, _PILOT_SHOTS = "pilot", 1000
# However loose the target, a circuit keeps enough shots for an error bar.
_FEWEST_TARGET_SHOTS = 100
# A target error alone never commits an evaluation to more than this.
_MOST_SHOTS = 1e9
# About how many evaluations one plan serves, where the problem changes under way.
_PLAN_LIFE = 4

# The parameter values and the time.
Instant = tuple[np.ndarray, float]


class Session(BackendSession):
    """Evaluations that follow one another, and may learn from the ones before."""

    def __init__(
        self,
        options: SamplingOptions,
        equipment: Equipment,
        dispatcher: Dispatcher,
        workload: Workload,
        latest: Callable[[], Equipment],
    ) -> None:
        self.options, self.dispatcher, self.workload = options, dispatcher, workload
        self._equipment, self._latest = equipment, latest
        self.ledger = Ledger()
        self.learns = options.allocation == "auto"
        # The counts that the ledger should reach by the end of the run.
        self._expected = (float(workload.evaluations), float(workload.observations))
        self._problem: Problem | None = None
        self._observed: tuple[Observables, bool] | None = None
        self._mitigators: dict[str, Mitigator] = {}
        self._observation_plans: dict[tuple, tuple[Plan, Formula]] = {}

    @property
    def plans(self) -> Plans:
        """For the device as it is now."""
        return self._equipment.plans

    def evaluator(self, problem: Problem, account: str = "equation") -> Evaluator:
        """The evaluator of `problem`, whose shots go to `account`."""
        if account == "equation":
            self._problem = problem
            self._check_circuits(self.plans.equation(problem)[0])
        return _SessionEvaluator(self, problem, account)

    def check(self, problem: Problem, observables: Observables, flow: bool) -> None:
        """Compile all that the run will measure, and refuse now what it cannot run or pay for."""
        self._problem, self._observed = problem, (observables, flow)
        allowance = self._allowance()
        for plan in filter(None, allowance.forecast.plans):
            self._check_circuits(plan)
        observed = self._observation_plan(problem, observables, flow)[0]
        shots = allowance.forecast.observable_shots(observed, 0, allowance.work)
        allocation.allocate(shots, np.ones(len(observed.natives)), self._fewest_shots)
        allowance.check()

    def _check_circuits(self, plan: Plan) -> None:
        names = self.options.mitigation
        Sweeps(plan, named(automatic(plan.gate) if names is None else names), Rows()).check()

    @property
    def _fewest_shots(self) -> int:
        return fewest_shots(named(self.options.mitigation or frozenset()))

    def forecast(self) -> dict[str, Usage]:
        """What each part of the checked run would cost on a noisy processor."""
        allowance = self._allowance()
        return allowance.forecast.parts(*allowance.schedule())

    def expect(self, evaluations: float, observations: float) -> None:
        """Spread what is left of the budgets over these."""
        self._expected = (
            self.ledger.evaluations + evaluations,
            self.ledger.observations + observations,
        )

    def expect_at_least(self, evaluations: float) -> None:
        """Of the equation itself."""
        more = max(evaluations - self._work().evaluations, 0)
        self._expected = (self._expected[0] + more, self._expected[1])

    def affordable_evaluations(self) -> float:
        """How many more evaluations the budgets could pay for, at the fewest useful shots."""
        return self._allowance().affordable_evaluations()

    def _has_distance(self) -> bool:
        return bool(
            self._problem and self._observed and self._observed[1] and self._problem.distance
        )

    def _work(self) -> Work:
        observations = max(self._expected[1] - self.ledger.observations, 0)
        evaluations = self._expected[0] - self.ledger.evaluations
        return Work(max(evaluations - observations * self._has_distance(), 1), observations)

    def _allowance(self) -> Allowance:
        problem, options, ledger = self._problem, self.options, self.ledger
        assert problem is not None
        plans = RunPlans(self.plans.equation(problem)[0])
        if self._has_distance():
            assert problem.distance is not None
            plans = plans._replace(distance=self.plans.equation(problem.distance)[0])
        if self._observed:
            plans = plans._replace(observed=self._observation_plan(problem, *self._observed)[0])
            if options.time_budget:
                plans = plans._replace(
                    bare=self._observation_plan(problem, self._observed[0], False)[0]
                )
        is_calibrated = self._period(ledger.evaluations) in ledger.calibration_shots
        fewest = self.workload.fewest_evaluations
        return Allowance(
            self._forecast(plans), self.dispatcher, self._work(), is_calibrated, fewest
        )

    def _forecast(self, plans: RunPlans) -> Forecast:
        period = self._period(self.ledger.evaluations)
        mitigator = self._mitigators.get(period) or self._new_mitigator(period)
        options = self.options
        if self.workload.is_changing:
            # The plans to come are priced like calibrating this one again and again.
            refresh = min(options.refresh or _PLAN_LIFE, _PLAN_LIFE)
            options = dataclasses.replace(options, refresh=refresh)
        return Forecast(options, plans, mitigator, lambda: self._new_mitigator(""), self._shares)

    def shots_by_use(self) -> dict[str, int]:
        """The shots of each account so far."""
        return dict(self.dispatcher.spent)

    def provenance(self) -> dict[str, Any]:
        """What a result records beyond the settings that a checkpoint must match."""
        dispatcher, snapshots = self.dispatcher, self.ledger.snapshots
        kept = 1 - self.ledger.discarded / max(self.ledger.averaged, 1)
        seed = getattr(dispatcher.sampler, "seed", None)
        plan = self.plans.equation(self._problem)[0] if self._problem else None
        return {
            "sampler": type(dispatcher.sampler).__name__,
            "sampler_seed": int(seed) if isinstance(seed, int | np.integer) else None,
            "mitigation_used": self.ledger.mitigation,
            "budget": self.options.budget,
            "time_budget": self.options.time_budget,
            "processor_seconds": dispatcher.seconds,
            "layout": encode_layout(plan.layout if plan else {}),
            "circuits": len(plan.natives) if plan else 0,
            "two_qubit_gates": max((len(n.shape.pairs) for n in plan.natives), default=0)
            if plan
            else 0,
            **({"share_kept": kept} if "symmetry" in self.ledger.mitigation else {}),
            **({"snapshots": snapshots} if snapshots else {}),
            **dispatcher.journal.provenance(),
        }

    def state(self) -> dict[str, Any]:
        """Plain data from which `restore` goes on."""
        return self.dispatcher.state() | dataclasses.asdict(self.ledger)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self.dispatcher.restore(state)
        self.ledger = Ledger.restored(state)

    def follow_device(self) -> bool:
        """If the processor has another snapshot now, go over to it: compile and calibrate again."""
        latest, snapshots = self._latest(), self.ledger.snapshots
        is_new = latest.snapshot != self._equipment.snapshot
        if is_new:
            self._equipment, self.dispatcher.sampler = latest, latest.sampler
            self._observation_plans.clear()
            for plan in filter(None, self._allowance().forecast.plans if self._problem else ()):
                self._check_circuits(plan)
        if latest.snapshot and snapshots[-1:] != [latest.snapshot]:
            snapshots.append(latest.snapshot)
        return is_new

    def equation(self, problem: Problem, values: np.ndarray, time: float, kind: str) -> Equation:
        """The measured system. `kind` is the account that its shots go to."""
        options, ledger = self.options, self.ledger
        plan, formula = self.plans.equation(problem)
        count = len(plan.natives)
        if len(ledger.variances.get(plan.problem, ())) != count:
            # A run may have compiled other circuits, for a device that has changed.
            ledger.variances.pop(plan.problem, None)
        if options.target_error and count and plan.problem not in ledger.variances:
            pilot = min(_PILOT_SHOTS * count, self._allowed_shots(plan, kind))
            # With a calibration of its own: one of this size would limit the evaluations to come.
            self._equation(_PILOT, _PILOT, plan, formula, (values, time), pilot)
        shots = self._allowed_shots(plan, kind)
        if options.target_error and count:
            variances = np.array(ledger.variances[plan.problem])
            needed = allocation.shots_for_error(options.target_error, variances, self._shares(plan))
            shots = min(shots, max(needed, _FEWEST_TARGET_SHOTS * count))
            if shots > _MOST_SHOTS and not (options.shots or options.budget or options.time_budget):
                raise VqsError(
                    f"The target error needs {int(shots):,} shots an evaluation. Raise it, or give "
                    "shots or budget to say how many may be spent."
                )
        ledger.shots = shots if count else _PILOT_SHOTS
        period = self._period(ledger.evaluations)
        equation = self._equation(kind, period, plan, formula, (values, time), ledger.shots)
        ledger.evaluations += 1
        return equation

    def _allowed_shots(self, plan: Plan, kind: str) -> float:
        """The most shots that one evaluation may take, for the budgets to last."""
        allowance = self._allowance()
        if kind == "residual" and self.ledger.shots and not self.options.target_error:
            # They were set aside with those of the evaluation before.
            return allowance.fitted(plan, min(self.ledger.shots, self.dispatcher.remaining))
        return allowance.schedule()[1]

    def observe(
        self,
        problem: Problem,
        point: Instant,
        observables: Mapping[str, WiredOperator],
        flow: bool,
    ) -> Observation:
        """Observables and the residual's constant, from circuits and shots of their own."""
        plan, formula = self._observation_plan(problem, observables, flow)
        allowance = self._allowance()
        work, allowed = allowance.schedule()
        beside = self.ledger.shots or allowed
        if not math.isfinite(beside):
            beside = _PILOT_SHOTS * len(plan.natives) / OBSERVABLE_SHARE
        shots = allowance.fitted(plan, allowance.forecast.observable_shots(plan, beside, work))
        name = f"observables-{self.ledger.observations}"
        # An output time belongs with the evaluation just before it.
        period = self._period(self.ledger.evaluations - 1)
        _, estimates = self._measure(name, period, plan, formula, point, shots, OBSERVABLE_SHARE)
        self.ledger.observations += 1
        return _observation(estimates)

    def measure(self, states: Sequence[State], observables: Observables) -> Iterator[Observation]:
        """Each state gets the shots of an evaluation, or its share of the budgets."""
        for number, (_, values, time) in enumerate(states):
            self.follow_device()
            ahead = [self._state_plan(state.problem, observables) for state in states[number:]]
            (plan, formula), plans = ahead[0], [plan for plan, _ in ahead]
            shots = shots_for_states(self._forecast(RunPlans(plan)), self.dispatcher, plans)
            name, period = f"observables-{number}", self._period(number)
            _, estimates = self._measure(name, period, plan, formula, (values, time), shots)
            self.ledger.evaluations += 1
            yield _observation(estimates)

    def circuits(self, state: State, observables: Observables) -> list[cirq.Circuit]:
        """The native circuits that `measure` runs for the state, before any mitigation."""
        return self._state_plan(state.problem, observables)[0].circuits(state.values)

    def _state_plan(self, problem: Problem, observables: Observables) -> tuple[Plan, Formula]:
        key = (problem, tuple(observables.values()))
        if key not in self._observation_plans:
            self._observation_plans[key] = self.plans.states(*key)
            self._check_circuits(self._observation_plans[key][0])
        return self._observation_plans[key]

    def _observation_plan(
        self, problem: Problem, observables: Observables, flow: bool
    ) -> tuple[Plan, Formula]:
        key = (problem, tuple(observables.values()), flow)
        if key not in self._observation_plans:
            self._observation_plans[key] = self.plans.observation(*key)
        return self._observation_plans[key]

    def _period(self, evaluation: int) -> str:
        return self.ledger.period(evaluation, self.options.refresh)

    def _shares(self, plan: Plan) -> np.ndarray:
        known = self.ledger.variances.get(plan.problem, ()) if self.learns else ()
        count = len(plan.natives)
        return allocation.shares(np.array(known) if len(known) == count else None, count)

    def _equation(
        self, kind: str, period: str, plan: Plan, formula: Formula, point: Instant, shots: float
    ) -> Equation:
        name = f"{kind}-{self.ledger.evaluations}"
        estimator, estimates = self._measure(name, period, plan, formula, point, shots)
        matrix, vector, success = estimates
        equation = Equation(
            matrix.value,
            vector.value,
            matrix.error,
            vector.error,
            int(estimator.shots.sum()),
            float(success.value),
            (matrix.deviations, vector.deviations),
            formula.problem.scales(point[0]),
            formula.problem.centre(*point),
            self._mitigator(period).bias(plan, is_noisy(self.dispatcher.sampler)),
        )
        if plan.natives and (self.learns or self.options.target_error):
            self._learn(name, plan, estimator, inversion_of(equation, self.workload.step).loss)
        return equation

    def _learn(
        self, name: str, plan: Plan, estimator: Estimator, loss: Callable[..., np.ndarray]
    ) -> None:
        """Average what each circuit adds to `loss` into the ledger, for the shots to follow."""
        found = estimator.variances(loss, stream(self.options.seed, f"{name}-variances"))
        earlier = self.ledger.variances.get(plan.problem, ())
        mean = (found + earlier) / 2 if len(earlier) == len(found) else found
        self.ledger.variances[plan.problem] = mean.tolist()

    def _new_mitigator(self, period: str) -> Mitigator:
        options, ledger = self.options, self.ledger
        is_first = period in (_PILOT, self._period(0)) and len(ledger.snapshots) <= 1
        saved = options.calibration if is_first else None
        served = min(self.workload.evaluations, options.refresh or math.inf)
        if self.workload.is_changing:
            served = min(served, _PLAN_LIFE)
        if period == _PILOT or options.time_budget:
            served = min(served, 1 if period == _PILOT else self.workload.fewest_evaluations)
        return Mitigator(
            options.mitigation,
            saved,
            options.seed,
            period,
            ledger.calibration_evaluations.get(period, served),
            ledger.is_release_1,
        )

    def _mitigator(self, period: str) -> Mitigator:
        if period not in self._mitigators:
            if period != _PILOT:
                self._mitigators.clear()
            self._mitigators[period] = self._new_mitigator(period)
        return self._mitigators[period]

    def _measure(
        self,
        name: str,
        period: str,
        plan: Plan,
        formula: Formula,
        point: Instant,
        shots: float,
        share: float = 1,
    ) -> tuple[Estimator, list[Estimate]]:
        """The plan is calibrated for `share` of the shots with which `period` began."""
        options = self.options
        # Whatever is wrong with the input should show before a shot is spent.
        gates = plan.binder(plan.angles(point[0])[0])
        weights = self._shares(plan)
        allocation.allocate(shots, weights, self._fewest_shots)

        mitigator = self._mitigator(period)
        size = self.ledger.calibration_shots.setdefault(period, shots)
        self.ledger.calibration_evaluations[period] = mitigator.evaluations
        sweeps = mitigator.sweeps(self.dispatcher, plan, size * share)
        used = (mitigation.name for mitigation in sweeps.mitigations)
        self.ledger.mitigation = sorted({*self.ledger.mitigation, *(mitigator.names or ()), *used})

        each = allocation.allocate(shots, weights, fewest_shots(sweeps.mitigations))
        requests = [Request(k, gates[:, n.slots], each[k]) for k, n in enumerate(plan.natives)]
        generator = stream(options.seed, name)
        means = sweeps.run(self.dispatcher, name, requests, generator)
        if any(mitigation.name == "symmetry" for mitigation in sweeps.mitigations):
            self.ledger.averaged += sum(own.shots for own in means)
            self.ledger.discarded += sum(own.discarded for own in means)
        estimator = Estimator(plan, formula, point, means)
        return estimator, estimator.estimates(generator)


def _observation(estimates: Sequence[Estimate]) -> Observation:
    values, flow, energy, success = estimates
    numbers = map(float, (flow.value, flow.error, energy.value, success.value))
    return Observation(values.value, values.error, *numbers)


@dataclasses.dataclass(frozen=True)
class _SessionEvaluator:
    """A session, bound to one problem."""

    session: Session
    problem: Problem
    kind: str

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """The system at these parameter values."""
        self.session.follow_device()
        return self._measured(self.session.equation, values, time, self.kind)

    def observe(
        self, values: np.ndarray, time: float, observables: Mapping[str, WiredOperator], flow: bool
    ) -> Observation:
        """The observables and, if `flow` is set, what the residual needs."""
        return self._measured(self.session.observe, (values, time), observables, flow)

    def _measured(self, measure: Callable[..., Any], *arguments: Any) -> Any:
        """Jobs fail when their snapshot is withdrawn, and are then made anew for the next."""
        try:
            return measure(self.problem, *arguments)
        except SamplerError:
            if not self.session.follow_device():
                raise
        return measure(self.problem, *arguments)
