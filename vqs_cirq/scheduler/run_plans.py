"""The plans that one run measures, compiled for the device as it is now."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import cirq

from vqs_cirq.backend.protocol import Observables, Query
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.state_plans import StateRequest, automatic_checking
from vqs_cirq.compiler.strategies.expectations import Checking
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.state import State
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.samplers import is_noisy
from vqs_cirq.scheduler.mitigation.catalogue import sweeps_under
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigation.symmetry import Symmetry
from vqs_cirq.scheduler.options import SamplingOptions
from vqs_cirq.scheduler.plans import Hardware
from vqs_cirq.support.qubits import decode_qubit, encode_qubit
from vqs_cirq.support.stored import stored, write_stored
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.gates.program import written_program_of
from vqs_cirq.symbolic.problem import Problem

# The version of the file that keeps a layout.
_LAYOUT_VERSION = 1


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
        together: The states that are measured in one layout, where no equation is. With None,
            each state is compiled as an equation's observables are.
        layout_file: Where the layout of those states is kept for later calls, if anywhere.
    """

    def __init__(
        self, options: SamplingOptions, hardware: Hardware, latest: Callable[[], Hardware]
    ) -> None:
        self._options = options
        self.hardware = hardware
        self._latest_hardware = latest
        self.problem: Problem | None = None
        self.observed: tuple[Observables, bool] | None = None
        self.together: Sequence[Query] | None = ()
        self.layout_file: Path | None = None
        self._observations: dict[tuple, tuple[Plan, Formula]] = {}
        self._states: dict[tuple, tuple[Plan, Formula]] = {}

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
        key = _key_of(query)
        if key not in self._states:
            if self.together is not None:
                keys = list(dict.fromkeys(map(_key_of, [*self.together, query])))
                requests = [StateRequest(written_program_of(ansatz), read) for ansatz, read in keys]
                compiled = self.hardware.plans.states(
                    requests, self._checking(), self._kept_layout(requests)
                )
            else:
                keys = [key]
                compiled = [self.hardware.plans.state_alone(*key)]
            self.check(*(plan for plan, _ in compiled))
            self._states.update(zip(keys, compiled, strict=True))
        return self._states[key]

    def _kept_layout(self, requests: Sequence[StateRequest]) -> dict[cirq.Qid, cirq.Qid] | None:
        """Return the layout in `layout_file`. It is chosen now if there is none that still fits."""
        plans = self.hardware.plans
        device = plans.target.device
        if self.layout_file is None or device is None:
            return None
        qubits = {str(qubit): qubit for request in requests for qubit in request.program.qubits}
        if self.layout_file.exists():
            with stored(self.layout_file, "layout", _LAYOUT_VERSION) as content:
                places = {name: decode_qubit(place) for name, place in content["places"].items()}
            if all(place in device.qubits for place in places.values()):
                return {qubits[name]: place for name, place in places.items() if name in qubits}
        compiled = plans.states(requests, self._checking())
        layout = {qubit: place for plan, _ in compiled for qubit, place in plan.layout.items()}
        encoded = {str(qubit): encode_qubit(place) for qubit, place in layout.items()}
        write_stored(self.layout_file, "layout", _LAYOUT_VERSION, {"places": encoded})
        return layout

    @property
    def of_states(self) -> list[Plan]:
        """The plans that `state` has compiled for the present hardware."""
        return [plan for plan, _ in self._states.values()]

    def raw_shots(self, state: State, basis: Pauli) -> Plan:
        """Return the plan whose one circuit reads each wire of the system in its letter."""
        qubits = state.ansatz.system
        letters = {
            str(wire): Pauli.of({wire: letter}).on(qubits) for wire, letter in basis.letters.items()
        }
        observables = list(state.wired(letters).values())
        request = StateRequest(written_program_of(state.ansatz), observables, needs_qubits=True)
        ((plan, _),) = self.hardware.plans.states([request], Checking.NEVER)
        Sweeps(plan, mitigations=(), rows=Rows()).check()
        return plan

    def _checking(self) -> Checking:
        """Return when a circuit is widened so that post-selection can check the state's charges."""
        names = self._options.mitigation
        if names is not None:
            return Checking.ALWAYS if Symmetry.name in names else Checking.NEVER
        if is_noisy(self.hardware.sampler) is False:
            return Checking.NEVER
        return automatic_checking(self.hardware.plans.target.device)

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
            sweeps_under(plan, self._options.expected_mitigations(plan.gate), Rows()).check()

    def follow_device(self) -> bool:
        """Go over to the processor's newest snapshot, and return whether it is a new one."""
        latest = self._latest_hardware()
        if latest.snapshot == self.hardware.snapshot:
            return False
        self.hardware = latest
        self._observations.clear()
        self._states.clear()
        if self.problem is not None:
            self.check(*self.recurring())
        return True


def _key_of(query: Query) -> tuple[Ansatz, tuple[WiredOperator, ...]]:
    return query.state.ansatz, tuple(query.observables.values())
