"""The plans of a sampled backend are kept here, so that each is compiled once."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from vqs_cirq.compiler.compile import CompileTarget
from vqs_cirq.compiler.plan.matching import formula_for
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.device import Limits
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem

# A run needs two at most. The rest serve users who switch between a few problems.
_KEPT = 8


class Plans:
    """This compiles for `target`, unless the user has `given` the equation's plan.

    Every plan gets the backend's `limits`, whatever it was compiled or saved with.
    """

    def __init__(self, target: CompileTarget, given: Plan | None, limits: Limits) -> None:
        self.target, self._given_plan, self.limits = target, given, limits
        self._plans: dict[Problem, tuple[Plan, Formula]] = {}

    def equation(self, problem: Problem) -> tuple[Plan, Formula]:
        """Return the plan of `problem`, compiled once, and the formula that reads it."""
        if problem not in self._plans:
            if len(self._plans) >= _KEPT:
                self._plans.pop(next(iter(self._plans)))
            plan = self._given_plan
            if plan is not None and not problem.is_auxiliary:
                self._check_device(plan)
                self._plans[problem] = self._limited(plan), formula_for(plan, problem)
            else:
                self._plans[problem] = self.with_formula(self.target.compile(problem))
        return self._plans[problem]

    def state(self, ansatz: Ansatz, observables: Sequence[WiredOperator]) -> tuple[Plan, Formula]:
        """Compile the observables of a state, on the qubits of the user's plan if there is one."""
        target = self.target
        if self._given_plan is not None and target.device is not None:
            self._check_device(self._given_plan)
            layout = self._given_plan.layout
            pins = {qubit: layout[qubit] for qubit in ansatz.qubits if qubit in layout}
            target = dataclasses.replace(target, layout=pins)
        return self.with_formula(target.compile_state(program_of(ansatz), observables))

    def _check_device(self, plan: Plan) -> None:
        device = self.target.device
        fits = device is None or (
            plan.gate == device.gate
            and set(plan.qubits) <= set(device.qubits)
            and set(plan.couplers) <= set(device.couplers)
            and plan.backwards == device.backwards & set(plan.couplers)
        )
        if not fits or plan.device != (device and device.name):
            raise VqsError(
                f"The plan was compiled for {plan.device or 'no device'}, and does not fit this "
                "backend's device as it is now. Compile again."
            )

    def _limited(self, plan: Plan) -> Plan:
        durations = self.target.device.durations if self.target.device else plan.durations
        if (plan.limits, plan.durations) == (self.limits, durations):
            return plan
        return dataclasses.replace(plan, limits=self.limits, durations=durations)

    def with_formula(self, plan: Plan) -> tuple[Plan, Formula]:
        """Return a plan that has just been compiled, within the limits, and its formula."""
        assert isinstance(plan.origin, Formula)
        return self._limited(plan), plan.origin


class Hardware(NamedTuple):
    """A run measures with these. `snapshot` names the state of a live processor, or is empty."""

    sampler: Any
    plans: Plans
    snapshot: str = ""
