"""Every kind of result is saved, and comes back whole."""

import copy
import dataclasses
import json
from collections.abc import Mapping

import cirq
import cirq_google
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import sympy

import vqs_cirq as vqs
from tests.results.kinds import KINDS, SAMPLE_FOLDER, TURN, states
from tests.zoo import a, q
from vqs_cirq.model.operators.subsystems import subsystems_of
from vqs_cirq.model.state import State
from vqs_cirq.results.analyses import factor


def density_matrix(state):
    columns = factor(state.to_state())
    return columns @ columns.conj().T


def assert_same(loaded, saved):
    assert type(loaded) is (vqs.Ansatz if isinstance(saved, vqs.Ansatz) else type(saved))
    if isinstance(saved, cirq.Circuit):
        assert loaded.all_qubits() == saved.all_qubits()
        np.testing.assert_allclose(loaded.unitary(), saved.unitary(), atol=1e-12)
    elif isinstance(saved, vqs.Ansatz):
        for name in ("names", "system", "environment", "postselect", "subsystems"):
            assert getattr(loaded, name) == getattr(saved, name)
        values = np.linspace(0.3, 1, len(saved.names))
        assert_same(loaded.resolved(values), saved.resolved(values))
    elif isinstance(saved, scipy.optimize.LbfgsInvHessProduct):
        assert_same(loaded.todense(), saved.todense())
    elif dataclasses.is_dataclass(saved):
        for name in {field.name for field in dataclasses.fields(saved)} - {"metadata", "network"}:
            assert_same(getattr(loaded, name), getattr(saved, name))
    elif isinstance(saved, Mapping):
        assert list(loaded) == list(saved)
        assert_same(list(loaded.values()), list(saved.values()))
    elif isinstance(saved, list | tuple):
        for pair in zip(loaded, saved, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(loaded, saved)


def reloaded(result, folder):
    result.save(folder)
    return vqs.load_result(folder)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_comes_back_whole(kind, tmp_path):
    result = KINDS[kind]()
    loaded = reloaded(result, tmp_path)
    assert_same(loaded, result)
    assert repr(loaded) == repr(result)
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert len(pd.read_csv(tmp_path / "trajectory.csv")) == len(result.to_frame()) > 0
    if hasattr(result, "to_state"):
        measured = [vqs.measure(one, {"o": "Z0 + Y0"}).expectations for one in (loaded, result)]
        np.testing.assert_allclose(measured[0]["o"], measured[1]["o"], atol=1e-12)


def test_the_samples_of_version_4():
    sample = {path.name: vqs.load_result(path) for path in SAMPLE_FOLDER.iterdir()}
    assert sample.keys() == KINDS.keys()
    again = vqs.measure(sample["measured"], {"z": "Z0"}).expectations["z"]
    assert again == pytest.approx([-1, np.cos(0.8), -1, 0, np.cos(0.7)], abs=1e-4)
    assert sample["minimum"].optimizer.fun == pytest.approx(-5)
    energies = vqs.measure(sample["levels"], {"H": vqs.heisenberg(2)}).expectations["H"]
    assert energies == pytest.approx([-3, 1], abs=1e-3)
    assert sample["gibbs"].density_matrix()[0, 0] == pytest.approx(1 / (1 + np.e**2), abs=1e-3)
    amplitudes = sample["compression"].circuit.final_state_vector()
    assert abs(amplitudes) == pytest.approx([0.6, 0, 0, 0.8], abs=1e-3)
    assert sample["ensemble"].expectations["z"][-1] == pytest.approx(np.cos(2) / 2, abs=1e-4)
    assert sample["subspace"].energies == pytest.approx([-3, 1])
    assert sample["spectrum"].window == "hann"
    assert sample["equation"].vector == pytest.approx([0.5], abs=0.1)
    assert sample["dry-run"].total.shots > 1000


def test_each_row_keeps_its_state(tmp_path):
    result = vqs.measure(states(), {"z": "Z0"})
    loaded = reloaded(result, tmp_path)
    for row in range(len(result.times)):
        matrices = [density_matrix(one.state_of_row(row)) for one in (loaded, result)]
        np.testing.assert_allclose(*matrices, atol=1e-12)
    # The tapered circuit still knows the user's qubits.
    singlet = vqs.measure(loaded.circuit(3), {"H": vqs.heisenberg(2)})
    assert singlet.expectations["H"] == pytest.approx([-3], abs=1e-6)


@pytest.mark.parametrize(("sources", "values"), [(["0", "1", "+"], None), (TURN, [0.1, 0.2, 0.3])])
def test_no_circuit_is_stored_twice(sources, values, tmp_path):
    loaded = reloaded(vqs.measure(sources, {"z": "Z0"}, values=values), tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["states"]["ansatze"] == []
    assert len({state.ansatz for state in loaded.states}) == (1 if values else 3)


def test_a_state_with_an_unstorable_angle_is_stored_at_its_value(tmp_path):
    result = vqs.measure(cirq.Circuit(cirq.rx(sympy.erf(a))(q[0])), {"z": "Z0"}, values=[0.4])
    np.testing.assert_allclose(reloaded(result, tmp_path).state(), result.state(), atol=1e-12)


def test_a_state_keeps_its_subsystems_and_time_but_no_network(tmp_path):
    ansatz = vqs.Ansatz(cirq.Circuit(cirq.I(q[0]), cirq.X(q[1])))
    state = State(ansatz=ansatz, time=2.5, subsystems=subsystems_of([3]), network=object())
    loaded = reloaded(vqs.measure(state, {"z": "Z0"}), tmp_path).to_state()
    assert (loaded.time, loaded.subsystems, loaded.network) == (2.5, state.subsystems, None)


def test_a_circuit_keeps_its_moments_and_native_gates(tmp_path):
    left, right = cirq.GridQubit.rect(1, 2)
    turn = cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3)
    gates = [cirq.CZ, cirq_google.SYC, cirq.SQRT_ISWAP_INV, cirq.CNOT, cirq.ms(0.3)]
    circuit = cirq.Circuit.from_moments(
        [],
        [turn(right), cirq.rx(0.4)(left).with_tags("mine")],
        *(gate(right, left) for gate in gates),
        cirq.PauliStringPhasor(-cirq.X(left) * cirq.Y(right), exponent_neg=0.3),
        cirq.global_phase_operation(1j),
    )
    loaded = reloaded(vqs.Compression(circuit, 0.5), tmp_path)
    assert loaded.circuit[:6] == circuit[:6]
    assert len(loaded.circuit) == len(circuit)
    assert_same(loaded.circuit, circuit)


def test_a_wide_gate_is_stored_in_pieces(tmp_path):
    qubits = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), cirq.qft(*qubits), cirq.T(qubits[0]))
    assert_same(reloaded(vqs.Compression(circuit, 1.0), tmp_path).circuit, circuit)


