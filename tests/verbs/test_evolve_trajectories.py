import concurrent.futures
import shutil

import cirq
import distributed
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import sympy
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import growth
from benchmarks.shots import sampled
from tests import references, zoo
from tests.zoo import q
from vqs_cirq.algorithms.jumps.operators import between_jumps, stages
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.symbolic.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
LOWER = (cirq.X(q[0]) + 1j * cirq.Y(q[0])) / 2
DECAY = vqs.Lindblad("X0", [(LOWER, sympy.sqrt(2 + sympy.Symbol("t")))])
OPTIONS = {"duration": 1, "dt": 0.25, "observables": {"z": "Z0"}}


def random_jump(seed):
    first, second = (zoo.random_hamiltonian(q[:2], seed + k, terms=2) for k in (0, 1))
    return (first + 1j * second) * (LOWER if seed % 2 else 1)


def matrix_of(operator):
    wired = operator.wired(q[:2])
    return np.tensordot(wired.coefficients(0), [p.matrix([0, 1]) for p in wired.paulis], 1)


@given(st.integers(0, 999))
def test_the_stages_make_the_jump(seed):
    jump = as_operator(random_jump(seed))
    total = np.eye(4)
    for dynamics, duration in stages(jump.wired(q[:2]), 0, q[:2], 1e-6):
        factor = -1j if isinstance(dynamics, vqs.RealTime) else -1
        total = scipy.linalg.expm(factor * duration * matrix_of(dynamics.hamiltonian)) @ total
    true = matrix_of(jump)
    assert abs(np.vdot(total, true)) > (1 - 1e-5) * np.linalg.norm(total) * np.linalg.norm(true)


@pytest.mark.parametrize("seed", range(3))
def test_the_equation_between_jumps(seed):
    ansatz = vqs.Ansatz(zoo.random_rotations(q[:2], seed, 4))
    jump = random_jump(seed) * 0.3
    values = zoo.random_values(ansatz, seed)
    loss = jump.matrix(q[:2])
    state = references.state(ansatz, values)
    motion = (-1j * vqs.ising(2).matrix() - loss.conj().T @ loss / 2) @ state
    motion -= np.vdot(state, motion) * state
    vector = (
        references.derivatives(lambda v: references.state(ansatz, v), values).conj() @ motion
    ).real
    dynamics = between_jumps(vqs.Lindblad(vqs.ising(2), [jump]), q[:2])
    problem = Problem(ansatz, dynamics, "mclachlan")
    for backend in (vqs.Exact(), vqs.Exact(method="light_cone"), sampled(False, seed, shots=1e6)):
        evaluator = backend.prepare(problem)
        system = evaluator.equation(values, 0.0)
        seen = evaluator.observe(values, 0.0, {}, True)
        assert (np.abs(system.vector - vector) < 5 * system.vector_error + 1e-8).all()
        assert (
            abs(seen.squared_speed - np.linalg.norm(motion) ** 2)
            < 5 * seen.squared_speed_error + 1e-8
        )


