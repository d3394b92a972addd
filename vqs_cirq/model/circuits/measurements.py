"""Measurements and chance in a circuit become unitary gates on further qubits here."""

from __future__ import annotations

from collections.abc import Iterable

import cirq
import sympy

from vqs_cirq.model.circuits.starts import preparation
from vqs_cirq.support.errors import InputWarning, VqsError, warn


def coherent(circuit: cirq.AbstractCircuit) -> tuple[cirq.AbstractCircuit, list[cirq.Qid]]:
    """Return the circuit with nothing measured, and the new qubits that are to be traced out."""
    if not any(map(_needs_change, circuit.all_operations())):
        return circuit, []
    flat = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
    operations = list(flat.all_operations())
    kept = _without_final_measurements(operations)
    if len(kept) < len(operations):
        warn("The circuit's final measurements are dropped: an ansatz is a state.", InputWarning)
    if any(cirq.is_measurement(op) or cirq.control_keys(op) for op in kept):
        kept = _deferred(kept, circuit.all_qubits())
    changed, touched = cirq.Circuit(), set[cirq.Qid]()
    for number, operation in enumerate(kept):
        gate = operation.gate
        if isinstance(gate, cirq.StatePreparationChannel) and touched.isdisjoint(operation.qubits):
            changed.append(preparation(gate.state, operation.qubits))
        elif isinstance(gate, cirq.RandomGateChannel) and cirq.is_parameterized(gate):
            coin = cirq.NamedQubit(f"chance {number}")
            changed.append(cirq.ry(2 * sympy.asin(sympy.sqrt(gate.probability)))(coin))
            changed.append(gate.sub_gate.on(*operation.qubits).controlled_by(coin))
        else:
            changed.append(operation)
        touched.update(() if _is_idle(operation) else operation.qubits)
    changed.insert(0, cirq.I.on_each(sorted(circuit.all_qubits() - changed.all_qubits())))
    return changed, sorted(changed.all_qubits() - circuit.all_qubits())


def _needs_change(operation: cirq.Operation) -> bool:
    gate = operation.gate
    if isinstance(gate, cirq.RandomGateChannel):
        return cirq.is_parameterized(gate)
    is_classical = cirq.is_measurement(operation) or bool(cirq.control_keys(operation))
    return is_classical or isinstance(gate, cirq.StatePreparationChannel)


def _is_idle(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.IdentityGate | cirq.WaitGate)


def _without_final_measurements(operations: list[cirq.Operation]) -> list[cirq.Operation]:
    kept, busy, read = [], set[cirq.Qid](), set[cirq.MeasurementKey]()
    for operation in reversed(operations):
        is_last = busy.isdisjoint(operation.qubits)
        is_unread = read.isdisjoint(cirq.measurement_key_objs(operation))
        is_reading = isinstance(operation.gate, cirq.MeasurementGate | cirq.PauliMeasurementGate)
        if not (is_reading and is_last and is_unread):
            kept.append(operation)
            busy.update(() if _is_idle(operation) else operation.qubits)
            read.update(cirq.control_keys(operation))
    return kept[::-1]


def _deferred(operations: list[cirq.Operation], own: frozenset[cirq.Qid]) -> list[cirq.Operation]:
    try:
        deferred = cirq.defer_measurements(cirq.Circuit(operations))
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"A measurement or classical control cannot be deferred: {error} Write it as a "
            "controlled gate."
        ) from error
    warn(
        "The circuit measures before its end. Each outcome goes to a new qubit that is traced out, "
        "so the state is mixed. To keep one outcome, use Ansatz(circuit, postselect={qubit: 0}).",
        InputWarning,
    )
    new = sorted(deferred.all_qubits() - own)
    names = {qubit: cirq.NamedQubit(f"outcome {k}") for k, qubit in enumerate(new)}
    return [
        operation.transform_qubits(lambda qubit: names.get(qubit, qubit))
        for operation in deferred.all_operations()
        if not (
            isinstance(operation.gate, cirq.MeasurementGate) and own.isdisjoint(operation.qubits)
        )
    ]


def without_first_resets(operations: Iterable[cirq.Operation]) -> list[cirq.Operation]:
    """Remove each reset of a qubit that is still 0, which would make the state count as mixed."""
    kept, touched = [], set[cirq.Qid]()
    for operation in operations:
        if not (
            isinstance(operation.gate, cirq.ResetChannel) and operation.qubits[0] not in touched
        ):
            kept.append(operation)
            touched.update(operation.qubits)
    return kept
