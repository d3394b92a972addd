import csv
import json

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings

import vqs_cirq as vqs
from benchmarks import workloads
from tests import zoo
from tests.references import SAMPLES
from tests.scheduler.samplers import willow
from tests.zoo import a, q

SMALL = workloads.ising(2, 2)


def test_a_sampled_result_round_trips(tmp_path):
    options = {"observables": {"z": "Z0"}, "backend": willow(1e4, seed=7), "reference": True}
    result = vqs.evolve(*SMALL, SMALL.zeros, duration=0.2, dt=0.1, **options)
    result.save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    assert loaded.to_frame().equals(result.to_frame()) and str(loaded) == str(result)
    backend = loaded.metadata["backend"]
    assert (backend["seed"], backend["device"], len(backend["layout"])) == (7, "willow_pink", 2)
    assert loaded.metadata["versions"]["cirq-core"] == cirq.__version__
    assert loaded.metadata["problem"]["operators"] == [["1.0 X0 + 1.0 X1 + 1.0 Z0 Z1"]]
    with pytest.raises(vqs.VqsError, match="nearest is 0.1"):
        loaded.circuit(0.12)


@settings(max_examples=10)
@given(zoo.circuits(width=3, most=2))
def test_a_loaded_result_gives_the_same_circuit(tmp_path_factory, circuit):
    folder, ansatz = tmp_path_factory.mktemp("result"), vqs.Ansatz(circuit)
    result = vqs.evolve(ansatz, vqs.RealTime("X0"), zoo.random_values(ansatz), duration=0, dt=1)
    result.save(folder)
    np.testing.assert_allclose(
        vqs.load_result(folder).circuit(0).unitary(), result.circuit().unitary(), atol=1e-9
    )


def test_an_angle_that_cannot_be_stored_costs_only_the_circuit(tmp_path):
    result = vqs.evolve(
        cirq.Circuit(cirq.rx(sympy.erf(a))(q[0])), vqs.RealTime("X0"), [0], duration=0.1, dt=0.1
    )
    result.save(tmp_path)
    np.testing.assert_array_equal(vqs.load_result(tmp_path).parameters, result.parameters)
    with pytest.raises(vqs.VqsError, match="no circuit"):
        vqs.load_result(tmp_path).circuit()


def test_names_stay_text(tmp_path):
    names = ["=1+1", '$\\nothing{$, "x"', "_<b>", "residual"]
    result = vqs.evolve(
        *SMALL, SMALL.zeros, duration=0.1, dt=0.1, observables=dict.fromkeys(names, "Z0")
    )
    result.save(tmp_path)
    with open(tmp_path / "trajectory.csv", encoding="utf-8", newline="") as file:
        header = next(csv.reader(file))
    assert header[:5] == ["time", "'=1+1", *names[1:]] and len(set(header)) == len(header)
    figure = result.plot(tmp_path / "figure.png")
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == names
    assert "<b>" not in result._repr_html_()


def test_the_version_1_sample():
    result = vqs.load_result(SAMPLES / "result-1")
    assert (
        result.times.tolist() == [0, 0.05, 0.1] and result.shots > 0 and result.ansatz.environment
    )
    assert np.abs(result.expectations["Z0"] - result.exact["Z0"]).max() < 0.05
    assert len(result.circuit(0.05).all_qubits()) == 4


def test_the_version_2_sample():
    result = vqs.load_result(SAMPLES / "result-2")
    assert np.isnan(result.error_bounds).all() and 0 < result.error_estimates[-1] < 1


@pytest.mark.parametrize(
    ("key", "value"), [("times", [0]), ("version", 3), ("ansatz", {"qubits": 1}), ("format", "x")]
)
def test_damage_is_reported(tmp_path, key, value):
    content = json.loads((SAMPLES / "result-1/result.json").read_text()) | {key: value}
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(vqs.VqsError, match="result.json"):
        vqs.load_result(tmp_path)


def test_a_summary_counts_parameters_only_where_there_are_some():
    options = {"duration": 0.1, "dt": 0.1, "observables": {"x": "X0"}}
    fitted = vqs.correlation("00", vqs.RealTime(vqs.ising(2)), "X0", depth=3, **options)
    assert "parameters" not in fitted.summary()[1]
    evolved = vqs.evolve(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0"), [0], **options)
    assert evolved.summary()[1]["parameters"] == 1
