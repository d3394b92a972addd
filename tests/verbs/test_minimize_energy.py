"""What `minimize_energy` has as a task: a callback, an executor, a dry run, a result to go on."""

import concurrent.futures

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.scheduler.samplers import Spy

PAIR = vqs.hardware_efficient_ansatz(2, 1, axes="Y")
H = vqs.ising(2)
START = np.array([0.3, 1.0, -0.5, 0.2])
METHODS = ["natural", "BFGS", "L-BFGS-B", "COBYLA", "Nelder-Mead", "SLSQP", "TNC", "trust-constr"]


def energy_at(values):
    ket = PAIR.resolved(values).final_state_vector(dtype=complex)
    return np.vdot(ket, H.matrix() @ ket).real


def sampled(sampler=None, **limits):
    sampler = sampler or cirq.Simulator(seed=1)
    return vqs.Sampled(sampler, "willow_pink", seed=1, mitigation=[], **limits)


def recorder(steps, stop_at=None):
    def callback(step):
        steps.append(step)
        return step.time == stop_at

    return callback


@pytest.mark.parametrize("method", METHODS)
def test_a_callback_stops_the_search_at_the_best_point_so_far(method):
    steps = []
    stopped = vqs.minimize_energy(PAIR, H, START, method=method, callback=recorder(steps, 3))
    energies = [energy_at(step.parameters) for step in steps]
    assert [step.time for step in steps] == [1, 2, 3]
    assert [step.expectations["energy"] for step in steps] == pytest.approx(energies)
    assert stopped.energy == pytest.approx(min(energies))
    assert not stopped.converged and "callback" in str(stopped)


def test_stopping_after_a_kick_keeps_the_minimum_from_before_it():
    steps = []
    vqs.minimize_energy(PAIR, H, START, callback=recorder(steps))
    energies = [step.expectations["energy"] for step in steps]
    kicked = np.flatnonzero(np.diff(energies) > 1e-6)[0] + 2
    stopped = vqs.minimize_energy(PAIR, H, START, callback=recorder([], kicked))
    assert stopped.energy == pytest.approx(-np.sqrt(5)) and not stopped.converged


def test_a_callback_sees_a_huge_constant():
    steps = []
    vqs.minimize_energy(PAIR, H + 1e9, START, callback=recorder(steps, 1))
    assert steps[0].expectations["energy"] - 1e9 == pytest.approx(energy_at(steps[0].parameters))


def test_a_stopped_search_goes_on_from_its_checkpoint(tmp_path):
    spy = Spy()
    options = {"options": {"maxiter": 4}, "checkpoint": tmp_path}
    steps = []
    stopped = vqs.minimize_energy(
        PAIR, H, START, backend=sampled(spy, shots=4000), callback=recorder(steps, 2), **options
    )
    np.testing.assert_array_equal(stopped.parameters, steps[-1].parameters)
    assert abs(stopped.energy - energy_at(stopped.parameters)) < 4 * stopped.energy_error
    whole = vqs.minimize_energy(PAIR, H, START, backend=sampled(spy, shots=4000), **options)
    # Only the two measurements of the energy where it was stopped are of no further use.
    assert spy.shots == pytest.approx(whole.shots + 2 * 1000, abs=20)


@pytest.mark.parametrize("method", ["natural", "COBYLA"])
def test_watching_changes_no_job(method):
    options = {"method": method, "options": {"maxiter": 7}}
    steps = []
    plain = vqs.minimize_energy(PAIR, H, START, backend=sampled(shots=2000), **options)
    watched = vqs.minimize_energy(
        PAIR, H, START, backend=sampled(shots=2000), callback=recorder(steps), **options
    )
    assert (watched.energy, watched.shots) == (plain.energy, plain.shots)
    assert np.isnan(steps[-1].expectations["energy"]) == (method == "natural")


def test_a_dry_run_prices_all_the_steps_and_sends_nothing():
    spy = Spy()
    options = {"backend": sampled(spy, shots=4000), "options": {"maxiter": 4}}
    cost = vqs.minimize_energy(PAIR, H, START, dry_run=True, **options)
    assert spy.shots == 0 and "not known beforehand" in cost.notes[0]
    vqs.minimize_energy(PAIR, H, START, **options)
    assert cost.total.shots == pytest.approx(spy.shots, rel=0.02)


def test_a_dry_run_prices_no_gradient_that_is_not_needed():
    backend = sampled(shots=4000)
    cost = vqs.minimize_energy(PAIR, H, START, method="COBYLA", backend=backend, dry_run=True)
    assert "equation" not in cost.parts and cost.parts["observables"].shots > 0
    assert vqs.minimize_energy(PAIR, H, START, dry_run=True).total.shots == 0


def test_an_executor_runs_the_jobs():
    class Counting(concurrent.futures.ThreadPoolExecutor):
        count = 0

        def submit(self, *arguments, **keywords):
            self.count += 1
            return super().submit(*arguments, **keywords)

    options = {"backend": sampled(shots=2000), "options": {"maxiter": 1}}
    with Counting(1) as executor:
        vqs.minimize_energy(PAIR, H, START, executor=executor, **options)
    assert executor.count


def test_a_result_stands_for_its_ansatz_and_its_last_values():
    early = vqs.minimize_energy(PAIR, H, START, options={"maxiter": 1})
    unmoved = vqs.minimize_energy(early, H, options={"maxiter": 0})
    assert unmoved.ansatz is PAIR and unmoved.energy == pytest.approx(early.energy)
    cooled = vqs.evolve_adaptive("++", vqs.ImaginaryTime(H), duration=0.2, dt=0.2)
    assert vqs.minimize_energy(cooled, H).energy == pytest.approx(-np.sqrt(5))
    with pytest.raises(vqs.VqsError, match="first values"):
        vqs.minimize_energy(PAIR, H)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"options": {"maxiter": 1}}, "iterations"),
        ({"options": {"maxiter": 1}, "method": "natural"}, "maxiter"),
        ({"callback": lambda step: True}, "callback"),
    ],
)
def test_an_unconverged_search_warns_and_can_go_on(options, cause):
    ansatz = vqs.hamiltonian_ansatz("Y0", 1)
    with pytest.warns(vqs.AnsatzWarning, match=f"has not converged.*{cause}") as caught:
        found = vqs.minimize_energy(ansatz, "3 X0 + 4 Z0", [0], **options)
    assert not found.converged
    assert found.warnings == (str(caught[0].message),)
    assert "has not converged" in str(found)
    further = vqs.minimize_energy(found, "3 X0 + 4 Z0")
    assert further.energy == pytest.approx(-5)
    assert not further.warnings