@pytest.mark.parametrize("method", ["BFGS", "Nelder-Mead", "trust-constr", "natural"])
def test_an_optimizers_report_is_kept(method, tmp_path):
    lowest = vqs.minimize_energy(TURN, "3 Y0 + 4 Z0", [0], method=method)
    assert_same(reloaded(lowest, tmp_path).optimizer, lowest.optimizer)


def test_infinities_and_complex_numbers_survive(tmp_path):
    values = np.array([np.inf, -np.inf, complex(1, np.nan)])
    equation = vqs.Equation(np.diag(values), values, np.eye(3), np.ones(3), bias=np.inf)
    assert_same(reloaded(equation, tmp_path), equation)
    assert "vector_imag" in pd.read_csv(tmp_path / "trajectory.csv")


def test_saving_over_another_kind_leaves_nothing_of_it(tmp_path):
    for name in ("levels", "measured", "subspace"):
        result = vqs.load_result(SAMPLE_FOLDER / name)
        assert_same(reloaded(result, tmp_path), result)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["result.json", "trajectory.csv"]
    with pytest.raises(vqs.VqsError, match="A file stands"):
        result.save(tmp_path / "result.json")


def places(data, depth):
    """The paths to the entries of nested data, of a list only to its first."""
    if not isinstance(data, dict | list) or not depth:
        return
    for key in data if isinstance(data, dict) else range(len(data))[:1]:
        yield (key,)
        yield from ((key, *path) for path in places(data[key], depth - 1))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_damage_anywhere_is_a_vqs_error(kind, tmp_path):
    content = json.loads((SAMPLE_FOLDER / kind / "result.json").read_text())
    refused = 0
    for *path, last in places(content, depth=3):
        for wrong in (None, "x", [[]]):
            damaged = parent = copy.deepcopy(content)
            for key in path:
                parent = parent[key]
            parent[last] = wrong
            (tmp_path / "result.json").write_text(json.dumps(damaged))
            try:
                vqs.load_result(tmp_path)
            except vqs.VqsError as error:
                assert "result.json" in str(error)
                refused += 1
    assert refused > 10


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("minimum", "energy", "-5"),
        ("minimum", "circuit", None),
        ("ensemble", "members", []),
        ("levels", "levels", [1]),
        ("subspace", "kind", "os.system"),
        ("spectrum", "errors", {"kind": "array", "dtype": "object", "shape": [1], "values": [1]}),
        ("measured", "states", {"ansatze": [], "rows": [{"ansatz": 0}]}),
    ],
)
def test_a_field_of_the_wrong_type_is_refused(kind, key, value, tmp_path):
    content = json.loads((SAMPLE_FOLDER / kind / "result.json").read_text()) | {key: value}
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(vqs.VqsError, match="result.json"):
        vqs.load_result(tmp_path)


def test_measured_states_show_no_time_and_no_residual(tmp_path):
    result = vqs.measure(["0", "1"], {"z": "Z0"})
    assert result.to_frame().to_dict("list") == {"state": [0, 1], "z": [1, -1], "z_error": [0, 0]}
    assert result.summary()[1] == {"states": 2, "⟨z⟩": "1, -1"}
    (axes,) = result.plot(tmp_path / "figure.png").axes
    assert (axes.get_xlabel(), axes.lines[0].get_marker()) == ("state", "o")