def test_each_trajectory_is_the_true_one_with_its_jumps():
    dynamics, observables = growth.open_chain(3, "damped")
    options = {"duration": 2, "dt": 2, "observables": observables}
    result = vqs.evolve_trajectories(cirq.Circuit(), dynamics, trajectories=3, seed=2, **options)
    jumps = [(growth.RATE**0.5 * (cirq.X(k) + 1j * cirq.Y(k)) / 2).matrix(q[:3]) for k in q[:3]]
    damped = vqs.ising(3).matrix() - 0.5j * sum(jump.conj().T @ jump for jump in jumps)
    states = []
    for made in result.metadata["jumps"]:
        state = np.eye(8)[0]
        now = 0
        for time, number in [*made, (2, None)]:
            state = scipy.linalg.expm(-1j * (time - now) * damped) @ state
            now = time
            state = state if number is None else jumps[number] @ state
        states.append(state / np.linalg.norm(state))
    assert any(result.metadata["jumps"])
    for name, observable in observables.items():
        true = np.mean([np.vdot(s, observable.matrix(q[:3]) @ s).real for s in states])
        assert result.expectations[name][-1] == pytest.approx(true, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_the_mean_follows_the_lindblad_equation(method):
    options = OPTIONS | {"method": method, "max_step": 0.125, "reference": True}
    decay = vqs.Lindblad("2 X0", [2 * LOWER, "0.5 Z0"])
    result = vqs.evolve_trajectories(cirq.Circuit(), decay, trajectories=30, seed=0, **options)
    errors = result.expectation_errors["z"]
    assert (np.abs(result.expectations["z"] - result.exact["z"]) <= 3 * errors + 1e-9).all()
    assert errors.max() < 1.1 / np.sqrt(30)


def test_jumps_come_at_their_rates():
    """In an eigenstate of both operators, jump k is a Poisson process at the rate |Lₖ|²."""
    rates = np.array([1.0, 3.0])
    duration = 5
    count = 20
    dynamics = vqs.Lindblad(0, [f"{rates[0] ** 0.5} Z0", f"{rates[1] ** 0.5} Z1"])
    options = {"duration": duration, "dt": duration, "trajectories": count, "seed": 0}
    jumps = vqs.evolve_trajectories("00", dynamics, **options).metadata["jumps"]
    expected = rates * duration * count
    found = np.bincount([number for made in jumps for _, number in made])
    assert (abs(found - expected) < 3 * np.sqrt(expected)).all()


def test_the_error_bar_is_the_standard_error_of_the_trajectories():
    options = {"duration": 0.7, "dt": 0.7, "observables": {"z": "Z0"}, "seed": 0}
    result = vqs.evolve_trajectories("1", vqs.Lindblad(0, [LOWER]), trajectories=25, **options)
    ends = [1 if jumps else -1 for jumps in result.metadata["jumps"]]
    students = scipy.stats.sem(ends) * scipy.stats.t(24).std()
    assert result.expectation_errors["z"][-1] == pytest.approx(students, rel=0.05)


@pytest.mark.slow
def test_a_decay_has_its_waiting_times():
    options = {"duration": 5, "dt": 5, "trajectories": 60, "seed": 0}
    jumps = vqs.evolve_trajectories("1", vqs.Lindblad(0, [2 * LOWER]), **options).metadata["jumps"]
    waits = [time for ((time, _),) in jumps]
    assert scipy.stats.kstest(waits, scipy.stats.expon(scale=1 / 4).cdf).pvalue > 0.05


@pytest.mark.parametrize("threshold", [None, 1e-3])
def test_a_sampler_makes_the_jumps_of_the_exact_backend(threshold):
    circuit = cirq.Circuit(cirq.ry(zoo.a)(q[0]), cirq.rx(zoo.b)(q[0]), cirq.ry(zoo.c)(q[0]))
    decay = vqs.Lindblad(0, [2 * LOWER])
    options = OPTIONS | {"trajectories": 2, "seed": 0, "threshold": threshold}
    exact, measured = (
        vqs.evolve_trajectories(circuit, decay, [2.5, 0, 0], backend=backend, **options)
        for backend in (None, sampled(False, 0, shots=1e5))
    )
    assert list(map(len, measured.metadata["jumps"])) == list(map(len, exact.metadata["jumps"]))
    assert any(exact.metadata["jumps"]) and measured.shots
    assert measured.expectations["z"][-1] == pytest.approx(exact.expectations["z"][-1], abs=0.03)


def run(count=3, **more):
    return vqs.evolve_trajectories(cirq.Circuit(), DECAY, trajectories=count, **OPTIONS | more)


def test_any_executor_gives_the_same_result():
    alone = run(seed=5).to_frame()
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        assert run(seed=5, executor=threads).to_frame().equals(alone)
    cluster = {"processes": False, "dashboard_address": None, "protocol": "inproc"}
    with distributed.Client(**cluster) as client:
        assert run(seed=5, executor=client.get_executor()).to_frame().equals(alone)


def test_a_checkpoint_keeps_its_seed_and_takes_more_trajectories(tmp_path):
    first = run(2, checkpoint=tmp_path)
    stamp = (tmp_path / "steps" / "0000000.json").stat().st_mtime_ns
    more = run(3, checkpoint=tmp_path)
    assert (tmp_path / "steps" / "0000000.json").stat().st_mtime_ns == stamp
    assert more.to_frame().equals(run(3, seed=first.metadata["seed"]).to_frame())
    more.save(tmp_path / "out")
    assert vqs.load_result(tmp_path / "out").to_frame().equals(more.to_frame())
    with pytest.raises(vqs.VqsError, match="differs in seed"):
        run(checkpoint=tmp_path, seed=1)


def test_a_checkpoint_is_extended_to_a_longer_duration(tmp_path):
    run(seed=5, checkpoint=tmp_path, duration=0.5)
    longer = run(seed=5, checkpoint=tmp_path)
    np.testing.assert_allclose(longer.expectations["z"], run(seed=5).expectations["z"], atol=0.01)


def test_residuals_can_be_left_out():
    assert np.isfinite(run(seed=5).residuals).all()
    assert np.isnan(run(seed=5, residuals=False).residuals).all()


@pytest.mark.parametrize("sample", ["trajectories-1", "trajectories-3"])
def test_the_stored_sample_opens(tmp_path, sample):
    shutil.copytree(references.SAMPLES / sample, tmp_path / "run")
    stored = run(2, checkpoint=tmp_path / "run")
    fresh = run(2, seed=5)
    np.testing.assert_allclose(stored.expectations["z"], fresh.expectations["z"], atol=0.02)


@pytest.mark.parametrize(
    ("ansatz", "dynamics", "options", "words"),
    [
        (cirq.Circuit(), vqs.RealTime("X0"), {}, "need Lindblad"),
        (cirq.Circuit(), DECAY, {"threshold": None}, "no parameters"),
        (vqs.purified_ansatz("X0", 1), DECAY, {}, "pure state"),
        (cirq.Circuit(), vqs.Lindblad(0, ["X0 + X1 + X2 + X3 + X4 + X5"]), {}, "at most 5"),
    ],
)
def test_refusals(ansatz, dynamics, options, words):
    with pytest.raises(vqs.VqsError, match=words):
        vqs.evolve_trajectories(ansatz, dynamics, trajectories=2, **OPTIONS, **options)
