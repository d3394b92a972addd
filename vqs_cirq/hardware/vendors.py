"""A Qiskit `Target`, or any `cirq.Device` that lists its couplers, becomes a `Device` here."""

from __future__ import annotations

import dataclasses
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
from vqs_cirq.hardware.gates.one_qubit import FORMS, PHASED_XZ
from vqs_cirq.support.errors import VqsError

# Qiskit's name for each native gate. A device with several gets the first of them.
QISKIT_NAMES = {"zz": "rzz", "cz_pow": "cp"} | {name: name for name in ("cz", "ecr", "cx", "iswap")}
QISKIT_NAMES["ms"] = "rxx"
# Qiskit's names for a pulse, with how many of them make any one-qubit gate.
_PULSES = {"sx": 2, "u": 1, "u3": 1, "r": 2, "rx": 1, "ry": 1}
# A target states the mean infidelity, which is d/(d + 1) of the Pauli error.
_ONE_QUBIT_FACTOR, _TWO_QUBIT_FACTOR = 3 / 2, 5 / 4
# At these Pauli errors, and this error of a readout, nothing of the state is left.
_DEAD_QUBIT, _DEAD_COUPLER, _DEAD_READOUT = 3 / 4, 15 / 16, 1 / 2


def qiskit_device(source: Any, wanted: str | None) -> Device:
    """Return the device of a `BackendV2` or a `Target`. Its qubit k is `cirq.LineQubit(k)`."""
    target = getattr(source, "target", source)
    name = getattr(source, "name", None) or target.description or "Target"
    if not target.num_qubits:
        raise VqsError(f"{name} does not say how many qubits it has. Give a target that does.")
    listed = {gate: own for gate, own in QISKIT_NAMES.items() if own in target}
    gate = _chosen(name, listed, wanted)
    pulse = next((pulse for pulse in _PULSES if pulse in target), "")
    every: dict[cirq.Qid, QubitData] = {
        cirq.LineQubit(k): _qubit_data(target, k, pulse) for k in range(target.num_qubits)
    }
    qubits = {
        qubit: data
        for qubit, data in every.items()
        if data.gate_error < _DEAD_QUBIT and data.readout_error_0 < _DEAD_READOUT
    }
    stated = dict(target[listed[gate]])
    if None in stated:  # It holds for every pair.
        stated = dict.fromkeys(itertools.permutations(range(len(every)), 2), stated[None])
    errors: dict[Pair, float] = {
        (cirq.LineQubit(a), cirq.LineQubit(b)): _TWO_QUBIT_FACTOR * _error(properties)
        for (a, b), properties in stated.items()
    }
    working = {p: e for p, e in errors.items() if e < _DEAD_COUPLER and set(p) <= qubits.keys()}
    couplers, directions = _couplers(working, gate)
    defaults = Durations()
    durations = Durations(
        _PULSES.get(pulse, 0) * _nanoseconds(target.get(pulse)) or defaults.one_qubit_ns,
        _nanoseconds(stated) or defaults.two_qubit_ns,
        _nanoseconds(target.get("measure")) or defaults.measurement_ns,
    )
    unusable = frozenset(every.keys() - qubits.keys())
    return Device(name, qubits, couplers, gate, durations, unusable=unusable, directions=directions)


def _qubit_data(target: Any, qubit: int, pulse: str) -> QubitData:
    def error(name: str) -> float:
        table = target.get(name) or {None: None}
        is_listed = (qubit,) in table or None in table
        return _error(table.get((qubit,), table.get(None))) if is_listed else 1

    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    t1, t2 = (1e9 * (getattr(properties, t, None) or 0) or FOREVER_NS for t in ("t1", "t2"))
    dephasing, readout = max(1 / t2 - 1 / (2 * t1), 1 / FOREVER_NS), error("measure")
    pulses = _ONE_QUBIT_FACTOR * _PULSES.get(pulse, 0)
    return QubitData(pulses * error(pulse), readout, readout, t1, 1 / dephasing)


def _error(properties: Any) -> float:
    return float(properties.error or 0) if properties else 0.0


def _nanoseconds(table: Mapping[Any, Any] | None) -> float:
    times = [own.duration for own in (table or {}).values() if own and own.duration]
    return 1e9 * statistics.median(times or [0])


def _chosen(name: str, usable: Iterable[str], wanted: str | None) -> str:
    usable = list(usable)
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
    best = {pair_of(*pair): pair for pair in sorted(errors, key=errors.__getitem__)[::-1]}
    couplers = {pair: CouplerData(errors[best[pair]]) for pair in sorted(best)}
    return couplers, frozenset(best.values() if native_gate(gate).is_directed else ())


def cirq_device(source: cirq.Device, wanted: str | None) -> Device:
    """Return a device with no errors, and with the gates that `source` finds valid."""
    name, metadata = type(source).__name__, source.metadata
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

    def couples(gate: cirq.Gate) -> Iterable[Pair]:
        return (pair for pair in pairs if accepts([gate], pair))

    # Any angle that no fixed gate has tells whether the device takes them all.
    examples = {n: native_gate(n).emitted(0.3) for n in (*QISKIT_NAMES, "sqrt_iswap", "sycamore")}
    usable = [n for n, example in examples.items() if any(couples(example))] or ["cz"] * (not pairs)
    # A device that checks nothing says nothing of its gates.
    gate = _chosen(name, usable, wanted or ("cz" if len(usable) == len(examples) else None))
    couplers, directions = _couplers(dict.fromkeys(couples(examples[gate]), 0.0), gate)
    forms = (form for form, gates in FORMS.items() if accepts(gates(0.3, 0.2, 0.1), qubits[:1]))
    device = Device(name, dict.fromkeys(qubits, QubitData()), couplers, gate, directions=directions)
    return dataclasses.replace(device, specification=source, one_qubit_gates=next(forms, PHASED_XZ))
