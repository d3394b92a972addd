"""The plans of one run are kept here, for the device as it is now."""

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
    """These are the plans that a run measures again and again.

    Attributes:
        distance: M and V of the residual, if they are not the equation's own.
        observed: The observables and the residual's constant.
        bare: The observables alone, for an output time with no evaluation.
    """

    equation: Plan
    distance: Plan | None = None
    observed: Plan | None = None
    bare: Plan | None = None


class RunPlans:
    """This compiles what a run measures, and refuses a circuit that the device cannot take.

    Attributes:
        problem: The one whose equation is being measured.
        observed: Its observables, and whether the residual is measured with them.
    """

    def __init__(
        self, options: SamplingOptions, hardware: Hardware, latest: Callable[[], Hardware]
    ) -> None:
        self._options, self.hardware, self._latest = options, hardware, latest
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
        key = (problem, tuple(observables.values()), squared_speed)
        if key not in self._observations:
            plans = self.hardware.plans
            plan = plans.target.compile_observation(plans.equation(problem)[0], *key)
            self._observations[key] = plans.with_formula(plan)
        return self._observations[key]

    def state(self, query: Query) -> tuple[Plan, Formula]:
        """Return the plan of a state's observables, where no equation is measured."""
        key = (query.state.ansatz, tuple(query.observables.values()))
        if key not in self._observations:
            self._observations[key] = self.hardware.plans.state(*key)
            self.check(self._observations[key][0])
        return self._observations[key]

    @property
    def distance(self) -> Problem | None:
        """This problem gives the residual, if that is wanted and the equation does not give it."""
        is_wanted = self.observed and self.observed[1]
        return self.problem.distance if self.problem and is_wanted else None

    def recurring(self) -> RecurringPlans:
        """Return all that the run measures at its steps and output times."""
        problem, observed = self.problem, self.observed
        assert problem is not None
        distance = self.equation(self.distance)[0] if self.distance else None
        plans = RecurringPlans(self.equation(problem)[0], distance)
        if observed:
            plans = plans._replace(observed=self.observation(problem, *observed)[0])
        if observed and self._options.time_budget:
            plans = plans._replace(bare=self.observation(problem, observed[0], False)[0])
        return plans

    def check(self, *plans: Plan | None) -> None:
        """Refuse a plan with a circuit that, once mitigated, the device cannot take."""
        for plan in filter(None, plans):
            Sweeps(plan, self._options.expected_mitigations(plan.gate), Rows()).check()

    def follow_device(self) -> bool:
        """Go over to the processor's newest snapshot, and tell whether that is another."""
        latest = self._latest()
        if latest.snapshot == self.hardware.snapshot:
            return False
        self.hardware = latest
        self._observations.clear()
        self.check(*(self.recurring() if self.problem else ()))
        return True
