"""Conversion of Qiskit circuits to Cirq, with their global phase. Qubit k is `LineQubit(k)`."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import sympy

from vqs_cirq.model.circuits.measurements import without_first_resets
from vqs_cirq.model.circuits.named import GATES, apply_gate, without_effect
from vqs_cirq.model.circuits.waits import (
    circuit_in_order,
    imported_barrier,
    imported_delay,
    is_wait,
)
from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import global_phase, rotation
from vqs_cirq.support.errors import InputWarning, VqsError, warn


def from_qiskit(circuit: Any) -> tuple[cirq.Circuit, list[str]]:
    """Return the circuit, and the names of its parameters in Qiskit's order."""
    qubits = cirq.LineQubit.range(circuit.num_qubits)
    operations = without_first_resets(_convert_operations(circuit, qubits))

    names = [parameter.name for parameter in circuit.parameters]
    gates = [operation for operation in operations if not is_wait(operation)]
    used = {name for gate in gates for name in cirq.parameter_names(gate)}
    for name in names:
        if name not in used:
            operations += without_effect(sympy.Symbol(name))

    busy = {qubit for gate in gates for qubit in gate.qubits}
    idle = sorted(set(qubits) - busy)
    return circuit_in_order([*cirq.I.on_each(idle), *operations]), names


def _convert_operations(circuit: Any, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    """Yield the operations of a Qiskit circuit whose qubit k is `qubits[k]`."""
    phase = _convert_parameter(circuit.global_phase)
    if phase != 0:
        yield global_phase(phase)
    qubit_of = dict(zip(circuit.qubits, qubits, strict=True))
    for instruction in circuit.data:
        targets = [qubit_of[qubit] for qubit in instruction.qubits]
        yield from _convert_instruction(instruction, targets)


def _convert_instruction(instruction: Any, targets: Sequence[cirq.Qid]) -> Iterable[cirq.Operation]:
    name = instruction.name
    gate = instruction.operation
    is_standard = instruction.is_standard_gate()
    if is_standard and name in GATES:
        angles = [_convert_parameter(parameter) for parameter in gate.params]
        return apply_gate(name, GATES[name], angles, targets)
    if is_standard and name == "global_phase":
        return [global_phase(_convert_parameter(*gate.params))]
    if is_from("qiskit", gate, "Measure", "Reset"):
        return [cirq.measure(*targets) if name == "measure" else cirq.reset(*targets)]
    if is_from("qiskit", gate, "Barrier"):
        return [imported_barrier(targets)] if targets else []
    if is_from("qiskit", gate, "Delay"):
        # A stretch, whose unit is "expr", gets its length only from Qiskit's scheduler.
        length = None if gate.unit == "expr" else _convert_parameter(gate.duration)
        return [imported_delay(targets, length, gate.unit)]
    terms = _product_formula(gate)
    if terms is not None:
        return _rotations(terms, targets)
    return _convert_operations(_definition(gate), targets)


def _convert_parameter(parameter: Any) -> Any:
    """Return a gate's parameter as a float, or as a sympy expression if it has symbols."""
    if not getattr(parameter, "parameters", ()):
        return float(parameter)
    # For a − a + b, Qiskit's `sympify` returns either symbol at random.
    if str(parameter) in {symbol.name for symbol in parameter.parameters}:
        return sympy.Symbol(str(parameter))
    value = parameter.sympify()  # It replays the expression's own steps, and reads no text.
    return value if getattr(value, "free_symbols", None) else float(value)


def _product_formula(gate: Any) -> list[tuple[str, list[int], Any]] | None:
    """Return the rotations of a `PauliEvolutionGate`, which its definition would hide in CNOTs."""
    if not is_from("qiskit", gate, "PauliEvolutionGate") or not hasattr(gate.synthesis, "expand"):
        return None
    terms = list(gate.synthesis.expand(gate))
    return terms if all(set(letters) <= set("XYZ") for letters, _, _ in terms) else None


def _rotations(
    terms: list[tuple[str, list[int], Any]], qubits: Sequence[cirq.Qid]
) -> Iterator[cirq.Operation]:
    """Yield the rotations of a product formula, each given by its letters, wires and angle."""
    strings = [Pauli.of(dict(zip(wires, letters, strict=True))) for letters, wires, _ in terms]
    if not all(a.commutes(b) for a, b in itertools.combinations(set(strings), 2)):
        warn(
            "A PauliEvolutionGate has terms that do not commute. It is read as the product formula "
            "that Qiskit would run, which is not the exact exponential.",
            InputWarning,
        )
    for string, (_, _, parameter) in zip(strings, terms, strict=True):
        angle = _convert_parameter(parameter)
        if string.support:
            yield rotation(string.on(qubits), angle)
        else:
            yield global_phase(-angle / 2)


def _definition(gate: Any) -> Any:
    """Return a circuit for the gate: its own, or else what Qiskit's compiler makes of it."""
    import qiskit

    if is_from("qiskit", gate, "BoxOp"):
        return gate.body
    if is_from("qiskit", gate, "ControlFlowOp"):
        raise VqsError(
            f"The circuit has the control flow {gate.name!r}. Unroll a loop, and write a condition "
            "as a controlled gate."
        )
    try:
        if getattr(gate, "definition", None) is not None:
            return gate.definition
        holder = qiskit.QuantumCircuit(gate.num_qubits)
        holder.append(gate, holder.qubits)
        return qiskit.transpile(
            holder,
            basis_gates=["u", "cx"],
            optimization_level=0,
            qubits_initially_zero=False,
        )
    except (qiskit.QiskitError, TypeError) as error:
        raise VqsError(
            f"Qiskit cannot break the instruction {gate.name!r} into gates. Give it a definition, "
            "or bind its parameters."
        ) from error
