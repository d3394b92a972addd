"""The analyses of circuits and of true states, at any width, against closed forms and SciPy."""

import functools
import json
import pickle

import cirq
import numpy as np
import pytest
import scipy.sparse.linalg
import scipy.special
import sympy

import vqs_cirq as vqs
from vqs_cirq.algorithms.compression import evolving, report
from vqs_cirq.cli.main import main
from vqs_cirq.results import stored_tensors

pytestmark = pytest.mark.filterwarnings("ignore:The fidelity falls", "ignore:At the depth")

# The circuits are poor on purpose, so that their values cannot pass for the true state's.
POOR = {"depth": 1, "effort": 0.02}
TIMES = {"duration": 0.6, "dt": 0.2}


def evolved(hamiltonian, bits, time, factor=-1j):
    matrix = hamiltonian.sparse_matrix(cirq.LineQubit.range(len(bits)))
    start = np.zeros(2 ** len(bits), complex)
    start[int(bits, 2)] = 1
    vector = scipy.sparse.linalg.expm_multiply(factor * time * matrix, start)
    return vector / np.linalg.norm(vector)


def reduced(vector, sites):
    tensor = vector.reshape((2,) * (len(vector).bit_length() - 1))
    rows = np.moveaxis(tensor, sites, range(len(sites))).reshape(2 ** len(sites), -1)
    return rows @ rows.conj().T


def entropy(matrix):
    return scipy.special.entr(np.linalg.eigvalsh(matrix).clip(0)).sum()


def assert_true_state(result, vector, bits, time):
    close = functools.partial(pytest.approx, abs=1e-3)
    matrix = reduced(vector, [3, 0])
    assert result.reduced_state([3, 0], time, of="true") == close(matrix)
    assert result.entropy([0, 3], time, of="true") == close(entropy(matrix))
    assert result.entropy([0, 3], time, of="true", order=2) == close(
        -np.log(np.sum(abs(matrix) ** 2))
    )
    assert result.overlap(time=time, of="true") == close(abs(vector[int(bits, 2)]) ** 2)
    assert abs(np.vdot(result.state(time, of="true"), vector)) == close(1)
    measured = vqs.measure(result, {"zz": "Z3 Z0"}, times=[time], of="true")
    assert measured.expectations["zz"][0] == close(matrix.diagonal().real @ [1, -1, -1, 1])
    assert "true states" in str(measured)


@pytest.mark.slow
def test_the_true_state_serves_however_the_result_was_come_by(tmp_path, monkeypatch):
    release = functools.partial(report.release_old_tensors, most_bytes=0)
    monkeypatch.setattr(evolving, "release_old_tensors", release)
    # The ring is folded, so the chain has another order than the qubits.
    ring = vqs.ising(11, "ring", field=np.linspace(0.5, 1, 11)) + 2
    bits = "01101000110"
    run = functools.partial(vqs.evolve_compressed, bits, vqs.RealTime(ring), **TIMES, **POOR)
    result = run(checkpoint=tmp_path / "run")
    result.save(tmp_path / "saved")
    loaded = vqs.load_result(tmp_path / "saved")
    resumed = run(checkpoint=tmp_path / "run")
    vector = evolved(ring, bits, 0.4)
    for version in (result, pickle.loads(pickle.dumps(result)), loaded, resumed):
        assert_true_state(version, vector, bits, 0.4)
    of_circuit = entropy(reduced(result.state(0.4), [0, 3]))
    assert result.entropy([0, 3], 0.4) == pytest.approx(of_circuit)
    assert abs(of_circuit - entropy(reduced(vector, [0, 3]))) > 0.01
    assert result.overlap(result.circuit(), of="true") == pytest.approx(
        result.fidelities[-1], abs=1e-4
    )


@pytest.mark.parametrize(("kind", "factor"), [(vqs.RealTime, -1j), (vqs.ImaginaryTime, -1)])
def test_a_variational_run_has_a_true_state_too(kind, factor):
    chain = vqs.heisenberg(4, field=[0.3, 0, 0, 1])
    ansatz = vqs.hamiltonian_ansatz("Z0 + Z1 + Y2 + Z3", 1, prepare="1010")
    with pytest.warns(vqs.AnsatzWarning):
        result = vqs.evolve(ansatz, kind(chain), [0] * 4, **TIMES)
    for time in (0.6, 0.2):
        assert_true_state(result, evolved(chain, "1010", time, factor), "1010", time)


