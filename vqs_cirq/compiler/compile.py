"""The compiler's passes in their order, from a formula's terms to the cheapest plan.

strategy → logical circuits → placement and routing → native gates → Plan
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.compiler.layout.mapping import Mapped, Mapper, map_without_device
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.compiler.network.planner import network_circuits
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.plan.fidelity import estimated_fidelity
from vqs_cirq.compiler.plan.matching import formula_digest
from vqs_cirq.compiler.plan.native import NativeCircuit, to_native
from vqs_cirq.compiler.plan.plan import Assembly, Plan
from vqs_cirq.compiler.strategies import selection
from vqs_cirq.compiler.strategies.design import CIRCUIT_PRICE, Design, Experiment, OverBudget
from vqs_cirq.hardware.device import Device, Durations, Limits
from vqs_cirq.hardware.gates.one_qubit import FORMS, PHASED_XZ
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.formulas.observation import ONE_COPY_SPEED_QUBITS, ObservationFormula
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.problem import Problem

Layout = Mapping[cirq.Qid, cirq.Qid] | Sequence[cirq.Qid]
_Pins = Mapping[int, cirq.Qid]
# A plan may cost this many times as much as a network, and still be worth it for its fidelity.
# A judgement, which the "networks" workload of benchmarks/ablations.toml tests.
_MOST_FOR_FIDELITY = 1.5


@dataclasses.dataclass(frozen=True)
class CompileTarget:
    """The device, the strategy and the layout to compile for."""

    device: Device | None
    strategy: str
    layout: Layout | None = None

    def __post_init__(self) -> None:
        strategy = choice("strategy", self.strategy, selection.STRATEGIES)
        object.__setattr__(self, "strategy", strategy)
        if self.layout is not None and self.device is None:
            raise VqsError("A layout needs a device. Give one, or leave the layout out.")

    @property
    def gate(self) -> str:
        """The name of the native gate."""
        return self.device.gate if self.device else "cz"

    def compile(self, problem: Problem) -> Plan:
        """Return the cheapest plan for the equation."""
        ansatz = problem.ansatz
        if isinstance(ansatz, Ansatz) and ansatz.has_waits and not problem.is_auxiliary:
            warn(
                "The ansatz's barriers and delays are left out of the circuits that measure an "
                "equation of motion. Only measure, sample and the plan of a state keep them.",
                InputWarning,
            )
        spare = self.spare_qubits(problem.program)
        mid_circuit = bool(self.device and self.device.mid_circuit_measurement)
        candidates = selection.candidates(problem, self.strategy, spare, mid_circuit)
        best = self._cheapest(candidates, self._pinned(problem.program))
        if best is None:
            raise VqsError(
                "This post-selected problem needs an ancilla, unless its principle is 'mclachlan' "
                f"and its system has at most {selection.MAX_ONE_COPY_QUBITS} qubits. Use "
                "strategy='auto' on a device with a spare qubit."
            )
        return best

    def compile_observation(
        self,
        plan: Plan,
        problem: Problem,
        observables: Sequence[WiredOperator],
        squared_speed: bool,
    ) -> Plan:
        """Return a plan for observables and the residual's constant, in the layout of `plan`."""
        program = problem.program
        is_small = program.system_width <= ONE_COPY_SPEED_QUBITS
        formula = ObservationFormula(
            program,
            observables,
            moving=problem if squared_speed else None,
            copies=1 if is_small or plan.method == selection.ONE_COPY else 2,
        )
        layout = {wire: plan.layout[qubit] for wire, qubit in enumerate(program.qubits)}
        return self._observation_plan(formula, layout, is_mixed=problem.is_mixed)

    def compile_alone(self, program: Program, observables: Sequence[WiredOperator]) -> Plan:
        """Return a plan for observables as an equation's are compiled, on qubits that suit it."""
        formula = ObservationFormula(program, observables)
        return self._observation_plan(formula, self._pinned(program), is_mixed=program.is_mixed)

    def spare_qubits(self, program: Program) -> float:
        """Return how many of the device's qubits are left for ancillas, if the program can run."""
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

    def _pinned(self, program: Program) -> dict[int, cirq.Qid]:
        qubits = program.qubits
        return {qubits.index(qubit): place for qubit, place in self.pinned_qubits(qubits).items()}

    def pinned_qubits(self, qubits: Sequence[cirq.Qid]) -> dict[cirq.Qid, cirq.Qid]:
        """Return the place that `layout` gives each of these qubits, if it gives one."""
        if self.layout is None or self.device is None:
            return {}
        layout = self.layout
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
        return dict(layout)

    def _cheapest(self, candidates: Iterable[selection.Candidate], pinned: _Pins) -> Plan | None:
        def compile_candidate(candidate: selection.Candidate, budget: float) -> Plan:
            if CIRCUIT_PRICE * candidate.fewest_circuits > budget:
                raise OverBudget
            return self.plan(candidate.formula(), candidate.method, pinned, budget)

        return cheapest(functools.partial(compile_candidate, candidate) for candidate in candidates)

    def _place_and_route(
        self, design: Design, method: str, program: Program, pinned: _Pins
    ) -> tuple[list[cirq.Qid], list[tuple[Experiment, Mapped]]]:
        """Return the layout, and each circuit with its place on the device."""
        selection.fill(design, method, self.spare_qubits(program))
        experiments = design.experiments
        if self.device is None:
            return list(program.qubits), [
                (e, map_without_device(e, program.qubits)) for e in experiments
            ]
        is_pinned = self.layout is not None
        mapper = Mapper(self.device, experiments, program.width, pinned, is_pinned)
        return mapper.layout, [(experiment, mapper(experiment)) for experiment in experiments]

    def _observation_plan(self, formula: ObservationFormula, pinned: _Pins, is_mixed: bool) -> Plan:
        methods = [selection.EXPECTATIONS]
        if not is_mixed and selection.suits_network(formula.program, formula.importance()):
            methods.insert(0, selection.NETWORK)
        candidates = [selection.Candidate(lambda: formula, method) for method in methods]
        plan = self._cheapest(candidates, pinned)
        assert plan is not None
        return plan

    def plan(self, formula: Formula, method: str, pinned: _Pins, budget: float) -> Plan:
        """Return the plan of this method, or raise `OverBudget` if it costs more than `budget`."""
        design = Design(formula.table, self.gate, budget)
        if method == selection.NETWORK:
            layout, circuits = network_circuits(design, self.device, pinned, formula.importance())
        else:
            layout, circuits = self._place_and_route(design, method, formula.program, pinned)
        return self.assemble(formula, method, design, layout, circuits)

    def assemble(
        self,
        formula: Formula,
        method: str,
        design: Design,
        layout: Sequence[cirq.Qid],
        circuits: Sequence[tuple[Experiment, Mapped]],
    ) -> Plan:
        """Return the plan of circuits that have their places, in the device's native gates."""
        program = formula.program
        device = self.device
        durations = device.durations if device else Durations()
        binder = Binder(self.gate, len(program.generators))
        parts: dict[tuple[int, Hashable], int] = {}
        backwards = device.backwards if device else frozenset()
        natives = [
            to_native(
                experiment,
                mapped,
                self.gate,
                binder,
                parts,
                backwards,
                durations=durations,
                keeps_cliffords=design.keeps_cliffords,
            )
            for experiment, mapped in circuits
        ]
        if device and device.one_qubit_gates in FORMS:
            natives = list(map(_without_barriers, natives))
        constants = np.zeros(len(formula.table.index))
        constants[list(design.constants)] = list(design.constants.values())
        products = np.array(design.products, int).reshape(-1, 3)
        plan = Plan(
            strategy=self.strategy,
            method=method,
            device=device.name if device else None,
            gate=self.gate,
            limits=device.limits if device else Limits(),
            durations=durations,
            one_qubit_gates=device.one_qubit_gates if device else PHASED_XZ,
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
        if device and device.unknown and device.unknown.keys() & {*plan.qubits, *plan.couplers}:
            plan = dataclasses.replace(plan, has_unknown_errors=True)
        if plan.cost.depth > plan.limits.moments:
            raise VqsError(
                f"A circuit has {plan.cost.depth:,} moments, and the limit is "
                f"{plan.limits.moments:,}. Use a shallower ansatz."
            )
        return plan


def _without_barriers(native: NativeCircuit) -> NativeCircuit:
    """Return the circuit with an empty layer for each barrier, for a sampler that takes none."""
    delays = tuple((layer, length) for layer, length in native.shape.waits if length)
    return dataclasses.replace(native, shape=dataclasses.replace(native.shape, waits=delays))


def cheapest(compilers: Iterable[Callable[[float], Plan]]) -> Plan | None:
    """Return the cheapest of the plans that these functions make, each within a budget."""
    best = None
    lowest = math.inf
    for compile_within in compilers:
        # A network is tried first. It must also win with its errors counted.
        is_network = best is not None and best.method == selection.NETWORK
        try:
            plan = compile_within(_MOST_FOR_FIDELITY * lowest if is_network else lowest - 1)
        except OverBudget:
            continue
        cost = plan.cost.two_qubit_gates + CIRCUIT_PRICE * plan.cost.circuits
        if cost < lowest or (best and is_network and _effort(plan) <= _effort(best)):
            best = plan
            lowest = cost
    return best


def _effort(plan: Plan) -> float:
    """Estimate the shots for a given error: a circuit of fidelity F needs 1/F² times as many."""
    return float(np.sum(np.maximum(plan.fidelities, 1e-100) ** -2))
