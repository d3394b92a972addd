"""Other angles for the same state, parameters that rest, and the hand-over."""

import json

import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import quenches, workloads
from benchmarks.cooling import Cooling
from benchmarks.shots import evolved, sampled
from tests.tasks.test_checkpoint import stop_at
from vqs_cirq.algorithms.evolution import conditioning
from vqs_cirq.algorithms.growth.resting import resting
from vqs_cirq.symbolic.problem import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
SMALL = quenches.hardware_efficient(3, 2)
COOLING = Cooling(4)
CHAIN = workloads.ising(3, 2)
OPTIONS = {"duration": 0.4, "dt": 0.05, "observables": {"z": "Z0"}, "reference": True}


@pytest.fixture(autouse=True)
def few_tries(monkeypatch):
    """Shorten the search, since the circuits are small."""
    monkeypatch.setattr(conditioning, "_MOST_TRIES", 6)


def state(ansatz, values):
    return cirq.final_state_vector(ansatz.resolved(values), dtype=complex)


def directions(ansatz, values):
    """M's eigenvalues above 0.02, by differences of Cirq's own state."""
    here = state(ansatz, values)
    steps = 1e-6 * np.eye(len(values))
    tangents = np.array([state(ansatz, values + step) - here for step in steps]) / 1e-6
    tangents -= np.outer(tangents @ here.conj(), here)
    return (np.linalg.eigvalsh((tangents.conj() @ tangents.T).real) > 0.02).sum()


def short(ansatz=SMALL.ansatz, initial=None, **options):
    initial = np.zeros(len(ansatz.names)) if initial is None else initial
    options = {"duration": 0.1, "dt": 0.05, "backend": sampled(False, 0, shots=2e4)} | options
    return vqs.evolve(ansatz, SMALL.dynamics, initial, **options)


@pytest.mark.slow
@pytest.mark.parametrize("last_layer", [0, 0.7])
def test_the_first_angles_make_the_same_state_with_more_directions(last_layer, tmp_path):
    initial = np.append(np.zeros(12), [last_layer] * 6)
    result = short(initial=initial)
    first = result.parameters[0]
    overlap = np.vdot(state(SMALL.ansatz, initial), state(SMALL.ansatz, first))
    assert abs(overlap) == pytest.approx(1, abs=1e-9)
    assert directions(SMALL.ansatz, first) >= directions(SMALL.ansatz, initial) + 3
    result.save(tmp_path)
    assert vqs.load_result(tmp_path).metadata["given_parameters"] == initial.tolist()
    assert "same state" in str(result)


def test_the_angles_are_kept_on_request_without_noise_and_for_a_product_formula():
    for result in (short(keep_angles=True), short(backend=None), short(CHAIN.ansatz)):
        assert not result.parameters[0].any() and "given_parameters" not in result.metadata


def test_angles_that_are_good_already_are_kept():
    initial = np.random.default_rng(0).uniform(-2, 2, 18)
    np.testing.assert_array_equal(short(initial=initial).parameters[0], initial)


