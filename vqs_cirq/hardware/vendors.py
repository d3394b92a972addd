"""Devices from a Qiskit `Target`, or from any `cirq.Device` that lists its couplers."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import networkx as nx

from vqs_cirq.hardware.device import (
    FOREVER_NS,
    CouplerData,
    Device,
    Durations,
    Pair,
    QubitData,
    pair_of,
)
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import GENERIC_EXPONENT
from vqs_cirq.hardware.gates.one_qubit import FORMS, PHASED_XZ
from vqs_cirq.support.errors import VqsError

# Qiskit's name for each native gate. A device with several gets the first of them.
QISKIT_NAMES = {
    "zz": "rzz",
    "cz_pow": "cp",
    "cz": "cz",
    "ecr": "ecr",
    "cx": "cx",
    "iswap": "iswap",
    "ms": "rxx",
}
# Qiskit's names for a pulse, with how many of them make any one-qubit gate.
_PULSES = {"sx": 2, "u": 1, "u3": 1, "r": 2, "rx": 1, "ry": 1}
# A target states the average gate infidelity. The Pauli error is (d + 1)/d of that, in dimension d.
_ONE_QUBIT_FACTOR = 3 / 2
_TWO_QUBIT_FACTOR = 5 / 4
# The Pauli error that depolarises a qubit fully.
_DEAD_QUBIT = 3 / 4
# The Pauli error that depolarises a pair fully.
_DEAD_COUPLER = 15 / 16
# The readout error at which the outcome is a coin toss.
_DEAD_READOUT = 1 / 2


def qiskit_device(source: Any, wanted: str | None) -> Device:
    """Return the device of a `BackendV2` or a `Target`. Its qubit k is `cirq.LineQubit(k)`."""
    target = getattr(source, "target", source)
    name = getattr(source, "name", None) or target.description or "Target"
    if not target.num_qubits:
        raise VqsError(f"{name} does not say how many qubits it has. Give a target that does.")
    offered = [gate for gate, qiskit_name in QISKIT_NAMES.items() if qiskit_name in target]
    gate = _choose_gate(name, offered, wanted)
    pulse = next((pulse for pulse in _PULSES if pulse in target), "")

    all_qubits: dict[cirq.Qid, QubitData] = {
        cirq.LineQubit(k): _qubit_data(target, k, pulse) for k in range(target.num_qubits)
    }
    qubits = {
        qubit: data
        for qubit, data in all_qubits.items()
        if data.gate_error < _DEAD_QUBIT and data.readout_error_0 < _DEAD_READOUT
    }

    gate_properties = _gate_properties(target, gate)
    errors: dict[Pair, float] = {}
    for (first, second), properties in gate_properties.items():
        pair = (cirq.LineQubit(first), cirq.LineQubit(second))
        error = _TWO_QUBIT_FACTOR * _infidelity(properties)
        if error < _DEAD_COUPLER and set(pair) <= qubits.keys():
            errors[pair] = error
    couplers, directions = _couplers(errors, gate)

    defaults = Durations()
    one_qubit_ns = _PULSES.get(pulse, 0) * _median_nanoseconds(target.get(pulse))
    durations = Durations(
        one_qubit_ns=one_qubit_ns or defaults.one_qubit_ns,
        two_qubit_ns=_median_nanoseconds(gate_properties) or defaults.two_qubit_ns,
        measurement_ns=_median_nanoseconds(target.get("measure")) or defaults.measurement_ns,
    )
    return Device(
        name=name,
        qubits=qubits,
        couplers=couplers,
        gate=gate,
        durations=durations,
        unusable=frozenset(all_qubits.keys() - qubits.keys()),
        directions=directions,
    )


def _gate_properties(target: Any, gate: str) -> dict[Any, Any]:
    """Return the `InstructionProperties` of a two-qubit gate, by (control, target)."""
    stated = dict(target[QISKIT_NAMES[gate]])
    if None in stated:  # It holds for every pair.
        return dict.fromkeys(itertools.permutations(range(target.num_qubits), 2), stated[None])
    return stated


def _qubit_data(target: Any, qubit: int, pulse: str) -> QubitData:
    def infidelity(instruction: str) -> float:
        table = target.get(instruction) or {None: None}
        if (qubit,) not in table and None not in table:
            return 1  # The qubit lacks the instruction.
        return _infidelity(table.get((qubit,), table.get(None)))

    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1 = _lifetime_ns(properties, "t1")
    t2 = _lifetime_ns(properties, "t2")
    dephasing_rate = max(1 / t2 - 1 / (2 * t1), 1 / FOREVER_NS)
    readout_error = infidelity("measure")
    return QubitData(
        gate_error=_ONE_QUBIT_FACTOR * _PULSES.get(pulse, 0) * infidelity(pulse),
        readout_error_0=readout_error,
        readout_error_1=readout_error,
        t1_ns=t1,
        tphi_ns=1 / dephasing_rate,
    )


def _lifetime_ns(properties: Any, name: str) -> float:
    seconds = getattr(properties, name, None)
    return 1e9 * seconds if seconds else FOREVER_NS


def _infidelity(properties: Any) -> float:
    return float(properties.error or 0) if properties else 0.0


def _median_nanoseconds(table: Mapping[Any, Any] | None) -> float:
    """Return the median duration of an instruction, or 0 if none is stated."""
    seconds = [entry.duration for entry in (table or {}).values() if entry and entry.duration]
    return 1e9 * statistics.median(seconds or [0])


def _choose_gate(name: str, usable: list[str], wanted: str | None) -> str:
    """Return the `wanted` two-qubit gate if it is usable, or with none the first usable one."""
    if not usable or (wanted is not None and wanted not in usable):
        raise VqsError(
            f"{name} has no {wanted or 'known two-qubit'} gate. Those of its gates that can be "
            f"compiled for: {', '.join(usable) or 'none'}. Choose one, or write a device file."
        )
    return wanted or usable[0]


def _couplers(
    errors: Mapping[Pair, float], gate: str
) -> tuple[dict[Pair, CouplerData], frozenset[Pair]]:
    """Return the couplers, and the better direction of each if the gate has one."""
    worst_first = sorted(errors, key=errors.__getitem__)[::-1]
    best = {pair_of(*pair): pair for pair in worst_first}
    couplers = {pair: CouplerData(gate_error=errors[best[pair]]) for pair in sorted(best)}
    directions = frozenset(best.values() if native_gate(gate).is_directed else ())
    return couplers, directions


def cirq_device(source: cirq.Device, wanted: str | None) -> Device:
    """Return a device with no errors, and with the gates that `source` finds valid."""
    name = type(source).__name__
    metadata = source.metadata
    if metadata is None or not metadata.qubit_set:
        raise VqsError(f"{name} has no metadata that lists its qubits. Write a device file for it.")
    qubits = sorted(metadata.qubit_set)
    # IonQ's device has a list of edges in place of a graph.
    pairs = [pair for edge in nx.Graph(metadata.nx_graph).edges for pair in (edge, edge[::-1])]

    def accepts(gates: Iterable[cirq.Gate], on: Iterable[cirq.Qid]) -> bool:
        try:
            for gate in gates:
                source.validate_operation(gate.on(*on))
        except ValueError:
            return False
        return True

    def pairs_accepting(gate: cirq.Gate) -> Iterable[Pair]:
        return (pair for pair in pairs if accepts([gate], pair))

    examples = {
        gate: native_gate(gate).emit(GENERIC_EXPONENT)
        for gate in (*QISKIT_NAMES, "sqrt_iswap", "sycamore")
    }
    usable = [gate for gate, example in examples.items() if any(pairs_accepting(example))]
    if not pairs:
        usable = ["cz"]
    # A device that checks nothing says nothing of its gates.
    if not wanted:
        wanted = "cz" if len(usable) == len(examples) else None
    gate = _choose_gate(name, usable, wanted)
    couplers, directions = _couplers(dict.fromkeys(pairs_accepting(examples[gate]), 0.0), gate)
    forms = (form for form, gates in FORMS.items() if accepts(gates(0.3, 0.2, 0.1), qubits[:1]))
    return Device(
        name=name,
        qubits=dict.fromkeys(qubits, QubitData()),
        couplers=couplers,
        gate=gate,
        specification=source,
        directions=directions,
        one_qubit_gates=next(forms, PHASED_XZ),
    )
