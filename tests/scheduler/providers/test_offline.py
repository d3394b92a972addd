"""Jobs are carried by Qiskit's and Cirq's own importers."""

import json
import re
import shutil

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from qiskit import qasm2, qasm3
from qiskit.quantum_info import Operator, Statevector

import vqs_cirq as vqs
from benchmarks import validators, workloads
from tests import zoo
from tests.references import ROOT, SAMPLES, assert_within_errors
from vqs_cirq.cli.main import main
from vqs_cirq.hardware.device import CouplerData, QubitData
from vqs_cirq.hardware.gates.bases import BASES
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.vendors import QISKIT_NAMES

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
SMALL, q = workloads.ising(2, 1), cirq.LineQubit.range(3)
RANDOM = validators.random_circuit(seed=3, width=2)
SETTINGS = {"duration": 0.15, "dt": 0.05, "observables": {"z": "Z0"}}


def waiting(folder):
    return json.loads((folder / "manifest.json").read_text())["jobs"]


def counts_of(path, shots, random):
    text = path.read_text()
    if path.suffix == ".json":
        result = cirq.Simulator(seed=int(random.integers(2**31))).run(
            cirq.read_json(path), repetitions=shots
        )
        return result.histogram(key="m", fold_func=lambda bits: "".join(map(str, bits)))
    circuit = (qasm3 if "OPENQASM 3" in text else qasm2).loads(text)
    measured = {op.clbits[0]: circuit.find_bit(op.qubits[0]).index for op in circuit if op.clbits}
    qubits = [measured[bit] for bit in circuit.clbits]
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    state.seed(int(random.integers(2**31)))
    return {bits: int(count) for bits, count in state.sample_counts(shots, qubits).items()}


def carried(folder, call):
    """The call's result, with the trips and the shots that it took."""
    random, shots = np.random.default_rng(0), 0
    for trips in range(20):
        try:
            return call(), trips, shots
        except vqs.JobsPending:
            for job in waiting(folder):
                counts = counts_of(folder / job["circuit"], job["shots"], random)
                (folder / job["counts"]).write_text(json.dumps(counts))
                shots += job["shots"]
    pytest.fail("The run does not end.")


def offline(folder, kind="qasm2", device=None, **options):
    return vqs.Sampled(vqs.offline_sampler(folder, format=kind), device, **{"shots": 2e4} | options)


@pytest.mark.parametrize("kind", ["qasm2", "qasm3"])
@pytest.mark.parametrize("name", NATIVE_GATES)
def test_both_importers_read_each_gate(tmp_path, name, kind):
    turn = cirq.PhasedXZGate(x_exponent=0.4, z_exponent=0.3, axis_phase_exponent=-0.2)
    gates = cirq.Circuit(turn.on_each(q[:2]), NATIVE_GATES[name].emit(0.3).on(q[1], q[0]))
    with pytest.raises(vqs.JobsPending):
        vqs.offline_sampler(tmp_path, format=kind).run(gates + cirq.measure(*q[:2]))
    text = (tmp_path / waiting(tmp_path)[0]["circuit"]).read_text()
    read = {"qasm2": qasm2, "qasm3": qasm3}[kind].loads(text)
    assert (
        Operator(read.remove_final_measurements(inplace=False))
        .reverse_qargs()
        .equiv(gates.unitary())
    )
    assert cirq.allclose_up_to_global_phase(circuit_from_qasm(text).unitary(), gates.unitary())


@pytest.mark.parametrize("kind", ["qasm2", "qasm3", "cirq"])
def test_an_equation_takes_one_trip(tmp_path, kind):
    backend = offline(tmp_path, kind, "willow_pink", mitigation=["readout"])
    found, trips, _ = carried(
        tmp_path, lambda: vqs.equation(*SMALL, SMALL.angles(), backend=backend)
    )
    assert_within_errors(found, vqs.equation(*SMALL, SMALL.angles()), 0.2)
    assert trips == 1 and waiting(tmp_path) == []


