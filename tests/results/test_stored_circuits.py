"""What a saved result keeps of circuits: barriers and delays, plans and calibrations."""

import cirq
import numpy as np
import pytest
import qiskit
import sympy

import vqs_cirq as vqs
from benchmarks import chips

Q = cirq.LineQubit.range(2)
CHIP = chips.clean_chip(1, 2)
Z = {"z": "Z0 Z1"}
T = sympy.Symbol("t")


def from_qiskit():
    circuit = qiskit.QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.delay(0.3, 0, unit="us")
    return circuit


def between_gates(*operations):
    return cirq.Circuit(cirq.H(Q[0]), cirq.CNOT(*Q), operations, cirq.CNOT(*Q))


# A circuit, its values, and the nanoseconds of its delay.
WAITING = {
    "qiskit": (from_qiskit(), None, 300),
    "delay": (between_gates(cirq.wait(*Q, nanos=120)), None, 120),
    "identity": (between_gates(cirq.IdentityGate(2)(*Q)), None, 0),
    "tag": (between_gates(cirq.Z(Q[0]).with_tags("no_compile")), None, 0),
    "symbol": (between_gates(cirq.wait(*Q, nanos=2 * T), cirq.rz(T)(Q[0])), [40], 80),
    "symbol of a delay alone": (between_gates(cirq.wait(*Q, nanos=T)), [40], 40),
}


@pytest.mark.parametrize("name", WAITING)
def test_a_loaded_result_runs_its_barriers_and_delays(name, tmp_path):
    circuit, values, nanoseconds = WAITING[name]
    result = vqs.measure(circuit, Z, values=values)
    result.save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    (shape, loaded_shape) = (
        vqs.compile(source, device=CHIP, observables=Z).natives[0].shape
        for source in (result, loaded)
    )
    assert len(loaded_shape.pairs) == 2 and loaded_shape.waits == shape.waits
    assert sum(length for _, length in loaded_shape.waits) == pytest.approx(nanoseconds)
    assert abs(np.vdot(result.state(), loaded.state())) == pytest.approx(1)


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_scans_of_plans_bits_and_calibrations_are_saved(has_checkpoint, tmp_path):
    def scan_and_load(verb, **arguments):
        checkpoint = tmp_path / f"{verb.__name__}-work" if has_checkpoint else None
        scanned = vqs.scan(verb, {"a": {}}, checkpoint=checkpoint, **arguments)
        scanned.save(tmp_path / verb.__name__)
        return scanned["a"], vqs.load_result(tmp_path / verb.__name__)["a"]

    ansatz = vqs.hamiltonian_ansatz("X0 X1", 1)
    plan, loaded = scan_and_load(
        vqs.compile, ansatz=ansatz, dynamics=vqs.RealTime("Y0"), device=CHIP
    )
    assert loaded.circuits([0.3]) == plan.circuits([0.3])
    assert "circuits" in (tmp_path / "compile/trajectory.csv").read_text()

    bits, loaded = scan_and_load(vqs.sample, state="+1", shots=20, seed=1)
    assert np.array_equal(loaded, bits) and loaded.dtype == bits.dtype

    sampler = vqs.virtual_sampler(CHIP, seed=1)
    source = {"sampler": sampler, "plan": CHIP, "experiments": "readout", "shots": 2000}
    calibration, loaded = scan_and_load(vqs.calibrate, **source)
    assert loaded.readout == calibration.readout and len(loaded.readout) == 2


def test_the_checkpoint_of_a_scan_tells_delays_apart(tmp_path):
    circuit = from_qiskit()
    vqs.scan(vqs.measure, {1: {"result": circuit}}, observables=Z, checkpoint=tmp_path)
    circuit.delay(50, 1, unit="ns")
    with pytest.raises(vqs.VqsError, match="barriers and delays"):
        vqs.scan(vqs.measure, {1: {"result": circuit}}, observables=Z, checkpoint=tmp_path)
