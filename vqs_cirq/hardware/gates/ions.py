"""IonQ's native gates GPI2, ZZ and MS, which its service runs without optimising them.

There is no Z rotation among them. Each is carried along in the phases of the later gates, and the
final measurement is blind to what is left. All angles are in turns, as cirq-ionq has them.
"""

from __future__ import annotations

import collections
from collections.abc import Iterator

import cirq

from vqs_cirq.support.checks import import_extra
from vqs_cirq.support.errors import VqsError


def to_ion_gates(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Return a circuit with no symbols in IonQ's native gates, with the same outcomes.

    Each one-qubit gate but a Z rotation becomes two GPI2 pulses, as `bases.py` describes.
    """
    cirq_ionq = import_extra("cirq_ionq", "IonQ's native gates", "cirq-ionq")
    carried: dict[cirq.Qid, float] = collections.defaultdict(float)

    def pulses(gate: cirq.Gate, qubit: cirq.Qid) -> Iterator[cirq.Operation]:
        x, z, axis = _exponents(gate)
        # The Z rotations before, between and after the pulses are λ, θ + π and φ + π.
        for turns in (0.25 - axis / 2, 0.5 + x / 2):
            carried[qubit] += turns
            yield cirq_ionq.GPI2Gate(phi=-carried[qubit] % 1).on(qubit)
        carried[qubit] += 0.25 + (z + axis) / 2

    def translate(operation: cirq.Operation) -> Iterator[cirq.Operation]:
        gate = operation.gate
        qubits = operation.qubits
        if isinstance(gate, cirq.ZPowGate):
            carried[qubits[0]] += float(gate.exponent) / 2
        elif isinstance(gate, cirq.ZZPowGate):
            yield cirq_ionq.ZZGate(theta=float(gate.exponent) / 2).on(*qubits)
        elif isinstance(gate, cirq.XXPowGate):
            first, second = (-carried[qubit] % 1 for qubit in qubits)
            turns = float(gate.exponent) / 2
            yield cirq_ionq.MSGate(phi0=first, phi1=second, theta=turns).on(*qubits)
        elif len(qubits) == 1 and cirq.has_unitary(gate) and not isinstance(gate, cirq.WaitGate):
            yield from pulses(gate, *qubits)  # type: ignore[arg-type]
        else:
            raise VqsError(
                f'IonQ has no native gate for {operation}. Load its device with gate="zz" or '
                '"ms", and leave out waits.'
            )

    if not circuit.are_all_measurements_terminal():
        raise VqsError("IonQ measures only at the end of a circuit. Leave out the others.")
    operations = list(circuit.all_operations())
    gates = [operation for operation in operations if not cirq.is_measurement(operation)]
    native = cirq.Circuit(map(translate, gates))
    native.append(cirq.Moment(filter(cirq.is_measurement, operations)))
    return native


def _exponents(gate: cirq.Gate) -> tuple[float, float, float]:
    """Return (x, z, axis). Those of a half turn do not follow from its matrix, and are kept."""
    if isinstance(gate, cirq.XPowGate):
        return float(gate.exponent), 0.0, 0.0
    if not isinstance(gate, cirq.PhasedXZGate):
        gate = cirq.PhasedXZGate.from_matrix(cirq.unitary(gate))
    return float(gate.x_exponent), float(gate.z_exponent), float(gate.axis_phase_exponent)
