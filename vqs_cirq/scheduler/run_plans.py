"""The plans that one run measures, compiled for the device as it is now."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from vqs_cirq.backend.protocol import Observables, Query
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.plans import Hardware
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.problem import Problem


class RecurringPlans(NamedTuple):
    """The plans that a run measures again and again.

    Attributes:
        equation: M and V of the equation of motion.
        distance: M and V of the residual, if they differ from the equation's.
        observed: The observables and the residual's constant.
        bare: The observables alone, for an output time with no evaluation.
    """

    equation: Plan
    distance: Plan | None = None
    observed: Plan | None = None
    bare: Plan | None = None


class RunPlans:
    """The plans of one run, each compiled once and checked against the device's limits.

    Attributes:
        hardware: The sampler and the snapshot that the run is on.
        problem: The problem whose equation is being measured.
        observed: Its observables, and whether the residual is measured with them.
    """

    def __init__(
        self, options: SamplingOptions, hardware: Hardware, latest: Callable[[], Hardware]
    ) -> None:
        self._options = options
        self.hardware = hardware
        self._latest_hardware = latest
        self.problem: Problem | None = None
        self.observed: tuple[Observables, bool] | None = None
        self._observations: dict[tuple, tuple[Plan, Formula]] = {}

    def equation(self, problem: Problem) -> tuple[Plan, Formula]:
        """Return the plan of M and V, and the formula that reads it."""
        return self.hardware.plans.equation(problem)

    def observation(
        self, problem: Problem, observables: Observables, squared_speed: bool
    ) -> tuple[Plan, Formula]:
        """Return the plan of the observables, in the layout of the equation's."""
        operators = tuple(observables.values())
        key = (problem, operators, squared_speed)
        if key not in self._observations:
            plans = self.hardware.plans
            equation_plan, _ = plans.equation(problem)
            plan = plans.target.compile_observation(
                equation_plan, problem, operators, squared_speed
            )
            self._observations[key] = plans.with_formula(plan)
        return self._observations[key]

    def state(self, query: Query) -> tuple[Plan, Formula]:
        """Return the plan of a state's observables, where no equation is measured."""
        ansatz = query.state.ansatz
        operators = tuple(query.observables.values())
        key = (ansatz, operators)
        if key not in self._observations:
            plan, formula = self.hardware.plans.state(ansatz, operators)
            self._observations[key] = (plan, formula)
            self.check(plan)
        return self._observations[key]

    @property
    def distance(self) -> Problem | None:
        """The problem that gives the residual, if that is wanted and the equation cannot."""
        if self.problem is None or self.observed is None:
            return None
        _, wants_residual = self.observed
        return self.problem.distance if wants_residual else None

    def recurring(self) -> RecurringPlans:
        """Return all that the run measures at its steps and output times."""
        problem = self.problem
        assert problem is not None
        distance = self.equation(self.distance)[0] if self.distance else None
        equation, _ = self.equation(problem)
        if self.observed is None:
            return RecurringPlans(equation, distance)
        observables, squared_speed = self.observed
        observed, _ = self.observation(problem, observables, squared_speed)
        bare = None
        if self._options.time_budget:
            bare, _ = self.observation(problem, observables, squared_speed=False)
        return RecurringPlans(equation, distance, observed, bare)

    def check(self, *plans: Plan | None) -> None:
        """Refuse a plan with a circuit that, once mitigated, the device cannot take."""
        for plan in filter(None, plans):
            Sweeps(plan, self._options.expected_mitigations(plan.gate), Rows()).check()

    def follow_device(self) -> bool:
        """Go over to the processor's newest snapshot, and return whether it is a new one."""
        latest = self._latest_hardware()
        if latest.snapshot == self.hardware.snapshot:
            return False
        self.hardware = latest
        self._observations.clear()
        if self.problem is not None:
            self.check(*self.recurring())
        return True
