"""`evolve_trajectories` at a given depth, against QuTiP and closed forms."""

import concurrent.futures

import cirq
import hypothesis
import numpy as np
import pytest
import qutip
import scipy.stats
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.simulators.tensors.jumps import draw_attempts

LOWER = "0.5 X{0} + 0.5j Y{0}"
PAIR = vqs.Lindblad("X0 X1 + 0.5 Z0 + 0.8 X1", [LOWER.format(0), "0.5 Z1"])
OPTIONS = {"duration": 1, "dt": 0.5, "depth": 1, "seed": 2, "observables": {"z": "Z0"}}


def pair(trajectories=4, **options):
    return vqs.evolve_trajectories("10", PAIR, trajectories=trajectories, **OPTIONS | options)


def true_states(times):
    x, z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
    H = (x & x) + 0.5 * (z & one) + 0.8 * (one & x)
    jumps = [qutip.destroy(2) & one, 0.5 * (one & z)]
    return qutip.mesolve(H, qutip.basis([2, 2], [1, 0]), times, jumps).states


@pytest.mark.slow
def test_the_mean_and_its_analyses_are_qutips_within_their_errors():
    result = pair(60)
    states = true_states(result.times)
    true = qutip.expect(qutip.sigmaz() & qutip.qeye(2), states)
    errors = result.expectation_errors["z"]
    assert errors.max() < 0.1
    assert np.all(abs(result.expectations["z"] - true) <= 3 * errors + 1e-9)
    reduced = result.reduced_state([0])
    assert np.all(abs(reduced.value - states[-1].ptrace(0).full()) <= 3 * reduced.error + 0.01)
    entropy = result.entropy([0, 1])
    assert abs(entropy.value - qutip.entropy_vn(states[-1])) < 3 * entropy.error < 0.4
    second = result.entropy([0, 1], order=2)
    assert abs(second.value + np.log(states[-1].purity())) < 3 * second.error < 0.5
    echo = result.overlap()
    assert abs(echo.value - states[-1][2, 2].real) < 3 * echo.error < 0.2


@pytest.mark.slow
def test_a_rate_that_varies_gives_its_own_distribution_of_jumps():
    decay = vqs.Lindblad("Z0 + Z1", [[(LOWER.format(0), "2 t")]])
    result = vqs.evolve_trajectories("10", decay, trajectories=25, **OPTIONS | {"duration": 2})
    times = [time for jumps in result.metadata["jumps"] for time, _ in jumps]
    assert len(times) == 25
    assert scipy.stats.kstest(times, lambda t: 1 - np.exp(-4 * t**3 / 3)).pvalue > 0.01


@hypothesis.settings(derandomize=True, max_examples=20, deadline=None)
@hypothesis.given(st.integers(0, 10**6), st.integers(1, 5))
def test_a_longer_run_begins_with_the_same_attempts(seed, intervals):
    bounds = np.random.default_rng(seed).uniform(0, 3, (6, 2))
    times = np.arange(7.0)
    short = draw_attempts(bounds[:intervals], times[: intervals + 1], np.random.default_rng(seed))
    long = draw_attempts(bounds, times, np.random.default_rng(seed))
    assert short == [attempt for attempt in long if attempt.time < intervals]


def test_a_poor_fit_warns_and_widens_the_error_bars():
    lindblad = vqs.Lindblad(vqs.heisenberg(4), ["0.01 Z0"])
    options = OPTIONS | {"duration": 0.4, "dt": 0.4, "depth": 0}
    with pytest.warns(vqs.AnsatzWarning, match="mean fidelity"):
        result = vqs.evolve_trajectories("1010", lindblad, trajectories=5, **options)
    miss = abs(result.expectations["z"][-1] - result.exact["z"][-1])
    assert 0.1 < miss == pytest.approx(result.fit_errors["z"][-1])
    assert result.expectation_errors["z"][-1] >= miss


def test_a_checkpoint_serves_more_trajectories_and_a_longer_time(tmp_path):
    pair(2, duration=0.5, checkpoint=tmp_path)
    resumed = pair(checkpoint=tmp_path)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        fresh = pair(executor=executor)
    assert any(fresh.metadata["jumps"])
    assert resumed.metadata["jumps"] == fresh.metadata["jumps"]
    assert resumed.exact["z"] == pytest.approx(fresh.exact["z"], abs=0.003)
    with pytest.raises(vqs.VqsError, match="seed"):
        pair(seed=3, checkpoint=tmp_path)


def test_a_callback_stops_after_a_whole_trajectory():
    assert len(pair(callback=lambda step: step.member == 1).members) == 2


