import concurrent.futures
import dataclasses
import functools
import pickle

import cirq
import numpy as np
import openfermion
import pytest
import quimb.tensor
import scipy.linalg

import vqs_cirq as vqs
from benchmarks import chain_correlations, spectra
from tests.invariances.routes import sampler
from vqs_cirq.tasks.verb import task_of

H = "X0 X1 + 0.6 Y1 Y2 + 0.8 Z0 + 0.3 X1 - 0.5 Z2"
EARLY = "X1 + 0.5j Y2"
LATE = {"z": "Z0", "plus": "X2 + 1j Y2"}
OPTIONS = {"observables": LATE, "duration": 0.8, "dt": 0.4, "depth": 9, "tolerance": 1e-4}
START = np.eye(8)[0b010]


def correlate(start="010", operator=EARLY, **options):
    return vqs.correlation(start, vqs.RealTime(H), operator, **OPTIONS | options)


@functools.cache
def plain():
    return correlate()


def rows(curves):
    return np.array(list(curves.values()))


def assert_true_within_bars(result, hamiltonian, state, late, early, most=0.03):
    misses = abs(spectra.misses(result, hamiltonian, state, late, early))
    assert misses.max() < most
    assert (misses <= 2 * rows(result.expectation_errors) + 1e-6).all()


def test_a_correlation_has_its_phase_and_its_members_circuits_make_it():
    result = plain()
    assert_true_within_bars(result, H, START, LATE, EARLY)
    z = cirq.Z(cirq.LineQubit(0)) ** 1
    means = [
        cirq.Simulator().simulate_expectation_values(member.circuit(), z)[0]
        for member in result.members
    ]
    assert np.dot(result.weights, means) == pytest.approx(result.expectations["z"][-1], abs=1e-5)
    assert max(result.metadata["depths"]) <= 9
    with pytest.raises(vqs.VqsError, match="members"):
        result.circuit()


def test_a_depth_that_is_too_small_warns_and_its_bars_are_the_errors():
    with pytest.warns(vqs.AnsatzWarning, match="Raise depth"):
        result = correlate(depth=0)
    misses = abs(spectra.misses(result, H, START, LATE, EARLY))
    assert misses.max() > 0.1 and result.warnings
    np.testing.assert_allclose(rows(result.expectation_errors), misses, atol=5e-3)


def test_a_bond_that_is_too_small_is_named():
    with pytest.warns(vqs.AnsatzWarning, match="Raise bond"):
        assert_true_within_bars(correlate(bond=1), H, START, LATE, EARLY, most=2)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_fitted_start_stands_for_its_true_state_unless_that_is_gone(tmp_path):
    rough = vqs.ground_state(H, depth=0)
    true = np.linalg.eigh(spectra.matrix_of(H, 3))[1][:, 0]
    rough.save(tmp_path)
    for start in (rough, vqs.load_result(tmp_path), vqs.compress(true, depth=0)):
        assert_true_within_bars(correlate(start, duration=0), H, true, LATE, EARLY)
    with pytest.warns(vqs.InputWarning, match="not at hand"):
        result = correlate(dataclasses.replace(rough.result, states=()), duration=0)
    assert_true_within_bars(result, H, rough.circuit.final_state_vector(), LATE, EARLY)


