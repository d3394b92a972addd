"""A Qiskit circuit becomes Cirq's here, with its global phase. Its qubit k is `LineQubit(k)`."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import sympy

from vqs_cirq.model.circuits.measurements import without_first_resets
from vqs_cirq.model.circuits.named import GATES, apply_gate, without_effect
from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import global_phase, rotation
from vqs_cirq.support.errors import InputWarning, VqsError, warn


def from_qiskit(circuit: Any) -> tuple[cirq.Circuit, list[str]]:
    """Return the circuit, and the names of its parameters in Qiskit's order."""
    qubits = cirq.LineQubit.range(circuit.num_qubits)
    operations = without_first_resets(_operations(circuit, qubits))
    names = [parameter.name for parameter in circuit.parameters]
    used = set().union(*map(cirq.parameter_names, operations))
    operations += [op for n in names if n not in used for op in without_effect(sympy.Symbol(n))]
    idle = set(qubits).difference(*(operation.qubits for operation in operations))
    return cirq.Circuit(cirq.I.on_each(sorted(idle)), operations), names


def _operations(circuit: Any, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    if (phase := _value(circuit.global_phase)) != 0:
        yield global_phase(phase)
    place = dict(zip(circuit.qubits, qubits, strict=True))
    for entry in circuit.data:
        name, gate, targets = entry.name, entry.operation, [place[q] for q in entry.qubits]
        is_standard = entry.is_standard_gate()
        if is_standard and name in GATES:
            yield from apply_gate(name, GATES[name], list(map(_value, gate.params)), targets)
        elif is_standard and name == "global_phase":
            yield global_phase(_value(*gate.params))
        elif is_from("qiskit", gate, "Measure", "Reset"):
            yield (cirq.measure if name == "measure" else cirq.reset)(*targets)
        elif (terms := _product_formula(gate)) is not None:
            yield from _rotations(terms, targets)
        elif not is_from("qiskit", gate, "Barrier", "Delay"):
            yield from _operations(_definition(gate), targets)


def _value(parameter: Any) -> Any:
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
    strings = [Pauli.of(dict(zip(wires, letters, strict=True))) for letters, wires, _ in terms]
    if not all(a.commutes(b) for a, b in itertools.combinations(set(strings), 2)):
        warn(
            "A PauliEvolutionGate has terms that do not commute. It is read as the product formula "
            "that Qiskit would run, which is not the exact exponential.",
            InputWarning,
        )
    for string, (*_, angle) in zip(strings, terms, strict=True):
        value = _value(angle)
        yield rotation(string.on(qubits), value) if string.support else global_phase(-value / 2)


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
        options = {"optimization_level": 0, "qubits_initially_zero": False}
        return qiskit.transpile(holder, basis_gates=["u", "cx"], **options)
    except (qiskit.QiskitError, TypeError) as error:
        raise VqsError(
            f"Qiskit cannot break the instruction {gate.name!r} into gates. Give it a definition, "
            "or bind its parameters."
        ) from error