def test_a_saved_mean_is_measured_as_the_mixture_of_its_circuits(tmp_path):
    result = pair()
    result.save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    assert np.array_equal(loaded.expectation_errors["z"], result.expectation_errors["z"])
    measured = vqs.measure(loaded, {"z": "Z0", "x": "X1"}, times=[1])
    assert measured.expectations["z"] == pytest.approx(result.expectations["z"][-1:], abs=1e-6)
    assert measured.expectation_errors["z"] == pytest.approx(
        result.expectation_errors["z"][-1:], abs=1e-5
    )
    vectors = [cirq.final_state_vector(member.circuit()) for member in result.members]
    flip = np.kron(np.eye(2), cirq.unitary(cirq.X))
    true = np.mean([np.vdot(vector, flip @ vector).real for vector in vectors])
    assert measured.expectations["x"][0] == pytest.approx(true, abs=1e-5)
    with pytest.raises(vqs.VqsError, match="members"):
        result.circuit()


@pytest.mark.slow
def test_a_sampler_measures_every_trajectory_within_one_budget():
    def backend():
        return vqs.Sampled(cirq.Simulator(seed=1), budget=24_000, seed=1, mitigation=())

    measured = pair(backend=backend())
    noise = measured.measurement_errors["z"][1:]
    assert np.all(abs(measured.expectations["z"] - pair().expectations["z"])[1:] < 4 * noise)
    assert noise.max() < 0.02
    assert 12_000 < measured.shots <= 24_000
    assert pair(backend=backend(), dry_run=True).total.shots == pytest.approx(
        measured.shots, rel=0.2
    )


def test_a_problem_file_reaches_the_route(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(
        'hamiltonian = "X0 X1 + 0.5 Z0 + 0.8 X1"\n'
        'ansatz = { builder = "compressed", prepare = "10", depth = 1 }\n'
        'dynamics = { kind = "lindblad", jumps = ["0.5 X0 + 0.5j Y0", "0.5 Z1"] }\n'
        "evolve = { duration = 1, dt = 0.5 }\n"
        "trajectories = { count = 4, seed = 2 }\n"
        'observables = { z = "Z0" }\n'
    )
    result = vqs.load_problem(path).run()
    assert result.expectations["z"] == pytest.approx(pair().expectations["z"], abs=0.02)


def test_the_analyses_leave_room_for_a_jump_that_the_sample_lacks():
    rare = vqs.Lindblad("Z0 + Z1", ["0.1 X0 + 0.1j Y0"])
    result = vqs.evolve_trajectories("10", rare, trajectories=6, **OPTIONS | {"dt": 1})
    assert not any(result.metadata["jumps"])
    kept = np.exp(-0.04)
    for answer, true in [
        (result.overlap(), kept),
        (result.reduced_state([0]), np.diag([1 - kept, kept])),
        (result.entropy([0]), scipy.stats.entropy([1 - kept, kept])),
    ]:
        assert np.all(abs(answer.value - true) <= answer.error)
    assert result.overlap(time=0).error < 1e-9


def test_the_true_states_follow_the_recorded_jumps(tmp_path):
    with pytest.warns(vqs.AnsatzWarning):
        pair(depth=0, checkpoint=tmp_path)
        resumed = pair(depth=0, checkpoint=tmp_path)
    assert any(resumed.metadata["jumps"])
    x, z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
    jumps = [qutip.destroy(2) & one, 0.5 * (one & z)]
    damped = (x & x) + 0.5 * (z & one) + 0.8 * (one & x) - 0.5j * sum(L.dag() * L for L in jumps)
    states = []
    for events in resumed.metadata["jumps"]:
        state = qutip.basis([2, 2], [1, 0])
        now = 0
        for time, channel in events:
            state = jumps[channel] * (-1j * (time - now) * damped).expm() * state
            now = time
        states.append(((-1j * (1 - now) * damped).expm() * state).unit().proj())
    true = sum(states) / len(states)
    assert resumed.reduced_state([0, 1], of="true").value == pytest.approx(true.full(), abs=2e-3)
    measured = vqs.measure(resumed, {"z": "Z0"}, of="true")
    assert measured.expectations["z"] == pytest.approx(resumed.exact["z"], abs=2e-3)
    assert not measured.fit_errors


def test_a_problem_file_gives_the_entropy_and_the_echo_of_the_mixture(tmp_path):
    path = tmp_path / "loss.toml"
    path.write_text(
        """
        hamiltonian = { model = "ising", size = 2 }
        ansatz = { builder = "compressed", prepare = "10", depth = 1 }
        dynamics = { kind = "lindblad", jumps = [{ terms = "0.5 X0 + 0.5j Y0", rate = 1 }] }
        evolve = { duration = 0.5, dt = 0.5 }
        trajectories = { count = 4, seed = 1 }
        states = { entropy = [0], overlap = true, reduced_state = [1], of = "both" }
        """
    )
    result = vqs.load_problem(path).run()
    for name, answer in [("entropy", result.entropy([0])), ("overlap", result.overlap())]:
        assert result.expectations[name][-1] == pytest.approx(answer.value)
        assert result.expectation_errors[name][-1] == pytest.approx(answer.error)
        assert result.expectations[f"true_{name}"][-1] == pytest.approx(answer.value, abs=0.1)
