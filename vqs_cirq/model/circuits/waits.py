"""Barriers and delays, which leave a state as it is but decide how a device prepares it.

Each is a `cirq.WaitGate`, and a barrier is one of no time. Those of Qiskit and OpenQASM carry a
tag. They are no part of `Ansatz.circuit`, whose gates would otherwise fall into other moments, but
only of `Ansatz.written`.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq

from vqs_cirq.support.errors import VqsError

# The tag of a barrier or delay that was not written in Cirq.
_IMPORTED = "imported wait"
# The further tag of a delay whose "nanoseconds" are ticks of the device's clock,
_IN_TICKS = "in dt"
# and of one whose length its circuit does not state.
_UNSTATED = "of no stated length"
# The nanoseconds in each unit of time that Qiskit or OpenQASM has.
NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "ns": 1.0, "ps": 1e-3}
# The tags that Cirq's users give its transformers as `tags_to_ignore`, in their usual spellings.
_NO_COMPILE = re.compile(r"(?i)(no|do[ _-]?not|don'?t)[ _-]?(compile|optimi[sz]e)")


def barrier(qubits: Sequence[cirq.Qid]) -> cirq.Operation:
    """Return Cirq's barrier, a wait of no time."""
    return cirq.wait(*qubits, nanos=0)


def imported_barrier(qubits: Sequence[cirq.Qid]) -> cirq.Operation:
    """Return a barrier of Qiskit's or OpenQASM's."""
    return barrier(qubits).with_tags(_IMPORTED)


def imported_delay(qubits: Sequence[cirq.Qid], length: Any, unit: str | None) -> cirq.Operation:
    """Return a delay of Qiskit's or OpenQASM's, in "dt", a unit of time, or an unknown unit."""
    if unit != "dt" and unit not in NANOSECONDS:
        return barrier(qubits).with_tags(_IMPORTED, _UNSTATED)
    try:
        delay = cirq.wait(*qubits, nanos=length * NANOSECONDS.get(unit, 1))
    except ValueError as error:
        raise VqsError(f"A delay of {length} {unit} is negative. Make it 0 or more.") from error
    return delay.with_tags(_IMPORTED, _IN_TICKS) if unit == "dt" else delay.with_tags(_IMPORTED)


def is_wait(operation: cirq.Operation) -> bool:
    """Return whether the operation is a barrier or a delay."""
    return isinstance(operation.gate, cirq.WaitGate)


def circuit_in_order(operations: Sequence[cirq.Operation]) -> cirq.Circuit:
    """Return a circuit of the operations, from which `without_imported` can take its waits out."""
    if not any(map(is_wait, operations)):
        return cirq.Circuit(operations)
    # No operation moves ahead of an earlier one, so the circuit lists them as they were given.
    moments: list[list[cirq.Operation]] = [[]]
    busy: set[cirq.Qid] = set()
    for operation in operations:
        if not busy.isdisjoint(operation.qubits):
            moments.append([])
            busy.clear()
        moments[-1].append(operation)
        busy.update(operation.qubits)
    return cirq.Circuit.from_moments(*map(cirq.Moment, moments))


def without_imported(circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    """Return the circuit as it would be had Qiskit's or OpenQASM's waits never been written."""
    operations = list(circuit.all_operations())
    gates = [operation for operation in operations if _IMPORTED not in operation.tags]
    return circuit if len(gates) == len(operations) else cirq.Circuit(gates)


def timeline(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    """Yield the operations, with a `WaitGate` for every form of a barrier.

    An identity on several qubits is one, unless it only declares qubits that have no gate yet. An
    operation with a tag such as "no_compile" stands between two.
    """
    started: set[cirq.Qid] = set()
    for operation in _unroll_waits(circuit):
        if not isinstance(operation.gate, cirq.IdentityGate):
            started.update(operation.qubits)
            yield operation
        elif len(operation.qubits) > 1 and not started.isdisjoint(operation.qubits):
            yield barrier(operation.qubits)


def _unroll_waits(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    """Yield the operations, with barriers around protected ones, and no wait in a subcircuit."""
    for operation in circuit.all_operations():
        inner = operation.untagged
        parts = [operation]
        if isinstance(inner, cirq.CircuitOperation) and has_waits(inner.circuit):
            parts = list(_unroll_waits(inner.mapped_circuit()))
        is_protected = any(_NO_COMPILE.fullmatch(str(tag)) for tag in operation.tags)
        if is_protected and operation.qubits:
            parts = [barrier(operation.qubits), *parts, barrier(operation.qubits)]
        yield from parts


def has_waits(circuit: cirq.AbstractCircuit) -> bool:
    """Return whether the circuit has a barrier or a delay, in any form."""
    return any(map(is_wait, timeline(circuit)))


def describe_waits(circuit: cirq.AbstractCircuit) -> list[str]:
    """Return each barrier and delay with its place among the gates, for a checkpoint to match."""
    operations = enumerate(timeline(circuit))
    return [f"{place} {operation!r}" for place, operation in operations if is_wait(operation)]


def is_open(wait: cirq.Operation) -> bool:
    """Return whether the wait's nanoseconds depend on a parameter or on the device."""
    return cirq.is_parameterized(wait) or _IN_TICKS in wait.tags or _UNSTATED in wait.tags


def nanoseconds_of(
    wait: cirq.Operation, resolver: cirq.ParamResolver, tick_ns: float | None
) -> float:
    """Return how long a wait lasts, given the parameters and the device's `dt`, if it has one."""
    if _UNSTATED in wait.tags or (_IN_TICKS in wait.tags and tick_ns is None):
        raise VqsError(
            f"The delay on {wait.qubits[0]} has no length in units of time, and the sampler cannot "
            "supply one. Give it in ns or us, as in delay(100, 0, unit='ns') or delay[100ns]."
        )
    try:
        gate = cirq.resolve_parameters(wait, resolver).gate
    except ValueError as error:
        raise VqsError(f"The delay on {wait.qubits[0]} is negative at these values.") from error
    assert isinstance(gate, cirq.WaitGate)
    length = float(gate.duration.total_nanos())
    return length * tick_ns if tick_ns and _IN_TICKS in wait.tags else length


def with_lengths(circuit: cirq.AbstractCircuit, lengths: Iterable[float]) -> cirq.Circuit:
    """Return the circuit with these nanoseconds for the waits of its `timeline`."""
    remaining = iter(lengths)
    operations = [
        cirq.wait(*operation.qubits, nanos=next(remaining)) if is_wait(operation) else operation
        for operation in timeline(circuit)
    ]
    return circuit_in_order(operations)
