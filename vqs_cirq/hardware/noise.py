"""A device's errors in the form of Google's noise model, for Cirq's simulators."""

from __future__ import annotations

import cirq
import cirq_google
from cirq.devices.noise_utils import OpIdentifier

from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES

_ONE_QUBIT_GATES = (
    cirq.PhasedXZGate,
    cirq.XPowGate,
    cirq.YPowGate,
    cirq.HPowGate,
    cirq.PhasedXPowGate,
    cirq.ZPowGate,
)
_SWAP = cirq.unitary(cirq.SWAP)


class _AnyGateProperties(cirq_google.GoogleNoiseProperties):
    """Google's noise model, extended to the two-qubit gates of other vendors."""

    @classmethod
    def symmetric_two_qubit_gates(cls) -> set[type]:
        # A coupler runs its gate in one direction, so both can be given the same error.
        return {type(gate.emit()) for gate in NATIVE_GATES.values()} | {cirq.PhasedFSimGate}


def noise_properties(device: Device) -> cirq_google.GoogleNoiseProperties:
    """Return the published properties, or those that a file's or a calibration's errors give."""
    if isinstance(device.published_noise, cirq_google.GoogleNoiseProperties):
        return device.published_noise
    gate_type = type(device.native_gate)
    times: dict[type, float] = dict.fromkeys(_ONE_QUBIT_GATES, device.durations.one_qubit_ns)
    times[gate_type] = device.durations.two_qubit_ns
    times[cirq.MeasurementGate] = device.durations.measurement_ns

    errors = {
        OpIdentifier(cirq.PhasedXZGate, qubit): data.gate_error
        for qubit, data in device.qubits.items()
    }
    native = NATIVE_GATES[device.gate]
    coherent = {}
    for pair, data in device.couplers.items():
        coherent_error = cirq.PhasedFSimGate(
            theta=data.theta_error,
            zeta=data.zeta_error,
            chi=data.chi_error,
            gamma=data.gamma_error,
            phi=data.phi_error,
        )
        fsim = cirq.unitary(coherent_error)
        for qubits, error in ((pair, fsim), (pair[::-1], _SWAP @ fsim @ _SWAP)):
            operation = OpIdentifier(gate_type, *qubits)
            errors[operation] = data.gate_error
            coherent[operation] = cirq.MatrixGate(native.physical_error(error))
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
