import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests.scheduler.samplers import willow

SMALL = workloads.ising(2, 2)
OPTIONS = {"dt": 0.05, "observables": {"z": "Z0"}}
VERBS = {
    "exact": lambda **o: vqs.evolve(*SMALL, SMALL.zeros, duration=0.2, **o),
    "sampled": lambda **o: vqs.evolve(*SMALL, SMALL.zeros, duration=0.2, backend=willow(), **o),
    "adaptive": lambda **o: vqs.evolve_adaptive("00", SMALL.dynamics, duration=0.2, **o),
    "gibbs": lambda **o: vqs.gibbs_state(vqs.ising(2), 2.5, **o).result,
    "ensemble": lambda **o: vqs.evolve_ensemble(
        [(1, SMALL.ansatz, SMALL.zeros)], SMALL.dynamics, duration=0.2, **o
    ).members[0],
}


@pytest.mark.parametrize("verb", VERBS)
def test_a_callback_sees_each_time_and_can_stop(verb):
    steps = []
    result = VERBS[verb](callback=lambda step: steps.append(step) or step.time > 0.09, **OPTIONS)
    assert [step.time for step in steps] == result.times.tolist() == [0, 0.05, 0.1]
    np.testing.assert_allclose([s.expectations["z"] for s in steps], result.expectations["z"])
    np.testing.assert_allclose([step.residual for step in steps], result.residuals)
    np.testing.assert_allclose(steps[-1].parameters, result.parameters[-1])


def test_a_stopped_run_goes_on_from_its_checkpoint(tmp_path):
    def stop(step):
        step.parameters[:] = 9
        if step.time > 0:
            raise StopIteration

    assert len(VERBS["exact"](callback=stop, checkpoint=tmp_path, **OPTIONS).times) == 2
    steps = []
    resumed = VERBS["exact"](callback=steps.append, checkpoint=tmp_path, **OPTIONS)
    assert len(steps) == 5
    np.testing.assert_array_equal(resumed.parameters, VERBS["exact"](**OPTIONS).parameters)


def test_trajectories_stop_after_a_whole_one():
    decay, seen = vqs.Lindblad("X0", ["0.5 X0 + 0.5j Y0"]), []
    result = vqs.evolve_trajectories(
        "1",
        decay,
        trajectories=9,
        seed=1,
        duration=0.1,
        callback=lambda step: seen.append(step) or step.member == 2,
        **OPTIONS,
    )
    assert len(result.metadata["jumps"]) == 3 and {step.member for step in seen} == {0, 1, 2}
