"""A run can be advanced from outside, so that several can be composed."""

import dataclasses

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests.references import SAMPLES
from vqs_cirq.algorithms.evolution.engine import Run
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context

SMALL = workloads.ising(2, 2)
SETTINGS = {"duration": 0.3, "dt": 0.1, "observables": {"z": "Z0"}}


def new_run(initial, checkpoint=None):
    task = Evolution.of_fixed_ansatz("evolve", *SMALL, initial, Options.of(SETTINGS))
    context = Context(checkpoint=Checkpoint(checkpoint))
    context.checkpoint.claim(task.identity())
    return Run(task, context)


def test_two_runs_go_side_by_side():
    starts = SMALL.zeros, SMALL.angles()
    first, second = map(new_run, starts)
    steps = [(first.advance(), second.advance()) for _ in range(4)]
    assert first.is_finished and [a.time for a, _ in steps] == pytest.approx([0, 0.1, 0.2, 0.3])
    for run, start in zip((first, second), starts, strict=True):
        assert run.result().to_frame().equals(vqs.evolve(*SMALL, start, **SETTINGS).to_frame())


def test_a_run_has_a_result_at_each_stop_and_replays_its_checkpoint(tmp_path):
    run = new_run(SMALL.zeros, checkpoint=tmp_path)
    seen = [run.advance().expectations["z"] for _ in range(2)]
    assert run.result().expectations["z"].tolist() == seen
    run = new_run(SMALL.zeros, checkpoint=tmp_path)
    assert run.is_replaying and [run.advance().expectations["z"] for _ in range(2)] == seen
    assert not run.is_replaying


def with_a_circuit_for_each_time():
    qubit = cirq.LineQubit(0)
    circuits = [cirq.Circuit(gate(qubit)) for gate in (cirq.I, cirq.H, cirq.ry(1), cirq.X)]
    result = vqs.evolve_trajectories("0", vqs.Lindblad(0, ["Z0"]), trajectories=1, **SETTINGS)
    return dataclasses.replace(result, circuits=tuple(circuits))


@pytest.mark.parametrize("is_sample", [False, True])
def test_a_result_holds_a_circuit_for_each_time(tmp_path, is_sample):
    with_a_circuit_for_each_time().save(tmp_path)
    result = vqs.load_result(SAMPLES / "result-3" if is_sample else tmp_path)
    assert cirq.equal_up_to_global_phase(result.circuit(0.1).unitary(), cirq.unitary(cirq.H))
    measured = vqs.measure(result, {"z": "Z0"}, backend=None)
    np.testing.assert_allclose(measured.expectations["z"], [1, 0, np.cos(1), -1], atol=1e-12)
