"""A chip that makes each gate of two sx pulses, which turn too far. Aer simulates it."""

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit.library import RXGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error

import vqs_cirq as vqs
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.gates.bases import tilt, untilt
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.mitigation.amplified.over_rotation import measure_over_rotations

q = cirq.LineQubit.range(2)
CHIP = GenericBackendV2(2, ["rz", "sx", "cz"], seed=1)
TRUE = {q[0]: 0.03, q[1]: -0.06}
exponents = st.floats(-1, 1)


def faulty_sampler():
    noise = NoiseModel(["rz", "sx", "cz"])
    for qubit, share in TRUE.items():
        excess = RXGate(share * np.pi / 2).to_matrix()
        noise.add_quantum_error(coherent_unitary_error(excess), "sx", [qubit.x])
    simulator = AerSimulator(noise_model=noise, method="density_matrix", max_parallel_threads=1)
    return vqs.qiskit_sampler(simulator, seed=1)


def unitary(x, z, axis):
    return cirq.unitary(cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis))


def assert_found(measured):
    for qubit, share in TRUE.items():
        value, error = measured[qubit]
        assert abs(value - share) < 4 * error < 0.002


@settings(max_examples=30, deadline=None, derandomize=True)
@given(x=st.floats(0, 1), z=exponents, axis=exponents, share=st.floats(-0.2, 0.2))
def test_the_tilt_is_that_of_the_pulses_and_can_be_undone(x, z, axis, share):
    pulse = cirq.X ** ((1 + share) / 2)
    played = [cirq.Z ** (0.5 - axis), pulse, cirq.Z ** (x + 1), pulse, cirq.Z ** (z + axis + 0.5)]
    true = cirq.Circuit(gate(q[0]) for gate in played).unitary()
    assert cirq.allclose_up_to_global_phase(unitary(*tilt(np.array([x, z, axis]), share)), true)

    made = tilt(untilt(np.array([x, z, axis]), share), share)
    reached = unitary(min(x, 1 - abs(share)), z, axis)
    assert cirq.allclose_up_to_global_phase(unitary(*made), reached, atol=1e-6)


@pytest.mark.slow
def test_calibrate_finds_the_error_of_sx_and_its_correction_helps(tmp_path):
    calibration = vqs.calibrate(faulty_sampler(), CHIP, shots=1e5, experiments="over_rotation")
    calibration.save(tmp_path / "calibration.json")
    saved = vqs.load_calibration(tmp_path / "calibration.json")
    assert_found(saved.values("over_rotation"))
    assert_found(saved.analysed().values("over_rotation"))

    layer = [cirq.ry(1.2)(q[0]), cirq.rx(1.7)(q[1]), cirq.CZ(*q), cirq.rz(0.7).on_each(q)]
    state = cirq.Circuit(3 * [layer])
    observables = {name: name for name in ("X0", "Y0", "Z0", "X1", "Y1", "Z1")}
    true = vqs.measure(state, observables, backend=None).expectations

    def largest_error(**options):
        backend = vqs.Sampled(faulty_sampler(), CHIP, shots=3e5, seed=1, **options)
        found = vqs.measure(state, observables, backend=backend).expectations
        return max(abs(found[name] - true[name]).max() for name in observables)

    assert largest_error(mitigation=()) > 0.1
    assert largest_error(mitigation=["pulses"], calibration=saved) < 0.02
    assert largest_error(mitigation=["pulses"]) < 0.02


def test_the_trains_of_deep_circuits_find_it_too():
    dispatcher = Dispatcher(faulty_sampler(), Limits(), Retry())
    assert_found(measure_over_rotations(dispatcher, "calibration", q, shots=2e4))
