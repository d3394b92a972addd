import cirq
import cirq_google
import pytest
from cirq_aqt.aqt_device import get_aqt_device
from cirq_google.engine import virtual_engine_factory
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CXGate, RXGate, RXXGate, RZGate, SXGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import SAMPLES, assert_within_errors
from vqs_cirq.hardware.google import grid_device

q, SMALL = cirq.LineQubit.range(5), workloads.ising(3, 1)


def stated(errors, duration):
    return {key: InstructionProperties(duration, error) for key, error in errors.items()}


def test_a_target_gives_errors_times_directions_and_dead_parts():
    target = Target(num_qubits=5, qubit_properties=[QubitProperties(t1=1e-4, t2=1e-4)] * 5)
    target.add_instruction(SXGate(), stated({(k,): 1 if k == 4 else 1e-3 for k in range(5)}, 3e-8))
    target.add_instruction(Measure(), stated({(k,): 0.02 for k in range(5)}, 7e-7))
    errors = {(1, 0): 0.008, (1, 2): 0.02, (2, 1): 0.04, (2, 3): 1, (3, 4): 0.01}
    target.add_instruction(CXGate(), stated(errors, 4e-7))
    device = vqs.load_device(target)
    assert device.gate == "cx" and device.unusable == {q[4]}
    assert device.directions == {(q[1], q[0]), (q[1], q[2])}
    assert [c.gate_error for c in device.couplers.values()] == pytest.approx([0.01, 0.025])
    assert device.qubits[q[0]][:5] == pytest.approx((3e-3, 0.02, 0.02, 1e5, 2e5))
    assert device.durations == pytest.approx((60, 400, 700))
    with pytest.raises(vqs.VqsError, match="no ecr gate.*: cx"):
        vqs.load_device(target, gate="ecr")


def test_an_all_to_all_target_needs_no_routing():
    target, angle = Target(num_qubits=7), Parameter("a")
    for gate in (RXGate(angle), RZGate(angle), RXXGate(angle), Measure()):
        target.add_instruction(gate)
    H = vqs.heisenberg(5, "ring")
    problem = vqs.hamiltonian_ansatz(H, 1), vqs.RealTime(H)
    plan = vqs.compile(*problem, target)
    assert plan.gate == "ms" and plan.cost == vqs.compile(*problem).cost


def test_circuits_pass_another_vendors_own_checks():
    vendor, _ = get_aqt_device(4)

    class Strict(cirq.Simulator):
        def run_sweep(self, program, params, repetitions=1):
            vendor.validate_circuit(cirq.resolve_parameters(program, params[0]).unfreeze())
            return super().run_sweep(program, params, repetitions)

    for circuit in vqs.compile(*SMALL, vendor).circuits(SMALL.angles()):
        vendor.validate_circuit(circuit)
    backend = vqs.Sampled(Strict(seed=1), vendor, shots=2e4, mitigation=["readout"])
    found, exact = (vqs.equation(*SMALL, SMALL.angles(), backend=b) for b in (backend, None))
    assert_within_errors(found, exact, 0.5)


def test_a_device_may_list_its_edges_and_take_only_euler_rotations():
    class Ions(cirq.Device):
        metadata = cirq.DeviceMetadata(q, [(a, b) for a in q for b in q if a < b])

        def validate_operation(self, operation):
            kinds = cirq.XPowGate | cirq.ZPowGate | cirq.ZZPowGate | cirq.MeasurementGate
            if not isinstance(operation.gate, kinds):
                raise ValueError(operation)

    device = vqs.load_device(Ions())
    assert (device.gate, len(device.couplers)) == ("zz", 10)
    for circuit in vqs.compile(*SMALL, device).circuits(SMALL.angles()):
        Ions().validate_circuit(circuit)
    backend = vqs.Sampled(cirq.Simulator(seed=1), device, shots=2e4, mitigation=())
    found, exact = (vqs.equation(*SMALL, SMALL.angles(), backend=b) for b in (backend, None))
    assert_within_errors(found, exact, 0.5)


def test_a_device_with_no_metadata_is_refused():
    with pytest.raises(vqs.VqsError, match="device file"):
        vqs.load_device(cirq.UNCONSTRAINED_DEVICE)


def test_a_google_processor_that_lists_cz_pow_gets_it():
    specification = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
    specification.valid_gates.add().cz_pow_gate.SetInParent()
    calibration = virtual_engine_factory.load_median_device_calibration("willow_pink")
    listed = cirq_google.GridDevice.from_proto(specification)
    device = grid_device("chip", listed, calibration, None)
    assert device.gate == "cz_pow" and grid_device("chip", listed, None, None).gate == "cz"
    plan = vqs.compile(*SMALL, device)
    assert plan.cost.two_qubit_gates < vqs.compile(*SMALL, "willow_pink").cost.two_qubit_gates
    for circuit in plan.circuits(SMALL.angles()):
        listed.validate_circuit(circuit)


def test_a_device_file_states_directions_or_all_pairs(tmp_path):
    assert vqs.load_device(SAMPLES / "device-2.toml").directions == {(q[1], q[0]), (q[1], q[2])}
    (tmp_path / "ions.toml").write_text('gate = "ms"\nqubits = [0, 1, 2, 3]\ncouplers = "all"')
    assert len(vqs.load_device(tmp_path / "ions.toml").couplers) == 6


def test_the_stored_plan_keeps_its_directions():
    device = vqs.load_device(SAMPLES / "device-2.toml")
    for circuit in vqs.load_plan(SAMPLES / "plan-2.json").circuits([0.1] * 3):
        device.validate_circuit(circuit)
