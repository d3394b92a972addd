import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks.minimum import ANSATZ, HAMILTONIAN
from tests import zoo
from tests.scheduler.samplers import Spy, willow
from tests.tasks.test_checkpoint import stop_at

PAIR = vqs.hardware_efficient_ansatz(2, 1, axes="Y")


def true_energy(found, hamiltonian):
    ket = found.circuit.final_state_vector(dtype=complex)
    return np.vdot(ket, hamiltonian.matrix() @ ket).real


@pytest.mark.slow
def test_it_reaches_the_exact_backends_minimum_under_noise():
    start = np.random.default_rng(0).uniform(-1, 1, len(ANSATZ.parameters))
    exact, found = (
        vqs.minimize_energy(ANSATZ, HAMILTONIAN, start, backend=b) for b in (None, willow(1e5))
    )
    assert found.optimizer.success and true_energy(found, HAMILTONIAN) < exact.energy + 0.03
    assert abs(found.energy - true_energy(found, HAMILTONIAN)) < 4 * found.energy_error


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_with_no_noise_and_at_any_scale(scale):
    found = vqs.minimize_energy(PAIR, scale * vqs.ising(2), np.zeros(4), method="natural")
    assert found.energy == pytest.approx(-scale * np.sqrt(5), rel=1e-6)


def test_a_checkpoint_runs_no_job_twice_and_keeps_the_budget(tmp_path):
    spy, problem = Spy(), (PAIR, vqs.ising(2), zoo.random_values(PAIR))
    options = {"backend": vqs.Sampled(spy, "willow_pink", budget=2e6), "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        vqs.minimize_energy(*problem, progress=stop_at(5), **options)
    found = vqs.minimize_energy(*problem, **options)
    assert found.shots == spy.shots <= 2e6
    assert true_energy(found, vqs.ising(2)) < 0.03 - np.sqrt(5)
    with pytest.raises(vqs.VqsError, match="another problem"):
        vqs.minimize_energy(PAIR, "Z0", problem[2], **options)


def test_too_few_steps_are_reported():
    found = vqs.minimize_energy(
        PAIR, vqs.ising(2), np.ones(4), backend=willow(1e4), options={"maxiter": 2}
    )
    assert not found.optimizer.success and "after 2 steps" in str(found)