def test_a_state_of_quimb_needs_a_depth():
    state = quimb.tensor.MPS_rand_state(3, 2, dtype="complex128", seed=1)
    vector = np.asarray(state.to_dense()).ravel()
    assert_true_within_bars(correlate(state, duration=0.4), H, vector, LATE, EARLY)
    with pytest.raises(vqs.VqsError, match="Give a depth"):
        correlate(state, depth=None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_thermal_greens_function_against_free_fermions():
    chain = chain_correlations.FreeChain(5, xx=0.5, yy=0.3, field=0.2)
    case = chain_correlations.Case(
        name="",
        chain=chain,
        find_start=lambda: vqs.gibbs_state(chain.hamiltonian, 4, depth=4, effort=0.02),
        pairs=chain.thermal_pairs(4),
        late=chain.ladder,
        early=chain.ladder(3, raises=True),
    )
    result = case.run(duration=0.3, dt=0.3, depth=7, effort=0.05)
    true = case.truth(result.times)
    assert abs(rows(result.exact) - true).max() < 2e-3
    assert (abs(rows(result.expectations) - true) <= 2 * rows(result.expectation_errors)).all()
    # A cat state would leave the fidelity 1/2.
    assert len(result.zs) == 3 and result.fidelities[0] > 0.8
    again = vqs.measure(result, {"a2": openfermion.FermionOperator("2")})
    np.testing.assert_allclose(again.expectations["a2"], result.expectations["a2"], atol=1e-6)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_thermal_state_stands_still_while_its_environment_runs_backwards():
    twisted = "X0 Y1 + 0.5 Z0 + 0.4 X1"
    warm = vqs.gibbs_state(twisted, 1, depth=0)
    options = {"observables": {"z": "Z0"}, "duration": 1, "dt": 1, "depth": 1, "effort": 0.02}
    result = vqs.correlation(warm, vqs.RealTime(twisted), 1, **options)
    (member,) = result.members
    assert member.states[0].true_state.mps.distance(member.states[1].true_state.mps) < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize("kind", ["matrix", "tenpy"])
def test_other_mixed_starts_under_a_drive(kind):
    if kind == "tenpy":
        from tenpy.networks.purification_mps import PurificationMPS
        from tenpy.networks.site import SpinHalfSite

        density = np.eye(4) / 4
        start = PurificationMPS.from_infiniteT([SpinHalfSite(None)] * 2, unit_cell_width=2)
    else:
        start = density = np.diag([0.5, 0.3, 0.2, 0])
    driven = vqs.RealTime([("X0 X1 + 0.7 Z0 + Y1", "2 * t")])
    options = {"observables": {"z": "Z0"}, "duration": 0.7, "dt": 0.7, "depth": 0, "effort": 0.02}
    result = vqs.correlation(start, driven, "Z0 + 1j X1", **options)
    turn = scipy.linalg.expm(-0.49j * spectra.matrix_of("X0 X1 + 0.7 Z0 + Y1", 2))
    moved = turn @ spectra.matrix_of("Z0 + 1j X1", 2) @ density @ turn.conj().T
    true = np.trace(spectra.matrix_of("Z0", 2) @ moved)
    assert result.exact["z"][-1] == pytest.approx(true, abs=1e-3)


@pytest.mark.slow
def test_a_callback_sees_the_correlation_and_a_checkpoint_goes_on_on_an_executor(tmp_path):
    seen = []
    counts = []

    def watch(step):
        seen.append(step.expectations["plus"])
        return step.time > 0

    short = correlate(checkpoint=tmp_path, callback=watch, progress=lambda *a: counts.append(a))
    np.testing.assert_allclose(seen, short.expectations["plus"])
    assert len(short.times) == 2 and counts[0] == (0, 3)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        whole = correlate(checkpoint=tmp_path, executor=executor)
    np.testing.assert_allclose(rows(whole.expectations), rows(plain().expectations), atol=1e-9)
    for other in ({"operator": "X1"}, {"start": "011"}):
        with pytest.raises(vqs.VqsError, match="start or operator"):
            correlate(checkpoint=tmp_path, **other)


def test_the_evolutions_can_go_to_other_processes():
    task, _ = task_of(vqs.correlation, "010", vqs.RealTime(H), EARLY, **OPTIONS)
    evolution = task.evolutions[1]
    assert pickle.loads(pickle.dumps(evolution)).identity().arguments == (
        evolution.identity().arguments
    )


def test_measure_gives_the_correlation_of_new_observables_also_from_a_file(tmp_path):
    late = {"z": "Y1", "plus": LATE["plus"]}
    result = vqs.measure(plain(), late, times=[0.4, 0.8])
    assert_true_within_bars(result, H, START, late, EARLY)
    assert abs(result.exact["z"] - result.expectations["z"]).max() < 0.03

    plain().save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    assert loaded.weights == plain().weights
    assert loaded.members[2].circuit() == plain().members[2].circuit()
    again = vqs.measure(loaded, late, times=[0.4, 0.8])
    np.testing.assert_allclose(rows(again.expectations), rows(result.expectations), atol=1e-6)
    assert_true_within_bars(again, H, START, late, EARLY)
    assert list(again.exact) == ["plus"]


@pytest.mark.slow
def test_a_sampler_measures_the_correlation_and_a_dry_run_counts_its_shots(tmp_path):
    options = {"duration": 0.4, "checkpoint": tmp_path}
    result = correlate(backend=sampler(4000), **options)
    errors = rows(result.expectation_errors)
    assert 0.01 < errors.max() < 0.1
    assert (abs(spectra.misses(result, H, START, LATE, EARLY)) < 3 * errors).all()
    cost = correlate(backend=sampler(4000), duration=0.4, dry_run=True)
    assert cost.total.shots == pytest.approx(result.shots, rel=0.02)
    again = correlate(backend=sampler(4000), **options)
    np.testing.assert_array_equal(rows(again.expectations), rows(result.expectations))


def test_a_callback_stops_a_measurement_after_a_whole_time():
    seen = []
    first = vqs.measure(plain(), LATE, callback=lambda step: seen.append(step) or True)
    assert len(seen) == len(first.times) == 1
    assert seen[0].expectations["plus"] == pytest.approx(plain().expectations["plus"][0])


def test_the_spectrum_has_the_true_one_beside_it(tmp_path):
    spectrum = plain().spectrum()
    assert 0 < abs(spectrum.values - spectrum.exact).max() < 0.03 * abs(spectrum.exact).max()
    assert [axes.get_title() for axes in spectrum.plot().axes][1] == "exact"
    mirrored = spectrum.symmetrised()
    np.testing.assert_allclose(mirrored.exact[0], (spectrum.exact[0] + spectrum.exact[-1]) / 2)
    spectrum.save(tmp_path)
    np.testing.assert_array_equal(vqs.load_result(tmp_path).to_frame(), spectrum.to_frame())


def test_what_does_not_go_with_a_depth_is_refused_or_warned_of():
    with pytest.raises(vqs.VqsError, match="leave depth out"):
        vqs.correlation("010", vqs.Lindblad(H, ["Z0"]), EARLY, **OPTIONS)
    with pytest.raises(vqs.VqsError, match="leave depth out"):
        vqs.correlation("0", vqs.RealTime("X0"), "Z0", **OPTIONS)
    with pytest.raises(vqs.VqsError, match="Leave out either"):
        correlate(layers=2)
    with pytest.raises(vqs.VqsError, match="is zero"):
        correlate(operator="0 Z0")
    with pytest.raises(vqs.VqsError, match="lacks"):
        correlate(operator="Z7")
    with pytest.warns(vqs.InputWarning, match="evolved_on has no effect"):
        correlate(evolved_on=vqs.Exact(), duration=0)


def test_a_problem_file_finds_its_start_at_the_same_depth(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(
        f'hamiltonian = "{H}"\n'
        'observables = { z = "Z0" }\n'
        'ansatz = { builder = "compressed", depth = 9 }\n'
        'correlation = { operator = "X1", start = "ground_state" }\n'
        "evolve = { duration = 0.4, dt = 0.4, tolerance = 1e-4 }\n"
    )
    result = vqs.load_problem(path).run()
    true = np.linalg.eigh(spectra.matrix_of(H, 3))[1][:, 0]
    assert_true_within_bars(result, H, true, {"z": "Z0"}, "X1")
    assert result.metadata["start"] == "true state"
