"""A device's errors become Google's noise model here."""

from __future__ import annotations

import cirq
import cirq_google
from cirq.devices.noise_utils import OpIdentifier

from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES

_ONE_QUBIT_GATES = (
    *(cirq.PhasedXZGate, cirq.XPowGate, cirq.YPowGate, cirq.HPowGate),
    *(cirq.PhasedXPowGate, cirq.ZPowGate),
)
_SWAP = cirq.unitary(cirq.SWAP)


class _AnyGateProperties(cirq_google.GoogleNoiseProperties):
    """This is Google's model, for the two-qubit gates of other vendors too."""

    @classmethod
    def symmetric_two_qubit_gates(cls) -> set[type]:
        # A coupler runs its gate in one direction, so both can be given the same error.
        return {type(gate.emitted()) for gate in NATIVE_GATES.values()} | {cirq.PhasedFSimGate}


def noise_properties(device: Device) -> cirq_google.GoogleNoiseProperties:
    """Return the published properties, or those that a file's or a calibration's errors give."""
    if isinstance(device.published_noise, cirq_google.GoogleNoiseProperties):
        return device.published_noise
    kind, durations = type(device.native_gate), device.durations
    times: dict[type, float] = dict.fromkeys(_ONE_QUBIT_GATES, durations.one_qubit_ns)
    times |= {kind: durations.two_qubit_ns, cirq.MeasurementGate: durations.measurement_ns}
    errors = {OpIdentifier(cirq.PhasedXZGate, q): d.gate_error for q, d in device.qubits.items()}
    native, coherent = NATIVE_GATES[device.gate], {}
    for pair, data in device.couplers.items():
        angles = data.theta_error, data.zeta_error, data.chi_error, data.gamma_error, data.phi_error
        fsim = cirq.unitary(cirq.PhasedFSimGate(*angles))
        for qubits, error in ((pair, fsim), (pair[::-1], _SWAP @ fsim @ _SWAP)):
            errors[OpIdentifier(kind, *qubits)] = data.gate_error
            coherent[OpIdentifier(kind, *qubits)] = cirq.MatrixGate(native.physical_error(error))
    return _AnyGateProperties(
        gate_times_ns=times,
        t1_ns={qubit: data.t1_ns for qubit, data in device.qubits.items()},
        tphi_ns={qubit: data.tphi_ns for qubit, data in device.qubits.items()},
        # Cirq divides by P(0|1).
        readout_errors={
            qubit: [data.readout_error_0, max(data.readout_error_1, 1e-18)]
            for qubit, data in device.qubits.items()
        },
        gate_pauli_errors=errors,
        fsim_errors=coherent,  # type: ignore[arg-type]
    )


def noise_model(device: Device) -> cirq.NoiseModel:
    """Return Google's model of the device for Cirq's simulators. It lacks some of its faults."""
    return cirq_google.NoiseModelFromGoogleNoiseProperties(noise_properties(device))
