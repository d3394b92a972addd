"""From a problem to a plan."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.compiler.layout.mapping import Mapper, unrestricted
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.plan.fidelity import estimated_fidelity
from vqs_cirq.compiler.plan.matching import formula_digest
from vqs_cirq.compiler.plan.native import to_native
from vqs_cirq.compiler.plan.plan import Assembly, Plan
from vqs_cirq.compiler.strategies import selection
from vqs_cirq.compiler.strategies.design import CIRCUIT_PRICE, Design, OverBudget
from vqs_cirq.hardware.device import Device, Durations, Limits
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.formulas.observation import ObservationFormula
from vqs_cirq.symbolic.problem import Problem, problem_of

Layout = Mapping[cirq.Qid, cirq.Qid] | Sequence[cirq.Qid]
# Up to here, the 3ⁿ bases of one copy are cheaper than the overlaps of two.
ONE_COPY_FLOW_QUBITS = 3


def compile(
    ansatz: Any,
    dynamics: Any,
    device: Any = None,
    *,
    strategy: str = "auto",
    principle: str = "mclachlan",
    metric: str = "full",
    layout: Layout | None = None,
) -> Plan:
    """The circuits that measure M θ̇ = V on `device`, compiled once for every θ.

    Args:
        ansatz: An `Ansatz` or a bare circuit.
        dynamics: The equation of motion.
        device: Whatever `load_device` accepts. With None, any two qubits may interact by CZ.
        strategy: `"hadamard"` builds the paper's circuits, one for each term. `"direct"` uses no
            ancilla. `"auto"` takes the cheapest method that the device allows.
        principle: The variational principle, as in `equation`.
        metric: `"full"`, or the approximation `"block_diagonal"` or `"diagonal"` of M.
        layout: Pins qubits of the ansatz to the device's: a mapping, which may be partial, or a
            sequence in the order of `Ansatz.qubits`.

    >>> import sympy, vqs_cirq as vqs
    >>> q = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(q))
    >>> compile(circuit, vqs.RealTime(cirq.X(q)), "willow_pink").cost.circuits
    1
    """
    target = Target(None if device is None else load_device(device), strategy, layout)
    return target.compile(problem_of(ansatz, dynamics, principle, metric))


@dataclasses.dataclass(frozen=True)
class Target:
    """What to compile for."""

    device: Device | None
    strategy: str
    layout: Layout | None = None

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "strategy", choice("strategy", self.strategy, selection.STRATEGIES)
        )
        if self.layout is not None and self.device is None:
            raise VqsError("A layout needs a device. Give one, or leave the layout out.")

    @property
    def gate(self) -> str:
        """The name of the native gate."""
        return self.device.gate if self.device else "cz"

    def compile(self, problem: Problem) -> Plan:
        """The cheapest plan for the equation."""
        spare = self._spare(problem)
        pinned = self._pinned(problem)
        mid_circuit = bool(self.device and self.device.mid_circuit_measurement)
        best, lowest = None, math.inf
        for candidate in selection.candidates(problem, self.strategy, spare, mid_circuit):
            if CIRCUIT_PRICE * candidate.fewest_circuits >= lowest:
                continue
            try:
                plan = self._plan(candidate.formula(), candidate.method, pinned, lowest - 1)
            except OverBudget:
                continue
            cost = plan.cost.two_qubit_gates + CIRCUIT_PRICE * plan.cost.circuits
            if cost < lowest:
                best, lowest = plan, cost
        if best is None:
            raise VqsError(
                "This post-selected problem needs an ancilla, unless its principle is 'mclachlan' "
                f"and its system has at most {selection.MAX_ONE_COPY_QUBITS} qubits. Use "
                "strategy='auto' on a device with a spare qubit."
            )
        return best

    def compile_observation(
        self, plan: Plan, problem: Problem, observables: Sequence[WiredOperator], flow: bool
    ) -> Plan:
        """A plan for observables and the residual's constant, in the layout of `plan`."""
        program = problem.program
        small = program.system_width <= ONE_COPY_FLOW_QUBITS or plan.method == selection.ONE_COPY
        copies = 1 if small else 2
        formula = ObservationFormula(problem, observables, copies if flow else 0)
        layout = {wire: plan.layout[qubit] for wire, qubit in enumerate(program.qubits)}
        return self._plan(formula, "expectations", layout, math.inf)

    def compile_states(self, problem: Problem, observables: Sequence[WiredOperator]) -> Plan:
        """A plan for observables alone, on the qubits that suit it best."""
        formula = ObservationFormula(problem, observables, 0)
        return self._plan(formula, "expectations", self._pinned(problem), math.inf)

    def _spare(self, problem: Problem) -> float:
        program = problem.program
        if program.has_channel:
            raise VqsError(
                "The ansatz holds a channel, which a device cannot run. Use the exact backend, or "
                "replace the channel by gates on qubits named in Ansatz(environment=...)."
            )
        if self.device is None:
            return math.inf
        capacity = topology_of(self.device).capacity
        if program.width > capacity:
            raise VqsError(
                f"The problem is larger than the device: the ansatz has {program.width} qubits, "
                f"and {self.device.name} has {capacity} that are usable and connected. Use a "
                "larger device, or fewer qubits."
            )
        return capacity - program.width

    def _pinned(self, problem: Problem) -> dict[int, cirq.Qid]:
        if self.layout is None or self.device is None:
            return {}
        qubits, layout = problem.program.qubits, self.layout
        if not isinstance(layout, Mapping):
            if len(layout) != len(qubits):
                raise VqsError(
                    f"The layout has {len(layout)} qubits; the ansatz has {len(qubits)}."
                )
            layout = dict(zip(qubits, layout, strict=True))
        for logical, physical in layout.items():
            if logical not in qubits:
                raise VqsError(f"The layout pins {logical!r}, which the ansatz lacks.")
            if physical not in self.device.qubits:
                raise VqsError(f"The layout uses {physical!r}, not usable on {self.device.name}.")
        if len(set(layout.values())) < len(layout):
            raise VqsError("The layout puts two qubits in one place. Give each its own.")
        return {qubits.index(logical): physical for logical, physical in layout.items()}

    def _plan(
        self, formula: Formula, method: str, pinned: Mapping[int, cirq.Qid], budget: float
    ) -> Plan:
        program, device = formula.problem.program, self.device
        design = Design(formula.table, self.gate, budget)
        selection.fill(design, method, self._spare(formula.problem))
        experiments = design.experiments
        if device is None:
            layout = list(program.qubits)
            mapped = [unrestricted(experiment, program.qubits) for experiment in experiments]
        else:
            mapper = Mapper(device, experiments, program.width, pinned, self.layout is not None)
            layout, mapped = mapper.layout, list(map(mapper, experiments))

        binder = Binder(self.gate, len(program.generators))
        parts: dict[tuple[int, Hashable], int] = {}
        natives = [
            to_native(*pair, self.gate, binder, parts)
            for pair in zip(experiments, mapped, strict=True)
        ]
        constants = np.zeros(len(formula.table.index))
        constants[list(design.constants)] = list(design.constants.values())
        products = np.array(design.products, int).reshape(-1, 3)
        plan = Plan(
            strategy=self.strategy,
            method=method,
            device=device.name if device else None,
            gate=self.gate,
            limits=device.limits if device else Limits(),
            durations=device.durations if device else Durations(),
            layout=dict(zip(program.qubits, layout, strict=True)),
            natives=natives,
            fidelities=np.array([estimated_fidelity(n, device) if device else 1 for n in natives]),
            angles=program.angles,
            binder=binder,
            assembly=Assembly(np.array([term for term, _ in parts], int), constants, products),
            formula_name=formula.name,
            problem=formula_digest(formula),
            origin=formula,
        )
        if plan.cost.depth > plan.limits.moments:
            raise VqsError(
                f"A circuit has {plan.cost.depth:,} moments, and the limit is "
                f"{plan.limits.moments:,}. Use a shallower ansatz."
            )
        return plan
