"""Deferred measurement: a circuit's measurements and random gates, as unitaries on more qubits.

Each outcome, and each coin that decides a random gate, gets a new qubit that is traced out.
"""

from __future__ import annotations

from collections.abc import Iterable

import cirq
import sympy

from vqs_cirq.model.circuits.starts import preparation
from vqs_cirq.support.errors import InputWarning, VqsError, warn

_MEASURES_EARLY = (
    "The circuit measures before its end. Each outcome goes to a new qubit that is traced out, "
    "so the state is mixed. To keep one outcome, use Ansatz(circuit, postselect={qubit: 0})."
)


def dilate_to_unitary(
    circuit: cirq.AbstractCircuit, *, warns: bool = True
) -> tuple[cirq.AbstractCircuit, list[cirq.Qid]]:
    """Return the circuit with nothing measured, and the new qubits that are to be traced out."""
    if not any(map(_needs_change, circuit.all_operations())):
        return circuit, []
    flat = cirq.unroll_circuit_op(circuit, deep=True, tags_to_check=None)
    written = list(flat.all_operations())
    operations = _without_final_measurements(written)
    if warns and len(operations) < len(written):
        warn("The circuit's final measurements are dropped: an ansatz is a state.", InputWarning)
    if any(map(_is_classical, operations)):
        operations = _defer_measurements(operations, circuit.all_qubits())
        if warns:
            warn(_MEASURES_EARLY, InputWarning)

    dilated = _replace_channels(operations)
    idle = circuit.all_qubits() - dilated.all_qubits()
    dilated.insert(0, cirq.I.on_each(sorted(idle)))
    return dilated, sorted(dilated.all_qubits() - circuit.all_qubits())


def _replace_channels(operations: Iterable[cirq.Operation]) -> cirq.Circuit:
    """Return the circuit with gates for its initial preparations and its symbolic random gates."""
    circuit = cirq.Circuit()
    touched: set[cirq.Qid] = set()
    for number, operation in enumerate(operations):
        gate = operation.gate
        if isinstance(gate, cirq.StatePreparationChannel) and touched.isdisjoint(operation.qubits):
            circuit.append(preparation(gate.state, operation.qubits))
        elif isinstance(gate, cirq.RandomGateChannel) and cirq.is_parameterized(gate):
            coin = cirq.NamedQubit(f"chance {number}")
            angle = 2 * sympy.asin(sympy.sqrt(gate.probability))
            circuit.append(cirq.ry(angle).on(coin))
            circuit.append(gate.sub_gate.on(*operation.qubits).controlled_by(coin))
        else:
            circuit.append(operation)
        if not _is_idle(operation):
            touched.update(operation.qubits)
    return circuit


def _needs_change(operation: cirq.Operation) -> bool:
    gate = operation.gate
    if isinstance(gate, cirq.RandomGateChannel):
        return cirq.is_parameterized(gate)
    return _is_classical(operation) or isinstance(gate, cirq.StatePreparationChannel)


def _is_classical(operation: cirq.Operation) -> bool:
    """Return whether the operation measures, or is controlled by an outcome."""
    return cirq.is_measurement(operation) or bool(cirq.control_keys(operation))


def _is_idle(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.IdentityGate | cirq.WaitGate)


def _without_final_measurements(operations: list[cirq.Operation]) -> list[cirq.Operation]:
    """Drop each measurement that no gate follows, and whose outcome controls nothing."""
    remaining = []
    later_qubits: set[cirq.Qid] = set()
    later_keys: set[cirq.MeasurementKey] = set()
    for operation in reversed(operations):
        is_last = later_qubits.isdisjoint(operation.qubits)
        is_unread = later_keys.isdisjoint(cirq.measurement_key_objs(operation))
        measures = isinstance(operation.gate, cirq.MeasurementGate | cirq.PauliMeasurementGate)
        if measures and is_last and is_unread:
            continue
        remaining.append(operation)
        later_keys.update(cirq.control_keys(operation))
        if not _is_idle(operation):
            later_qubits.update(operation.qubits)
    return remaining[::-1]


def _defer_measurements(
    operations: list[cirq.Operation], system: frozenset[cirq.Qid]
) -> list[cirq.Operation]:
    """Copy each outcome to a new qubit outside `system`, which then controls what it decided."""
    try:
        deferred = cirq.defer_measurements(cirq.Circuit(operations))
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"A measurement or classical control cannot be deferred: {error} Write it as a "
            "controlled gate."
        ) from error
    new_qubits = sorted(deferred.all_qubits() - system)
    renamed = {qubit: cirq.NamedQubit(f"outcome {k}") for k, qubit in enumerate(new_qubits)}
    unmeasured = []
    for operation in deferred.all_operations():
        if isinstance(operation.gate, cirq.MeasurementGate) and system.isdisjoint(operation.qubits):
            continue
        unmeasured.append(operation.transform_qubits(lambda qubit: renamed.get(qubit, qubit)))
    return unmeasured


def without_first_resets(operations: Iterable[cirq.Operation]) -> list[cirq.Operation]:
    """Remove each reset of a qubit that is still 0, which would make the state count as mixed."""
    remaining = []
    touched: set[cirq.Qid] = set()
    for operation in operations:
        if isinstance(operation.gate, cirq.ResetChannel) and operation.qubits[0] not in touched:
            continue
        remaining.append(operation)
        if not isinstance(operation.gate, cirq.WaitGate):
            touched.update(operation.qubits)
    return remaining
