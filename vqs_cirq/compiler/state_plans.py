"""The plans that measure some states, all in one layout."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import cirq

from vqs_cirq.compiler.compile import CompileTarget, cheapest
from vqs_cirq.compiler.layout.embedding import fit_as_they_are
from vqs_cirq.compiler.layout.mapping import Mapper, map_without_device
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.strategies import selection
from vqs_cirq.compiler.strategies.design import Design
from vqs_cirq.compiler.strategies.expectations import Checking, add_expectation_circuits
from vqs_cirq.compiler.strategies.packing import assign_frames
from vqs_cirq.hardware.device import Device, pair_of
from vqs_cirq.model.operators.pauli import mask_of
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.charges.finding import charges_of
from vqs_cirq.symbolic.formulas.observation import ObservationFormula
from vqs_cirq.symbolic.gates.program import Program

# The circuits that no network is tried against: as many as all-X, all-Y and all-Z take.
_FEW_BASES = 3

_Layout = Mapping[cirq.Qid, cirq.Qid]
_Pairs = Counter[tuple[cirq.Qid, cirq.Qid]]


class StateRequest(NamedTuple):
    """The gates of a state, and the observables on its wires.

    Attributes:
        needs_qubits: Whether each bit must be that of one qubit, which in a network it is not.
    """

    program: Program
    observables: Sequence[WiredOperator]
    needs_qubits: bool = False


def compile_states(
    target: CompileTarget, requests: Sequence[StateRequest], checking: Checking
) -> list[Plan]:
    """Return the plan of each request. A qubit begins in the same place in all their circuits.

    The deepest state is placed first, with the couplers in mind that the others need.
    """
    programs = [request.program for request in requests]
    for program in programs:
        target.spare_qubits(program)
    pairs = [_interacting_pairs(program) for program in programs]
    all_pairs = functools.reduce(Counter.__or__, pairs)
    qubits = list(dict.fromkeys(qubit for program in programs for qubit in program.qubits))
    layout = target.pinned_qubits(qubits)
    device = target.device
    if target.layout is None and device and fit_as_they_are(qubits, all_pairs, device):
        layout = {qubit: qubit for qubit in qubits}

    plans = {}
    for number in sorted(range(len(requests)), key=lambda number: -pairs[number].total()):
        plans[number] = _compile_one(
            target,
            requests[number],
            layout=layout,
            other_pairs=all_pairs - pairs[number],
            checking=checking,
        )
        layout |= plans[number].layout
    return [plans[number] for number in range(len(requests))]


def automatic_checking(device: Device | None) -> Checking:
    """Return when `mitigation="auto"` checks charges. With no device, a simulator may run."""
    return Checking.IF_NARROW if device is None else Checking.IF_WORTH_IT


def _interacting_pairs(program: Program) -> _Pairs:
    """Count the gates on each pair of qubits. A wider gate joins its wires in a chain."""
    return Counter(
        pair_of(program.qubits[first], program.qubits[second])
        for gate in program.gates
        if gate.span
        for first, second in itertools.pairwise(gate.wires)
    )


def _compile_one(
    target: CompileTarget,
    request: StateRequest,
    *,
    layout: _Layout,
    other_pairs: _Pairs,
    checking: Checking,
) -> Plan:
    program = request.program
    wire_of = {qubit: wire for wire, qubit in enumerate(program.qubits)}
    pinned = {wire_of[qubit]: place for qubit, place in layout.items() if qubit in wire_of}
    formula = ObservationFormula(program, request.observables)

    def compile_directly(budget: float) -> Plan:
        design = Design(formula.table, target.gate, budget, keeps_cliffords=True)
        add_expectation_circuits(design, charges_of(program), checking)
        experiments = design.experiments
        if target.device is None:
            places = list(program.qubits)
            mapped = [map_without_device(experiment, places) for experiment in experiments]
        else:
            mapper = Mapper(
                target.device,
                experiments,
                width=program.width,
                pinned=pinned,
                strict=True,
                keeps_cliffords=True,
                other_pairs={
                    (wire_of[first], wire_of[second]): count
                    for (first, second), count in other_pairs.items()
                    if first in wire_of and second in wire_of
                },
                taken=[place for qubit, place in layout.items() if qubit not in wire_of],
                seeks_embedding=True,
            )
            mapper.settle()
            places = mapper.layout
            mapped = list(map(mapper, experiments))
        circuits = list(zip(experiments, mapped, strict=True))
        return target.assemble(formula, selection.EXPECTATIONS, design, places, circuits)

    compilers: list[Callable[[float], Plan]] = [compile_directly]
    if not request.needs_qubits and _may_use_network(formula, checking):
        compilers.insert(0, functools.partial(target.plan, formula, selection.NETWORK, pinned))
    plan = cheapest(compilers)
    assert plan is not None
    return plan


def _may_use_network(formula: ObservationFormula, checking: Checking) -> bool:
    """Tell whether a Pauli network may stand for the circuit, whose gates it does not keep."""
    program = formula.program
    strings = formula.importance()
    if program.waits or not selection.suits_network(program, strings):
        return False
    is_diagonal = [not string.x for string in strings if string.support]
    has_wide_turns = any(pauli.support.bit_count() > 2 for pauli in program.paulis)
    # A network does not show the charges. It is worth that only for what it saves a molecule.
    shows_charges = checking is not Checking.NEVER and any(is_diagonal) and charges_of(program)
    if shows_charges and (all(is_diagonal) or not has_wide_turns):
        return False
    if has_wide_turns:
        return True
    # With no long rotation, it can save only circuits, and would break up regular layers for it.
    table = formula.table
    frames = assign_frames(table.cone(table.final(string)) for string in strings)
    return len(set(frames.values())) > _FEW_BASES and _turns_entangled_wires(program)


def _turns_entangled_wires(program: Program) -> bool:
    """Tell whether a variable rotation entangles, or follows a gate that does.

    Otherwise a network might do the work of all the two-qubit gates on paper, and run none.
    """
    entangled = 0
    for position, gate in enumerate(program.gates):
        if len(gate.wires) > 1:
            entangled |= mask_of(gate.wires)
        if position in program.angle_index and entangled & mask_of(gate.wires):
            return True
    return False
