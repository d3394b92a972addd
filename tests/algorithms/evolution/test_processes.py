"""The tasks of the evolutions can be pickled, and give the same numbers in another process."""

import concurrent.futures
import functools
import multiprocessing
import pickle

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from vqs_cirq.tasks.driver import run_task
from vqs_cirq.tasks.verb import task_of

ANSATZ = vqs.hamiltonian_ansatz("X0 + Z0", 1)
UNITARY = vqs.RealTime("X0 + Z0")
DECAY = vqs.Lindblad("X0 / 2", ["(X0 + 1j Y0) / 2"])
SETTINGS = {"duration": 0.4, "dt": 0.2, "observables": {"z": "Z0"}}
MEMBERS = [(0.25, ANSATZ, [0.5, 0]), (0.75, ANSATZ, [1, 0.3])]
LISTS = {
    "ensemble": functools.partial(vqs.evolve_ensemble, MEMBERS, UNITARY),
    "correlation": functools.partial(vqs.correlation, "0", UNITARY, "X0 + Y0"),
    "trajectories": functools.partial(vqs.evolve_trajectories, "1", DECAY, trajectories=2, seed=2),
}


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as executor:
        yield executor


@pytest.mark.slow
@pytest.mark.parametrize("name", LISTS)
def test_another_process_gives_the_same_numbers(name, processes):
    in_turn = LISTS[name](**SETTINGS)
    in_process = LISTS[name](executor=processes, **SETTINGS)
    np.testing.assert_array_equal(in_process.expectations["z"], in_turn.expectations["z"])


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_equal_members_have_different_noise_in_another_process(processes):
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=200, seed=1)
    members = [(0.5, ANSATZ, [1, 0.3])] * 2
    mixed = vqs.evolve_ensemble(members, UNITARY, backend=backend, executor=processes, **SETTINGS)
    first, second = mixed.members
    assert not np.array_equal(first.parameters, second.parameters)


@pytest.mark.slow
def test_the_task_of_a_gibbs_state_survives_pickling():
    task, controls = task_of(vqs.gibbs_state, "Z0", temperature=1, threshold=1e-3)
    copy = pickle.loads(pickle.dumps(task))
    energies = run_task(copy, controls).result.expectations["energy"]
    assert energies[-1] == pytest.approx(-np.tanh(1), abs=0.01)
