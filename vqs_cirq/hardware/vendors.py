"""Devices from a Qiskit `Target`, or from any `cirq.Device` that lists its couplers."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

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
from vqs_cirq.hardware.gates.bases import find_basis
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import GENERIC_EXPONENT
from vqs_cirq.hardware.gates.one_qubit import FORMS, PHASED_XZ, rewrite_one_qubit_gates
from vqs_cirq.hardware.unknown import UNKNOWN, guess_unknown_errors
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
_PULSES = {"sx": 2, "u": 1, "u3": 1, "r": 1, "rx": 1, "ry": 1}
# A target states the average gate infidelity. The Pauli error is (d + 1)/d of that, in dimension d.
_ONE_QUBIT_FACTOR = 3 / 2
_TWO_QUBIT_FACTOR = 5 / 4
# The Pauli error that depolarises a qubit fully.
_DEAD_QUBIT = 3 / 4
# The Pauli error that depolarises a pair fully.
_DEAD_COUPLER = 15 / 16
# The readout error at which the outcome is a coin toss.
_DEAD_READOUT = 1 / 2


class GateReport(NamedTuple):
    """The average infidelity and the duration that a vendor states for a gate."""

    error: float = UNKNOWN
    seconds: float = UNKNOWN


class QubitReport(NamedTuple):
    """What a vendor states for a qubit. The readout errors are P(1|0) and P(0|1)."""

    pulse: GateReport
    readout_error_0: float
    readout_error_1: float
    readout_seconds: float
    t1_ns: float
    t2_ns: float
    is_working: bool = True


class Report(NamedTuple):
    """A chip in Qiskit's terms, with `UNKNOWN` for each figure that is not stated.

    Attributes:
        gates: The two-qubit gates, by Qiskit's name and by (control, target).
        pulse: Qiskit's name for the one-qubit gate whose error the qubits state.
        basis: The name of its set of one-qubit gates.
    """

    name: str
    qubits: Mapping[int, QubitReport]
    gates: Mapping[str, Mapping[tuple[int, int], GateReport]]
    pulse: str
    basis: str


def qiskit_device(source: Any, wanted: str | None) -> Device:
    """Return the device of a `BackendV2` or a `Target`. Its qubit k is `cirq.LineQubit(k)`."""
    target = getattr(source, "target", source)
    name = getattr(source, "name", None) or target.description or "Target"
    if not target.num_qubits:
        raise VqsError(f"{name} does not say how many qubits it has. Give a target that does.")
    # IQM's target lists a CZ for every two qubits of a resonator, which its service refuses.
    if hasattr(source, "has_resonators") and source.has_resonators():
        raise _resonators_error(name)
    pulse = next((pulse for pulse in _PULSES if pulse in target), "")
    report = Report(
        name=name,
        qubits={k: _report_qubit(target, k, pulse) for k in range(target.num_qubits)},
        gates={
            gate: _report_pairs(target, gate) for gate in QISKIT_NAMES.values() if gate in target
        },
        pulse=pulse,
        basis=find_basis(target) or PHASED_XZ,
    )
    return reported_device(report, wanted)


def _report_pairs(target: Any, gate: str) -> dict[Any, GateReport]:
    stated = {pair: _report_gate(properties) for pair, properties in target[gate].items()}
    if None in stated:  # It holds for every pair.
        return dict.fromkeys(itertools.permutations(range(target.num_qubits), 2), stated[None])
    return stated


def _report_qubit(target: Any, qubit: int, pulse: str) -> QubitReport:
    def report(instruction: str) -> GateReport:
        table = target.get(instruction) or {None: None}
        if (qubit,) not in table and None not in table:
            return GateReport(error=1)  # The qubit lacks the instruction.
        return _report_gate(table.get((qubit,), table.get(None)))

    properties = target.qubit_properties[qubit] if target.qubit_properties else None
    readout = report("measure")
    return QubitReport(
        pulse=report(pulse),
        readout_error_0=readout.error,
        readout_error_1=readout.error,
        readout_seconds=readout.seconds,
        t1_ns=_nanoseconds(getattr(properties, "t1", None)),
        t2_ns=_nanoseconds(getattr(properties, "t2", None)),
    )


def _report_gate(properties: Any) -> GateReport:
    if properties is None:
        return GateReport()
    error = UNKNOWN if properties.error is None else float(properties.error)
    return GateReport(error, properties.duration or UNKNOWN)


def _nanoseconds(seconds: float | None) -> float:
    return 1e9 * seconds if seconds else UNKNOWN


def reported_device(report: Report, wanted: str | None) -> Device:
    """Return the device of a report, without the parts whose error leaves nothing of a state."""
    offered = [gate for gate, qiskit_name in QISKIT_NAMES.items() if qiskit_name in report.gates]
    if not report.gates and len(report.qubits) == 1:
        offered = ["cz"]
    gate = _choose_gate(report.name, offered, wanted)
    pulse_count = _PULSES.get(report.pulse, 1)

    qubits: dict[cirq.Qid, QubitData] = {}
    for number, stated in sorted(report.qubits.items()):
        data = _qubit_data(stated, pulse_count)
        misread = (data.readout_error_0 + data.readout_error_1) / 2
        is_dead = data.gate_error >= _DEAD_QUBIT or misread >= _DEAD_READOUT
        if stated.is_working and not is_dead:
            qubits[cirq.LineQubit(number)] = data

    pairs = report.gates.get(QISKIT_NAMES[gate], {})
    errors: dict[Pair, float] = {}
    for (first, second), (infidelity, _) in pairs.items():
        pair = (cirq.LineQubit(first), cirq.LineQubit(second))
        error = _TWO_QUBIT_FACTOR * infidelity
        is_dead = error >= _DEAD_COUPLER
        if set(pair) <= qubits.keys() and not is_dead:
            errors[pair] = error
    couplers, directions = _couplers(errors, gate)

    usual = Durations()
    stated_qubits = report.qubits.values()
    pulse_ns = _median_nanoseconds(qubit.pulse.seconds for qubit in stated_qubits)
    gate_ns = _median_nanoseconds(pair.seconds for pair in pairs.values())
    readout_ns = _median_nanoseconds(qubit.readout_seconds for qubit in stated_qubits)
    durations = Durations(
        one_qubit_ns=pulse_count * pulse_ns or usual.one_qubit_ns,
        two_qubit_ns=gate_ns or usual.two_qubit_ns,
        measurement_ns=readout_ns or usual.measurement_ns,
    )
    device = Device(
        name=report.name,
        qubits=qubits,
        couplers=couplers,
        gate=gate,
        durations=durations,
        unusable=frozenset(set(map(cirq.LineQubit, report.qubits)) - qubits.keys()),
        directions=directions,
        one_qubit_gates=report.basis,
    )
    return guess_unknown_errors(device)


def _qubit_data(stated: QubitReport, pulse_count: int) -> QubitData:
    # 1/Tφ = 1/T₂ − 1/(2T₁)
    relaxation_rate = 0 if math.isnan(stated.t1_ns) else 1 / (2 * stated.t1_ns)
    dephasing_rate = max(1 / stated.t2_ns - relaxation_rate, 1 / FOREVER_NS)
    return QubitData(
        gate_error=_ONE_QUBIT_FACTOR * pulse_count * stated.pulse.error,
        readout_error_0=stated.readout_error_0,
        readout_error_1=stated.readout_error_1,
        t1_ns=stated.t1_ns,
        tphi_ns=UNKNOWN if math.isnan(stated.t2_ns) else 1 / dephasing_rate,
    )


def _median_nanoseconds(seconds: Iterable[float]) -> float:
    """Return the median of the durations that are stated, or 0 if none is."""
    return 1e9 * statistics.median([time for time in seconds if time > 0] or [0])


def _resonators_error(name: str) -> VqsError:
    return VqsError(
        f"The qubits of {name} are coupled through resonators, which the compiler cannot use. "
        "Choose a processor whose qubits are coupled directly."
    )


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
    # A direction whose error is unknown is the worse one.
    ranks = {pair: math.inf if math.isnan(error) else error for pair, error in errors.items()}
    worst_first = sorted(errors, key=ranks.__getitem__)[::-1]
    best = {pair_of(*pair): pair for pair in worst_first}
    couplers = {pair: CouplerData(gate_error=errors[best[pair]]) for pair in sorted(best)}
    directions = frozenset(best.values() if native_gate(gate).is_directed else ())
    return couplers, directions


def cirq_device(source: cirq.Device, wanted: str | None) -> Device:
    """Return a device whose errors are unknown, with the gates that `source` finds valid."""
    name = type(source).__name__
    metadata = source.metadata
    if metadata is None or not metadata.qubit_set:
        raise VqsError(f"{name} has no metadata that lists its qubits. Write a device file for it.")
    qubits = sorted(metadata.qubit_set)
    # IonQ's device has a list of edges in place of a graph.
    edges = nx.Graph(metadata.nx_graph).edges
    # IQM's graph may have resonators among its nodes, on which no circuit can be placed.
    couplings = [edge for edge in edges if metadata.qubit_set.issuperset(edge)]
    if edges and not couplings:
        raise _resonators_error(name)
    pairs = [pair for edge in couplings for pair in (edge, edge[::-1])]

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
    errors = dict.fromkeys(pairs_accepting(examples[gate]), UNKNOWN)
    couplers, directions = _couplers(errors, gate)
    unknown = QubitData(
        gate_error=UNKNOWN,
        readout_error_0=UNKNOWN,
        readout_error_1=UNKNOWN,
        t1_ns=UNKNOWN,
        tphi_ns=UNKNOWN,
    )
    device = Device(
        name=name,
        qubits=dict.fromkeys(qubits, unknown),
        couplers=couplers,
        gate=gate,
        specification=source,
        directions=directions,
        one_qubit_gates=_accepted_form(source, qubits[:2]),
    )
    return guess_unknown_errors(device)


def _accepted_form(source: cirq.Device, qubits: list[cirq.Qid]) -> str:
    """Return the first form in which the device accepts a one-qubit gate on each of the qubits."""
    gate = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1)
    circuit = cirq.FrozenCircuit(gate.on_each(qubits))
    for form in (PHASED_XZ, *FORMS):
        try:
            source.validate_circuit(rewrite_one_qubit_gates(circuit, form).unfreeze())
        except ValueError:
            continue
        return form
    raise VqsError(
        f"{type(source).__name__} accepts no one-qubit gates that can be compiled for: it needs "
        "PhasedXZGate, PhasedXPowGate, or XPowGate with ZPowGate. Write a device file for it."
    )
