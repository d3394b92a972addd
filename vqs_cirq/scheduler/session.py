"""A sampled backend at work on one run: its calibration, its variances and its spending."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import BackendSession, Evaluator, Observables, Workload
from vqs_cirq.backend.regularised import inversion_of
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.estimation.estimates import Estimate, Estimator
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.samplers import is_noisy
from vqs_cirq.scheduler.jobs.streams import stream
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.mitigator import Mitigator
from vqs_cirq.scheduler.mitigation.sweeps import Request, fewest_shots
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.plans import Plans
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.problem import Problem

# Observables get this share of an evaluation's shots, unless the user says otherwise.
OBSERVABLE_SHARE = 0.25
# A pilot run gives each circuit enough shots to know its variance to about 5%.
_PILOT, _PILOT_SHOTS = "pilot", 1000
# However loose the target, or small the share, a circuit keeps enough shots for an error bar.
_FEWEST_TARGET_SHOTS, _FEWEST_OBSERVABLE_SHOTS = 100, 128
# Below this many times the fewest shots, more steps would add only noise.
_LEAST_USEFUL = 2
# A target error alone never commits an evaluation to more than this.
_MOST_SHOTS = 1e9
# What a calibration is taken to cost, in evaluations, when a budget is spread over a run.
_CALIBRATION_COST = 3

# The parameter values and the time.
Instant = tuple[np.ndarray, float]


@dataclasses.dataclass
class Ledger:
    """What a checkpoint has to keep of a session.

    Attributes:
        variances: For each problem, what a shot of each circuit adds to the error of θ̇.
        shots: The shots of the last evaluation, which observables follow.
        calibration_shots: The size for which each period was calibrated.
    """

    evaluations: int = 0
    observations: int = 0
    shots: float = 0
    mitigation: list[str] = dataclasses.field(default_factory=list)
    variances: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    calibration_shots: dict[str, float] = dataclasses.field(default_factory=dict)


class Session(BackendSession):
    """Evaluations that follow one another, and may learn from the ones before."""

    def __init__(
        self, options: SamplingOptions, plans: Plans, dispatcher: Dispatcher, workload: Workload
    ) -> None:
        self.options, self.plans, self.dispatcher = options, plans, dispatcher
        self.workload = workload
        self.ledger = Ledger()
        self.learns = options.allocation == "auto"
        # The counts that the ledger should reach by the end of the run.
        self._expected = (float(workload.evaluations), float(workload.observations))
        # What an evaluation and an observation take at the least.
        self._fewest_shots, self._fewest_observing = 1.0, 0.0
        self._layout: Mapping[cirq.Qid, cirq.Qid] = {}
        self._mitigators: dict[str, Mitigator] = {}
        self._observation_plans: dict[tuple, tuple[Plan, Formula]] = {}

    def evaluator(self, problem: Problem, account: str = "equation") -> Evaluator:
        """The evaluator of `problem`, whose shots go to `account`."""
        if account == "equation":
            self._layout = self.plans.equation(problem)[0].layout
        return _SessionEvaluator(self, problem, account)

    def check(self, problem: Problem, observables: Observables, flow: bool) -> None:
        """Compile all that the run will measure, and refuse now what it could not pay for."""
        options, plan = self.options, self.plans.equation(problem)[0]
        observed = self._observation_plan(problem, observables, flow)[0]
        names = automatic(plan.gate) if options.mitigation is None else options.mitigation
        each = _LEAST_USEFUL * fewest_shots(named(names)) * len(plan.natives)
        observing = options.observable_shots or _FEWEST_OBSERVABLE_SHOTS * len(observed.natives)
        self._fewest_shots, self._fewest_observing = each + 1, observing
        fewest = fewest_shots(named(options.mitigation or frozenset()))
        allocation.allocate(observing, np.ones(len(observed.natives)), fewest)

    def expect(self, evaluations: float, observations: float) -> None:
        """Spread what is left of the budget over these."""
        self._expected = (
            self.ledger.evaluations + evaluations,
            self.ledger.observations + observations,
        )

    def affordable_evaluations(self) -> float:
        """How many more evaluations the budget could pay for, at the fewest useful shots."""
        observations = max(self._expected[1] - self.ledger.observations, 0)
        return (
            self.dispatcher.remaining - observations * self._fewest_observing
        ) / self._fewest_shots

    def shots_by_use(self) -> dict[str, int]:
        """The shots of each account so far."""
        return dict(self.dispatcher.spent)

    def provenance(self) -> dict[str, Any]:
        """What a result records beyond the settings that a checkpoint must match."""
        sampler = self.dispatcher.sampler
        seed = getattr(sampler, "seed", None)
        return {
            "sampler": type(sampler).__name__,
            "sampler_seed": int(seed) if isinstance(seed, int | np.integer) else None,
            "mitigation_used": self.ledger.mitigation,
            "budget": self.options.budget,
            "layout": encode_layout(self._layout),
        }

    def state(self) -> dict[str, Any]:
        """Plain data from which `restore` goes on."""
        spending = {
            "spent": dict(self.dispatcher.spent),
            "counted": sorted(self.dispatcher.counted),
        }
        return spending | dataclasses.asdict(self.ledger)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self.dispatcher.spent = {kind: int(shots) for kind, shots in state["spent"].items()}
        self.dispatcher.counted = set(state["counted"])
        fields = {field.name: state[field.name] for field in dataclasses.fields(Ledger)}
        # These two name the stored jobs, so 3.0 must not stand for 3.
        counters: dict[str, Any] = {
            name: int(fields[name]) for name in ("evaluations", "observations")
        }
        self.ledger = Ledger(**fields | counters)

    def equation(self, problem: Problem, values: np.ndarray, time: float, kind: str) -> Equation:
        """The measured system. `kind` is the account that its shots go to."""
        options, ledger = self.options, self.ledger
        plan, formula = self.plans.equation(problem)
        count = len(plan.natives)
        if len(ledger.variances.get(plan.problem, ())) != count:
            # A resumed run may have compiled other circuits, for a device that has changed.
            ledger.variances.pop(plan.problem, None)
        if options.target_error and count and plan.problem not in ledger.variances:
            pilot = min(_PILOT_SHOTS * count, self.allowed_shots())
            # With a calibration of its own: one of this size would limit the evaluations to come.
            self._equation(_PILOT, _PILOT, plan, formula, (values, time), pilot)
        shots = self.allowed_shots()
        if options.target_error and count:
            variances = np.array(ledger.variances[plan.problem])
            needed = allocation.shots_for_error(options.target_error, variances, self._shares(plan))
            shots = min(shots, max(needed, _FEWEST_TARGET_SHOTS * count))
            if shots > _MOST_SHOTS and not (options.shots or options.budget):
                raise VqsError(
                    f"The target error needs {int(shots):,} shots an evaluation. Raise it, or give "
                    "shots or budget to say how many may be spent."
                )
        ledger.shots = shots if count else _PILOT_SHOTS
        period = self._period(ledger.evaluations)
        equation = self._equation(kind, period, plan, formula, (values, time), ledger.shots)
        ledger.evaluations += 1
        return equation

    def observe(
        self,
        problem: Problem,
        point: Instant,
        observables: Mapping[str, WiredOperator],
        flow: bool,
    ) -> Observation:
        """Observables and the residual's constant, from circuits and shots of their own."""
        plan, formula = self._observation_plan(problem, observables, flow)
        shots = self.observable_shots(plan, self.ledger.shots or self.allowed_shots())
        name = f"observables-{self.ledger.observations}"
        # An output time belongs with the evaluation just before it.
        period = self._period(self.ledger.evaluations - 1)
        _, estimates = self._measure(name, period, plan, formula, point, shots, OBSERVABLE_SHARE)
        values, norm, energy, success = estimates
        self.ledger.observations += 1
        numbers = map(float, (norm.value, norm.error, energy.value, success.value))
        return Observation(values.value, values.error, *numbers)

    def _observation_plan(
        self, problem: Problem, observables: Observables, flow: bool
    ) -> tuple[Plan, Formula]:
        key = (problem, tuple(observables.values()), flow)
        if key not in self._observation_plans:
            self._observation_plans[key] = self.plans.observation(*key)
        return self._observation_plans[key]

    def observable_shots(self, plan: Plan, shots: float) -> float:
        """The shots of an output time's `plan`, beside evaluations of `shots`."""
        share = (
            OBSERVABLE_SHARE * shots if math.isfinite(shots) else _PILOT_SHOTS * len(plan.natives)
        )
        return self.options.observable_shots or max(
            share, _FEWEST_OBSERVABLE_SHOTS * len(plan.natives)
        )

    def allowed_shots(self) -> float:
        """The most shots that one evaluation may take: `shots`, or fewer for the budget to last."""
        options, ledger = self.options, self.ledger
        evaluations = max(self._expected[0] - ledger.evaluations, 1)
        observations = max(self._expected[1] - ledger.observations, 0)
        calibrations = (evaluations - 1) // (options.refresh or math.inf)
        calibrations += self._period(ledger.evaluations) not in ledger.calibration_shots
        cost = evaluations + _CALIBRATION_COST * calibrations * (options.mitigation != frozenset())
        fixed = observations * (options.observable_shots or 0)
        cost += 0 if options.observable_shots else OBSERVABLE_SHARE * observations
        return min(options.shots or math.inf, (self.dispatcher.remaining - fixed) / cost)

    def _period(self, evaluation: int) -> str:
        """The name of the calibration that serves this evaluation."""
        return str(max(evaluation, 0) // self.options.refresh if self.options.refresh else 0)

    def _shares(self, plan: Plan) -> np.ndarray:
        known = self.ledger.variances.get(plan.problem) if self.learns else None
        return allocation.shares(None if known is None else np.array(known), len(plan.natives))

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
            generator = stream(self.options.seed, f"{name}-variances")
            found = estimator.variances(inversion_of(equation, self.workload.step).loss, generator)
            earlier = self.ledger.variances.get(plan.problem, found)
            self.ledger.variances[plan.problem] = ((found + earlier) / 2).tolist()
        return equation

    def _mitigator(self, period: str) -> Mitigator:
        if period not in self._mitigators:
            options = self.options
            saved = options.calibration if period in (_PILOT, self._period(0)) else None
            if period != _PILOT:
                self._mitigators.clear()
            self._mitigators[period] = Mitigator(options.mitigation, saved, options.seed, period)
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
        allocation.allocate(shots, weights, fewest_shots(named(options.mitigation or frozenset())))

        mitigator = self._mitigator(period)
        size = self.ledger.calibration_shots.setdefault(period, shots)
        sweeps = mitigator.sweeps(self.dispatcher, plan, size * share)
        self.ledger.mitigation = sorted(mitigator.names or ())

        each = allocation.allocate(shots, weights, fewest_shots(sweeps.mitigations))
        requests = [Request(k, gates[:, n.slots], each[k]) for k, n in enumerate(plan.natives)]
        generator = stream(options.seed, name)
        estimator = Estimator(
            plan, formula, point, sweeps.run(self.dispatcher, name, requests, generator)
        )
        return estimator, estimator.estimates(generator)


@dataclasses.dataclass(frozen=True)
class _SessionEvaluator:
    """A session, bound to one problem."""

    session: Session
    problem: Problem
    kind: str

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """The system at these parameter values."""
        return self.session.equation(self.problem, values, time, self.kind)

    def observe(
        self, values: np.ndarray, time: float, observables: Mapping[str, WiredOperator], flow: bool
    ) -> Observation:
        """The observables and, if `flow` is set, what the residual needs."""
        return self.session.observe(self.problem, (values, time), observables, flow)
