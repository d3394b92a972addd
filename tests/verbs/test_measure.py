import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import ROOT
from tests.scheduler.samplers import Spy, willow
from tests.scheduler.service import Service, close_streams
from tests.tasks.test_checkpoint import stop_at
from vqs_cirq.cli.main import main

QUBITS = cirq.LineQubit.range(3)
OBSERVABLES = {"z": cirq.Z(QUBITS[0]), "xy": cirq.X(QUBITS[1]) * cirq.Y(QUBITS[2])}


@pytest.fixture(scope="module")
def grown():
    options = {
        "duration": 0.6,
        "dt": 0.2,
        "observables": {"z": "Z0", "xy": "X1"},
        "reference": True,
    }
    return vqs.evolve_adaptive(
        cirq.Circuit(), vqs.RealTime(vqs.ising(3)), threshold=1e-4, **options
    )


def assert_right(found, source):
    for name, observable in OBSERVABLES.items():
        kets = [
            source.circuit(t).final_state_vector(qubit_order=QUBITS, dtype=complex)
            for t in found.times
        ]
        expected = [np.vdot(ket, observable.matrix(QUBITS) @ ket).real for ket in kets]
        misses = np.abs(found.expectations[name] - expected)
        assert (misses < 5 * found.expectation_errors[name] + 1e-9).all()


@pytest.mark.parametrize("noisy", [None, False, True])
def test_the_states_of_a_saved_run(noisy, grown, tmp_path):
    grown.save(tmp_path / "run")
    backend = vqs.Exact() if noisy is None else willow(1e5, noisy)
    found = vqs.measure(vqs.load_result(tmp_path / "run"), OBSERVABLES, backend=backend)
    assert_right(found, grown)
    assert "equation" not in found.shots_by_use and found.expectation_errors["z"].max() < 0.02
    assert list(found.exact) == ["z"] and (found.error_bounds == grown.error_bounds).all()
    found.save(tmp_path / "measured")
    assert vqs.load_result(tmp_path / "measured").shots == found.shots


def test_a_mixed_state():
    workload = workloads.open_ising()
    run = vqs.evolve(*workload, workload.zeros, duration=1, dt=0.5, observables={"z": "Z0"})
    found = vqs.measure(run, {"z": "Z0"}, backend=willow(1e5))
    misses = np.abs(found.expectations["z"] - run.expectations["z"])
    assert (misses <= 5 * found.expectation_errors["z"] + 1e-9).all()


def test_early_states_have_fewer_native_gates(grown, tmp_path):
    vqs.measure(
        grown, OBSERVABLES, backend=willow(1e4), times=[0.6, 0], circuits=tmp_path / "c.json"
    )
    first, last = (own[0] for own in cirq.read_json(tmp_path / "c.json"))
    vqs.load_device("willow_pink").validate_circuit(last)
    gates = [sum(op.gate == cirq.CZ for op in c.all_operations()) for c in (first, last)]
    assert gates[0] == 0 < gates[1]


@pytest.mark.parametrize("limit", [{"budget": 5e5}, {"time_budget": 150}])
def test_a_broken_measurement_goes_on_within_its_budget(limit, grown, tmp_path):
    spy = Spy(vqs.virtual_sampler("willow_pink", seed=1))
    options = {"backend": vqs.Sampled(spy, "willow_pink", **limit), "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        vqs.measure(grown, OBSERVABLES, progress=stop_at(2), **options)
    found = vqs.measure(grown, OBSERVABLES, **options)
    assert_right(found, grown)
    spent = spy.shots / 5e5 if "budget" in limit else spy.seconds / 150
    assert found.shots == spy.shots and 0.8 < spent <= 1
    with pytest.raises(vqs.VqsError, match="another problem"):
        vqs.measure(grown, {"z": "Z1"}, **options)


def test_on_the_engine(grown):
    service = Service()
    found = vqs.measure(grown, OBSERVABLES, backend=service.backend(shots=1e4), times=[0.4])
    close_streams()
    assert_right(found, grown)
    assert len(found.metadata["backend"]["jobs"]) == len(service.ran)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": [0.3]}, "no output time"),
        ({"times": []}, "times is empty"),
        ({"circuits": "c.json"}, "Only a Sampled"),
        ({"backend": willow(None, target_error=0.1)}, "give shots"),
        ({"backend": willow(None, budget=100)}, "cannot pay"),
    ],
)
def test_bad_input(options, cause, grown):
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.measure(grown, OBSERVABLES, **{"backend": vqs.Exact()} | options)


def test_the_command(tmp_path):
    problem, run, out = (
        str(ROOT / "examples/hydrogen.toml"),
        str(tmp_path / "run"),
        tmp_path / "out",
    )
    assert main(["run", problem, "--out", run]) == 0
    source = vqs.load_result(run)
    command = [
        "measure",
        problem,
        run,
        "--shots",
        "1e5",
        "--seed",
        "1",
        "--times",
        f"0,{source.times[-1]}",
    ]
    assert main([*command, "--out", run, "--overwrite"]) == 2
    assert [main([*command, "--out", str(out), *more]) for more in ([], [], ["--overwrite"])] == [
        0,
        2,
        0,
    ]
    found = vqs.load_result(out)
    for name, curve in source.expectations.items():
        assert (
            abs(found.expectations[name] - curve[[0, -1]]) < 5 * found.expectation_errors[name]
        ).all()