@pytest.mark.slow
@pytest.mark.parametrize(("method", "evaluations"), [("auto", 4), ("heun", 7)])
def test_each_evaluation_takes_one_trip_and_no_shot_is_wasted(tmp_path, method, evaluations):
    def evolve():
        options = SETTINGS | {"method": method, "checkpoint": tmp_path / "c", "reference": True}
        return vqs.evolve(*SMALL, SMALL.zeros, backend=offline(tmp_path), **options)

    result, trips, shots = carried(tmp_path, evolve)
    # The first waits for the calibration of the pulses.
    assert (trips, shots) == (evaluations + 1, result.shots)
    np.testing.assert_allclose(result.expectations["z"], result.exact["z"], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap"])
def test_measure_takes_two_trips(tmp_path, gate):
    path = vqs.evolve(*SMALL, SMALL.zeros, **SETTINGS)
    device = zoo.random_device(0, 2, gate)
    device = vqs.Device(
        "pair",
        dict(zip(q, device.qubits.values(), strict=False)),
        {tuple(q[:2]): next(iter(device.couplers.values()))},
        gate,
    )
    backend = offline(tmp_path, device=device)
    found, trips, shots = carried(
        tmp_path, lambda: vqs.measure(path, {"z": "Z0 X1"}, backend=backend)
    )
    assert (trips, shots) == (2, found.shots)
    true = vqs.measure(path, {"z": "Z0 X1"}, backend=None).expectations["z"]
    assert (abs(found.expectations["z"] - true) < 5 * found.expectation_errors["z"]).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"01": 4', "JSON"),
        ('{"01": 4}', "4 shots, and the job has 10"),
        ('{"001": 10}', "the job has 2 bits"),
        ('{"0x4": 10}', "the job has 2 bits"),
        ('{"01": 11, "10": -1}', "whole numbers"),
        ("[10]", "no table"),
    ],
)
def test_unfit_counts_are_named_and_nothing_is_lost(tmp_path, text, words):
    def run():
        circuit = cirq.Circuit(cirq.X(q[0]), cirq.measure(*q[:2], key="m"))
        return vqs.offline_sampler(tmp_path).run_batch([circuit] * 2, repetitions=10)

    with pytest.raises(vqs.JobsPending, match="2 circuits"):
        run()
    good, bad = (tmp_path / job["counts"] for job in waiting(tmp_path))
    good.write_text('{"01": 10}')
    with pytest.raises(vqs.JobsPending, match=bad.name):
        run()
    bad.write_text(text)
    with pytest.raises(vqs.VqsError, match=f"{bad.name}.*{words}"):
        run()
    bad.write_text('{"0 1": 10, "11": 0}')
    assert [result.histogram(key="m") for (result,) in run()] == [{2: 10}] * 2


def test_the_command_line_waits_and_goes_on(tmp_path, capsys):
    command = ["run", str(ROOT / "examples/willow_quench.toml"), "--out", str(tmp_path / "run")]
    command += ["--offline", str(tmp_path), "--format", "qasm2", "--device", "none"]
    command += ["--duration", "0", "--mitigation", "none", "--shots", "1e4"]

    def run():
        if main(command) == 1 and "manifest.json" in capsys.readouterr().err:
            raise vqs.JobsPending

    assert carried(tmp_path, run)[1] == 1
    assert vqs.load_result(tmp_path / "run").metadata["backend"]["sampler"] == "OfflineSampler"


def line_of(gate, one_qubit_gates="phased_xz"):
    qubits = cirq.LineQubit.range(3, 5)
    return vqs.Device(
        name="pair",
        qubits=dict.fromkeys(qubits, QubitData()),
        couplers={tuple(qubits): CouplerData()},
        gate=gate,
        one_qubit_gates=one_qubit_gates,
    )


def first_file(folder, device):
    with pytest.raises(vqs.JobsPending):
        validators.sample_on(vqs.offline_sampler(folder), device, RANDOM)
    return (folder / waiting(folder)[-1]["circuit"]).read_text()


@pytest.mark.parametrize(("gate", "basis"), list(zip(NATIVE_GATES, 2 * list(BASES), strict=False)))
def test_a_devices_file_has_its_qubits_and_gates_and_needs_no_header(tmp_path, gate, basis):
    text = first_file(tmp_path, line_of(gate, basis))
    assert "include" not in text and "measure $4" in text
    circuit = qasm3.loads(text)
    assert set(circuit.count_ops()) <= {
        *BASES[basis].gates,
        QISKIT_NAMES.get(gate, gate),
        "measure",
    }
    measured = [circuit.find_bit(step.qubits[0]).index for step in circuit if step.clbits]
    found = Statevector(circuit.remove_final_measurements(inplace=False)).probabilities(measured)
    true = np.abs(RANDOM.final_state_vector(dtype=complex)) ** 2
    # The compiler may have exchanged the two qubits.
    assert np.allclose(found, true) or np.allclose(found[[0, 2, 1, 3]], true)


def test_a_folder_that_release_3_began_keeps_its_kind_of_files(tmp_path):
    folder = shutil.copytree(SAMPLES / "offline-1", tmp_path / "jobs")
    for _ in range(2):
        assert "u3(" in first_file(folder, line_of("cz"))


def test_barriers_hold_an_echo_between_the_gates_that_it_waits_for(tmp_path):
    others = [cirq.H.on_each(q[1:]), cirq.CZ(*q[1:]) ** 0.3] * 2
    state = cirq.Circuit(cirq.H.on_each(q), cirq.CZ(*q[:2]), others, cirq.CZ(*q[:2]))
    backend = offline(tmp_path, "qasm3", shots=100, mitigation=["decoupling"])
    with pytest.raises(vqs.JobsPending):
        vqs.measure(state, {"x": "X0 X1 X2"}, backend=backend)
    circuit = qasm3.loads((tmp_path / waiting(tmp_path)[0]["circuit"]).read_text())
    layers = "".join(step.name[0] for step in circuit if circuit.qubits[0] in step.qubits)
    # Between its two CZs, the first qubit waits over several barriers before and after its echo.
    assert re.search("c[bu]*bbubb[bu]*c", layers), layers
