"""A sampled backend's cache of plans, so that each problem is compiled once."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq

from vqs_cirq.compiler.compile import CompileTarget
from vqs_cirq.compiler.plan.matching import formula_for
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.state_plans import StateRequest, compile_states
from vqs_cirq.compiler.strategies.expectations import Checking
from vqs_cirq.hardware.device import Limits
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem

# The number of problems whose plans are cached. A run needs two at most. The rest is a judgement:
# it serves users who switch between a few problems, at the cost of the plans' memory.
_CACHED_PROBLEMS = 8


class Plans:
    """The plans compiled for `target`. The user's plan, if there is one, serves for the equation.

    Every plan gets the backend's `limits`, whatever it was compiled or saved with.
    """

    def __init__(self, target: CompileTarget, user_plan: Plan | None, limits: Limits) -> None:
        self.target = target
        self.limits = limits
        self._user_plan = user_plan
        self._plans: dict[Problem, tuple[Plan, Formula]] = {}

    def equation(self, problem: Problem) -> tuple[Plan, Formula]:
        """Return the plan of `problem`, compiled once, and the formula that reads it."""
        if problem not in self._plans:
            if len(self._plans) >= _CACHED_PROBLEMS:
                oldest = next(iter(self._plans))
                del self._plans[oldest]
            self._plans[problem] = self._compile_equation(problem)
        return self._plans[problem]

    def _compile_equation(self, problem: Problem) -> tuple[Plan, Formula]:
        plan = self._user_plan
        if plan is None or problem.is_auxiliary:
            return self.with_formula(self.target.compile(problem))
        self._check_device(plan)
        return self._with_limits(plan), formula_for(plan, problem)

    def states(
        self,
        requests: Sequence[StateRequest],
        checking: Checking,
        layout: dict[cirq.Qid, cirq.Qid] | None = None,
    ) -> list[tuple[Plan, Formula]]:
        """Compile the observables of some states, all in one layout, which may be given."""
        qubits = [qubit for request in requests for qubit in request.program.qubits]
        target = self._target_for(qubits)
        if layout is not None:
            target = dataclasses.replace(target, layout=layout)
        plans = compile_states(target, requests, checking)
        return list(map(self.with_formula, plans))

    def state_alone(
        self, ansatz: Ansatz, observables: Sequence[WiredOperator]
    ) -> tuple[Plan, Formula]:
        """Compile the observables of a state as those of an equation are compiled."""
        target = self._target_for(ansatz.qubits)
        return self.with_formula(target.compile_alone(program_of(ansatz), observables))

    def _target_for(self, qubits: Sequence[cirq.Qid]) -> CompileTarget:
        """Return the target, with these qubits where the user's plan has them, if there is one."""
        if self._user_plan is None or self.target.device is None:
            return self.target
        self._check_device(self._user_plan)
        layout = self._user_plan.layout
        pins = {qubit: layout[qubit] for qubit in qubits if qubit in layout}
        return dataclasses.replace(self.target, layout=pins)

    def _check_device(self, plan: Plan) -> None:
        """Refuse a plan that was compiled for another device, or for parts that it has lost."""
        device = self.target.device
        fits = device is None or (
            plan.gate == device.gate
            and set(plan.qubits) <= set(device.qubits)
            and set(plan.couplers) <= set(device.couplers)
            and plan.backwards == device.backwards & set(plan.couplers)
        )
        device_name = device.name if device else None
        if not fits or plan.device != device_name:
            raise VqsError(
                f"The plan was compiled for {plan.device or 'no device'}, and does not fit this "
                "backend's device as it is now. Compile again."
            )

    def _with_limits(self, plan: Plan) -> Plan:
        """Return the plan with the backend's limits, and its device's gate durations."""
        durations = self.target.device.durations if self.target.device else plan.durations
        if plan.limits == self.limits and plan.durations == durations:
            return plan
        return dataclasses.replace(plan, limits=self.limits, durations=durations)

    def with_formula(self, plan: Plan) -> tuple[Plan, Formula]:
        """Return a plan that has just been compiled, within the limits, and its formula."""
        assert isinstance(plan.origin, Formula)
        return self._with_limits(plan), plan.origin


class Hardware(NamedTuple):
    """What a run measures with. `snapshot` names the state of a live processor, or is empty."""

    sampler: Any
    plans: Plans
    snapshot: str = ""