@pytest.mark.slow
def test_a_true_state_that_is_not_known_is_refused(tmp_path, monkeypatch):
    driven = vqs.RealTime([vqs.ising(4), ("Z0", lambda t: t)])
    result = vqs.evolve_compressed("0000", driven, **TIMES, **POOR)
    result.save(tmp_path / "whole")
    kept = vqs.load_result(tmp_path / "whole").entropy([0], 0.2, of="true")
    assert kept == pytest.approx(result.entropy([0], 0.2, of="true"))

    monkeypatch.setattr(stored_tensors, "_MOST_BYTES", 0)
    result.save(tmp_path / "bare")
    plain = vqs.measure("0000", {"z": "Z0"})
    for call, words in [
        (lambda: vqs.load_result(tmp_path / "bare").entropy([0], of="true"), "is gone"),
        (lambda: plain.entropy([0], of="true"), "No true state"),
        (lambda: result.overlap(plain, of="true"), "No true state"),
        (lambda: vqs.measure("0", {"z": "Z0"}, of="true"), "No true state"),
        (lambda: result.entropy([0], of="true", backend=vqs.Exact()), "Leave out either"),
        (lambda: result.entropy([0], of=True), "must be the text"),
        (lambda: result.entropy([0], order=0), "order"),
    ]:
        with pytest.raises(vqs.VqsError, match=words):
            call()

    path = tmp_path / "whole" / "result.json"
    content = json.loads(path.read_text())
    content["states"]["rows"][-1]["true_state"]["tensors"].reverse()
    path.write_text(json.dumps(content))
    with pytest.raises(vqs.VqsError, match="do not fit"):
        vqs.load_result(tmp_path / "whole")


def test_a_true_state_that_its_bond_cannot_hold_says_so():
    quench = vqs.RealTime(vqs.heisenberg(8))
    result = vqs.evolve_compressed("10" * 4, quench, duration=1, dt=0.25, bond=3, **POOR)
    with pytest.warns(vqs.AnsatzWarning, match="true state is held at the bond dimension 3"):
        result.entropy(range(4), 0.25, of="true")
    with pytest.raises(vqs.VqsError, match="too low for its name"):
        result.entropy(range(4), of="true")


def pairs(count, angle, environment=False):
    """Return cos(a)|00⟩ + sin(a)|11⟩ on the qubits 2k and 2k + 1, as a result of one row."""
    qubits = cirq.LineQubit.range(2 * count)
    circuit = cirq.Circuit(cirq.ry(2 * angle).on_each(qubits[::2]))
    circuit.append(map(cirq.CNOT, qubits[::2], qubits[1::2]))
    ansatz = vqs.Ansatz(circuit, environment=qubits[1::2] if environment else ())
    return vqs.measure(ansatz, {"z": "Z0"})


def test_any_part_of_a_wide_circuit_has_its_entropy():
    result = pairs(30, 0.4)
    weights = np.array([np.cos(0.4), np.sin(0.4)]) ** 2
    each = scipy.special.entr(weights).sum()
    for sites, cut_pairs in [
        (range(31), 1),
        (range(9, 41), 2),
        ([*range(5, 21), *range(31, 50)], 3),
    ]:
        assert result.entropy(sites) == pytest.approx(cut_pairs * each)
    assert result.overlap("0" * 60) == pytest.approx(weights[0] ** 30)
    assert result.overlap(pairs(30, 0.5)) == pytest.approx(np.cos(0.1) ** 60)
    assert result.reduced_state(range(1, 9))[0, 0] == pytest.approx(weights[0] ** 5)
    assert result.entropy(range(31), backend=vqs.Exact()).value == pytest.approx(each)


@pytest.mark.slow
def test_a_wide_system_with_an_environment_is_a_mixed_state(monkeypatch):
    monkeypatch.setattr("vqs_cirq.simulators.tensors.entanglement._MOST_STATES", 16)
    result = pairs(20, 0.6, environment=True)
    weights = np.array([np.cos(0.6), np.sin(0.6)]) ** 2
    assert result.entropy(range(0, 14, 2)) == pytest.approx(7 * scipy.special.entr(weights).sum())
    assert result.entropy(order=2) == pytest.approx(-20 * np.log(weights @ weights))
    assert result.overlap(pairs(20, np.pi / 4, environment=True)) == pytest.approx(0.5**20)
    with pytest.raises(vqs.VqsError, match="Give order=2"):
        result.entropy()


