"""A chip whose sx pulses turn 3% too far is calibrated, and a circuit is measured on it.

Aer simulates the chip, with depolarising and readout errors as well.
"""

from __future__ import annotations

import warnings

import cirq
import numpy as np
from qiskit.circuit.library import RXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator, noise

import vqs_cirq as vqs
from benchmarks.measure import table

OVER_ROTATION = 0.03
GATES = ["rz", "sx", "cz"]
SHOTS = 3e5


def faulty_sampler() -> cirq.Sampler:
    """Return the sampler of the chip."""
    excess = noise.coherent_unitary_error(RXGate(OVER_ROTATION * np.pi / 2).to_matrix())
    model = noise.NoiseModel(GATES)
    model.add_all_qubit_quantum_error(excess.compose(noise.depolarizing_error(4e-4, 1)), "sx")
    model.add_all_qubit_quantum_error(noise.depolarizing_error(4e-3, 2), "cz")
    model.add_all_qubit_readout_error([[0.99, 0.01], [0.02, 0.98]])
    simulator = AerSimulator(noise_model=model, method="density_matrix", max_parallel_threads=1)
    return vqs.qiskit_sampler(simulator, seed=1)


def main() -> None:
    """Print the calibrated error, and the largest error of six observables by mitigation."""
    warnings.simplefilter("ignore", vqs.InputWarning)
    chip = GenericBackendV2(2, GATES, seed=1)
    calibration = vqs.calibrate(faulty_sampler(), chip, shots=SHOTS, experiments="gates")
    for quantity in ("over_rotation", "error", "pauli", "phi"):
        print(quantity, *calibration.values(quantity).values(), sep="; ")

    qubits = cirq.LineQubit.range(2)
    layer = [cirq.ry(1.2)(qubits[0]), cirq.rx(1.7)(qubits[1]), cirq.CZ(*qubits)]
    state = cirq.Circuit(3 * [layer, cirq.rz(0.7).on_each(qubits)])
    observables = {name: name for name in ("X0", "Y0", "Z0", "X1", "Y1", "Z1")}
    true = vqs.measure(state, observables, backend=None).expectations
    settings = {
        "readout": {"mitigation": ["readout"]},
        "readout and pulses, saved": {
            "mitigation": ["readout", "pulses"],
            "calibration": calibration,
        },
        "auto": {},
        "folding": {"mitigation": ["folding"]},
    }
    rows = []
    for label, options in settings.items():
        backend = vqs.Sampled(faulty_sampler(), chip, shots=SHOTS, seed=1, **options)
        result = vqs.measure(state, observables, backend=backend)
        errors = [abs(result.expectations[name] - true[name])[0] for name in observables]
        bars = [result.expectation_errors[name][0] for name in observables]
        rows.append([label, max(errors), max(bars)])
    table("A 3% error of sx", ["mitigation", "largest error", "largest error bar"], rows)


if __name__ == "__main__":
    main()