def test_a_resumed_run_keeps_the_angles_that_it_began_with(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        short(checkpoint=tmp_path, progress=stop_at(0))
    path = tmp_path / "checkpoint.json"
    manifest = json.loads(path.read_text())
    manifest["choices"]["start"][0] += 2 * np.pi
    path.write_text(json.dumps(manifest))
    assert short(checkpoint=tmp_path).parameters[0].tolist() == manifest["choices"]["start"]
    with pytest.raises(vqs.VqsError, match="differs in keep_angles"):
        short(checkpoint=tmp_path, keep_angles=True)
    manifest["choices"]["start"] = ["a"]
    path.write_text(json.dumps(manifest))
    with pytest.raises(vqs.VqsError, match="another folder"):
        short(checkpoint=tmp_path)


@pytest.mark.slow
def test_a_hardware_efficient_quench_gains_from_its_angles():
    quench = quenches.hardware_efficient(3, 3)
    found = [
        quench.misses(evolved(quench, sampled(False, 0, budget=2e7), keep_angles=keep))[0]
        for keep in (False, True)
    ]
    assert found[0] < min(0.02, found[1] / 2)


@pytest.mark.slow
def test_the_start_reads_true_on_a_noisy_device():
    """Calibration near zeros would see less damping than these angles have."""
    quench = quenches.hardware_efficient(3, 3)
    options = {"duration": 0, "dt": 1, "observables": quench.observables}
    backend = sampled(True, 0, shots=1e5, observable_shots=1e6)
    result = vqs.evolve(quench.ansatz, quench.dynamics, np.zeros(24), backend=backend, **options)
    miss = abs(result.expectations["mean"][0] - 1)
    assert miss < 3 * result.expectation_errors["mean"][0] < 0.03


def test_cooling_needs_a_tenth_of_the_published_shots():
    steps = []
    result = COOLING.evolved(sampled(False, 0, budget=1.5e5), callback=steps.append)
    assert COOLING.infidelity(result) < 0.01
    rests = [name in result.metadata["resting_parameters"] for name in result.parameter_names]
    assert sum(rests) == 12 and not result.parameters[:, rests].any()
    assert steps[-1].parameters.tolist() == result.parameters[-1].tolist()


def test_a_given_plan_keeps_every_parameter():
    plan = vqs.compile(COOLING.ansatz, COOLING.dynamics, "willow_pink")
    backend = sampled(False, 0, shots=1e4, plan=plan)
    zeros = np.zeros(24)
    result = vqs.evolve(COOLING.ansatz, COOLING.dynamics, zeros, duration=0, dt=1, backend=backend)
    assert "resting_parameters" not in result.metadata


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_a_parameter_that_rests_has_no_pull_and_no_overlap(seed):
    generator = np.random.default_rng(seed)
    qubits = cirq.LineQubit.range(2)
    symbols = sympy.symbols("a:5")
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for symbol in [*symbols, generator.choice(symbols)]:
        turn = generator.choice([cirq.rx, cirq.ry, cirq.ry, cirq.rz])
        fixed = generator.choice([cirq.X, cirq.Y, cirq.H, cirq.S], p=[0.32, 0.32, 0.32, 0.04])
        circuit.append([turn(symbol)(generator.choice(qubits)), cirq.CZ(*qubits), fixed(qubits[0])])
    dynamics = vqs.ImaginaryTime("X0 + Y0 Y1 + Z1" + " + Y1" * (generator.random() < 0.1))
    values = generator.normal(size=5) * (generator.random(5) < 0.3)
    rests = resting(problem_of(circuit, dynamics, "mclachlan"), values)
    system = vqs.equation(circuit, dynamics, values)
    np.testing.assert_allclose(system.vector[rests], 0, atol=1e-12)
    np.testing.assert_allclose(system.matrix[np.ix_(rests, ~rests)], 0, atol=1e-12)


def handed(verb, problem, **options):
    backend = options.pop("backend", None) or sampled(False, 0, shots=2e5)
    return verb(*problem, backend=backend, hand_over=0.21, **OPTIONS | options)


@pytest.mark.parametrize(
    ("verb", "problem"),
    [(vqs.evolve, (*CHAIN, CHAIN.zeros)), (vqs.evolve_adaptive, ("000", CHAIN.dynamics))],
)
def test_a_run_is_exact_up_to_its_hand_over_and_measured_after_it(verb, problem, tmp_path):
    result = handed(verb, problem)
    assert result.metadata["hand_over"] == 0.2 and "up to 0.2" in str(result)
    misses = abs(result.expectations["z"] - result.exact["z"])
    errors = result.expectation_errors
    assert misses[:5].max() < 1e-4 and not errors["z"][:5].any()
    assert (misses[5:] > 0).all() and (misses[5:] < 4 * errors["z"][5:]).all()
    assert result.shots_by_use["equation"] == pytest.approx(4 * 2e5, rel=0.01)
    assert (misses <= 2 * result.error_bounds + 1e-9)[:5].all()

    with pytest.raises(KeyboardInterrupt):
        handed(verb, problem, checkpoint=tmp_path, progress=stop_at(6))
    resumed = handed(verb, problem, checkpoint=tmp_path)
    assert resumed.metadata["hand_over"] == 0.2 and resumed.shots_by_use["equation"] < 9e5
    np.testing.assert_array_equal(resumed.parameters[:6, :5], result.parameters[:6, :5])


def test_a_hand_over_that_was_cut_short_is_done_again(tmp_path):
    problem = (*CHAIN, CHAIN.zeros)
    with pytest.raises(KeyboardInterrupt):
        handed(vqs.evolve, problem, checkpoint=tmp_path, progress=stop_at(5))
    for number in (3, 4):
        (tmp_path / "steps" / f"{number:07d}.json").unlink()
    assert not handed(vqs.evolve, problem, checkpoint=tmp_path).expectation_errors["z"][:5].any()


def test_a_run_that_ended_before_its_hand_over_goes_on_classically(tmp_path):
    problem = (*CHAIN, CHAIN.zeros)
    assert handed(vqs.evolve, problem, checkpoint=tmp_path, duration=0.1).shots == 0
    assert handed(vqs.evolve, problem, checkpoint=tmp_path).metadata["hand_over"] == 0.2


def test_a_constant_hamiltonian_leaves_the_state_alone():
    options = {"duration": 0.1, "dt": 0.1, "backend": sampled(False, 0, shots=2e4)}
    result = vqs.evolve(SMALL.ansatz, vqs.RealTime(2.0), np.zeros(18), **options)
    assert result.overlap() == pytest.approx(1)


def test_a_hand_over_leaves_the_whole_budget_to_the_rest_and_a_dry_run_knows_of_it():
    result = handed(vqs.evolve, (*CHAIN, CHAIN.zeros), backend=sampled(False, 0, budget=2e6))
    assert 1.95e6 < result.shots <= 2e6
    cost = vqs.dry_run(*CHAIN, backend=sampled(True, 0, shots=2e5), hand_over=0.21, **OPTIONS)
    assert cost.parts["equation"].shots == pytest.approx(4 * 2e5, rel=0.02)


def test_a_problem_file_hands_over_only_if_it_has_a_sampler(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(
        """
        version = 1
        hamiltonian = { model = "ising", size = 2 }
        ansatz = { builder = "hardware_efficient", layers = 2 }
        evolve = { duration = 0.2, dt = 0.05, hand_over = 0.1, keep_angles = true }
        """
    )
    problem = vqs.load_problem(path)
    assert "hand_over" not in problem.run().metadata
    result = problem.run(backend=sampled(False, 0, shots=1e4))
    assert result.metadata["hand_over"] == 0.1 and not result.parameters[0].any()


def test_a_trajectory_cannot_be_handed_over():
    with pytest.raises(vqs.VqsError, match="cannot be handed over"):
        handed(vqs.evolve_trajectories, ("1", vqs.Lindblad("X0", ["Z0"])), trajectories=2)


@pytest.mark.slow
def test_a_hand_over_at_zero_leaves_the_whole_run_to_the_device():
    result = short(hand_over=0)
    assert "hand_over" not in result.metadata
    assert np.array_equal(result.parameters, short().parameters) and result.shots