def test_a_wide_circuit_off_any_chain_is_refused_with_a_remedy():
    grid = cirq.GridQubit.square(7)
    bonds = [cirq.CZ(a, b) for a in grid for b in a.neighbors(grid) if a < b]
    cluster = vqs.measure(cirq.Circuit(cirq.H.on_each(grid), bonds), {"z": cirq.Z(grid[0])})
    assert cluster.entropy([0]) == pytest.approx(np.log(2))
    with pytest.raises(vqs.VqsError, match="up to 6 qubits"):
        cluster.entropy(range(21))


@pytest.mark.parametrize(("size", "is_held"), [((2, 14), True), ((7, 7), False)])
def test_a_ladder_has_a_true_state_and_a_wide_lattice_has_none(size, is_held):
    # With no field, each site's ⟨X⟩ is a cosine for each of its neighbours.
    couplings = vqs.ising(size, "grid", field=0)
    qubits = sorted(couplings.qubits)
    still = vqs.Ansatz(cirq.Circuit(cirq.H.on_each(qubits), cirq.rx(sympy.Symbol("a"))(qubits[0])))
    with pytest.warns(vqs.AnsatzWarning):
        result = vqs.evolve(still, vqs.RealTime(couplings), [0], duration=0.2, dt=0.2)
    if is_held:
        true = vqs.measure(result, {"x": "X3"}, of="true").expectations["x"]
        assert true == pytest.approx([1, np.cos(0.4) ** 3], abs=1e-4)
    else:
        with pytest.raises(vqs.VqsError, match="so wide a lattice"):
            result.overlap(of="true")


@pytest.mark.slow
def test_a_problem_file_gives_both_states_of_rydberg_atoms(tmp_path):
    path = tmp_path / "atoms.toml"
    path.write_text(
        """
        verb = "evolve_compressed"
        hamiltonian = { model = "rydberg", size = 8, rabi = 2, interaction = 5, exponent = 3 }
        arguments = { start = "00000000", duration = 0.5, dt = 0.5, depth = 1, effort = 0.02 }
        states = { entropy = [0, 1, 2], overlap = true, order = 2, of = "both" }
        """
    )
    assert main(["run", str(path), "--out", str(tmp_path / "out")]) == 0
    result = vqs.load_result(tmp_path / "out")
    atoms = vqs.rydberg(8, rabi=2, interaction=5, exponent=3)
    for prefix, vector in [("true_", evolved(atoms, "0" * 8, 0.5)), ("", result.state())]:
        purity = np.sum(abs(reduced(vector, [0, 1, 2])) ** 2)
        assert result.expectations[f"{prefix}entropy"][-1] == pytest.approx(
            -np.log(purity), abs=1e-3
        )
        assert result.expectations[f"{prefix}overlap"][-1] == pytest.approx(
            abs(vector[0]) ** 2, rel=1e-2
        )


def test_a_compression_knows_its_target():
    target = np.random.default_rng(0).normal(size=16)
    target /= np.linalg.norm(target)
    found = pickle.loads(pickle.dumps(vqs.compress(target, **POOR)))
    assert found.entropy([0, 2], of="true") == pytest.approx(entropy(reduced(target, [0, 2])))
    assert found.overlap(target) == pytest.approx(found.fidelity)
    assert found.overlap(target, of="true") == pytest.approx(1)


def test_an_order_that_is_one_but_for_rounding_gives_von_neumanns_entropy():
    result = vqs.evolve_compressed("00", vqs.RealTime("X0 X1"), duration=0.3, dt=0.3, depth=1)
    weights = np.array([np.cos(0.3), np.sin(0.3)]) ** 2
    entropy = result.entropy([0], order=1 - 1e-16, of="true")
    assert entropy == pytest.approx(-weights @ np.log(weights), abs=1e-4)
    for qubits in (slice(0, 1), 0.5, [[0]]):
        with pytest.raises(vqs.VqsError, match="qubits"):
            result.entropy(qubits)
