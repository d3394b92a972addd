"""The error bars that a sampled run's past gives it, and the warnings of too few shots."""

import dataclasses
import json
import types

import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import sampled_curves
from benchmarks.sampled_curves import Chain, Outcome, ising_terms
from benchmarks.shots import sampled
from vqs_cirq.algorithms.evolution import diagnostics
from vqs_cirq.algorithms.evolution.drift import bias_variances, noise_variances
from vqs_cirq.algorithms.stepping.output import ErrorBudget

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
# An interval's lost length, its angle and its exponent.
INTERVALS = st.tuples(st.floats(0, 1), st.floats(0, 2), st.floats(-1, 1))


@settings(max_examples=20)
@given(st.lists(INTERVALS, min_size=1, max_size=4))
def test_the_bias_is_the_double_integral_of_its_correlation(intervals):
    budgets = [ErrorBudget(shrinkage_bias=lost, angle=angle) for lost, angle, _ in intervals]
    exponents = np.array([exponent for *_, exponent in intervals])
    lost, angles, growth = np.repeat(intervals, 100, axis=0).T / 100
    phases = 2 * (np.cumsum(angles) - angles / 2)
    left_at_end = lost * np.exp(growth.sum() - np.cumsum(growth) + growth / 2)
    expected = left_at_end @ np.exp(-np.abs(phases[:, None] - phases)) @ left_at_end
    assert bias_variances(budgets, exponents)[-1] == pytest.approx(expected, rel=1e-3, abs=1e-9)


def test_noise_walks_and_a_pending_correction_does_not():
    budgets = [ErrorBudget(noise_variance=1, pending_variance=pending) for pending in (5, 0, 2)]
    np.testing.assert_allclose(noise_variances(budgets, np.zeros(3)), [0, 6, 2, 5])


def test_the_bar_holds_the_correction_that_a_prediction_lacks():
    """Under t·X the first prediction stays at θ = 0, where the truth is t²."""
    dynamics = vqs.RealTime([("X0", lambda time: time)])
    backend = vqs.Sampled(cirq.Simulator(seed=0), shots=1e4, observable_shots=1e5, seed=0)
    result = vqs.evolve(
        vqs.hamiltonian_ansatz("X0", 1),
        dynamics,
        [0],
        duration=0.2,
        dt=0.2,
        tolerance=1,
        observables={"y": "Y0"},
        backend=backend,
    )
    error = abs(result.expectations["y"][-1] + np.sin(0.2**2))
    assert error > 5 * result.measurement_errors["y"][-1]
    assert result.expectation_errors["y"][-1] == pytest.approx(error, rel=0.3)


@pytest.mark.slow
def test_a_tilted_chain_is_within_its_bars_and_does_not_warn():
    """The regulariser's bias is as large as the noise here. A run's points err together."""
    chain = Chain(terms=ising_terms(4, field=1, coupling=1, tilt=0.5), start="0000")
    results = [chain.evolve(backend=sampled(False, seed, budget=5e7)) for seed in range(3)]
    outcomes = [Outcome.of(chain, result) for result in results]
    errors, bars = np.concatenate([o.select(("Z", "X", "bond")) for o in outcomes], axis=1)
    assert (errors < 2 * bars).mean() > 0.9
    assert np.median(bars) < 2 * np.sqrt(np.mean(errors**2))
    assert [outcome.verdict for outcome in outcomes] == ["right"] * 3
    assert not any(outcome.warnings for outcome in outcomes)


@pytest.mark.slow
def test_an_ansatz_that_moves_every_way_needs_no_check_and_a_poor_one_does():
    chain = Chain(terms=ising_terms(2, field=0.8, coupling=1, tilt=0.5), start="01", duration=4)
    result = chain.evolve(backend=sampled(False, 0, budget=5e7))
    assert result.error_bounds[-1] > 0.3  # The residual alone rules little out.
    assert not result.warnings
    assert np.abs(chain.errors(result)).max() < sampled_curves.OFF

    poor = dataclasses.replace(chain, layers=1, duration=2)
    result = poor.evolve(backend=sampled(False, 0, budget=1e5))
    assert np.abs(poor.errors(result)).max() > sampled_curves.OFF
    assert result.warnings


@pytest.mark.parametrize(("square", "is_hinted"), [(1.0, False), (1.2, True)])
def test_a_residual_is_hinted_at_from_two_standard_errors_of_the_whole_run(square, is_hinted):
    interval = types.SimpleNamespace(square=square, avoidable=0.1, variance=1.0)
    assert diagnostics._hints_at_residual([interval] * 4) == is_hinted


def test_a_residual_that_is_only_hinted_at_warns(monkeypatch):
    # This run's residual is near two standard errors, so its shots give the hint half of the time.
    monkeypatch.setattr(diagnostics, "_hints_at_residual", lambda budgets: True)
    outcome = sampled_curves.run("blind", 1053)
    assert outcome.errors.max() > sampled_curves.OFF
    assert outcome.warnings


def test_steps_stored_with_no_angle_keep_their_bias(tmp_path):
    """An eighth of it counted, and it added up in full."""

    def evolve():
        return vqs.evolve(
            vqs.hamiltonian_ansatz("X0", 1),
            vqs.RealTime("X0 + Z0"),
            [0.2],
            duration=0.1,
            dt=0.05,
            observables={"x": "X0"},
            backend=vqs.Sampled(cirq.Simulator(seed=0), shots=1e4, seed=0),
            checkpoint=tmp_path,
        )

    evolve()
    for path in sorted((tmp_path / "steps").iterdir())[1:]:
        content = json.loads(path.read_text())
        budget = content["output"]["error_budget"]
        for name in ("angle", "spanned_angle", "pending_variance"):
            del budget[name]
        budget |= {"shrinkage_bias": 0.08, "noise_variance": 1e-12}
        path.write_text(json.dumps(content))
    result = evolve()
    drift = np.sqrt(result.expectation_errors["x"] ** 2 - result.measurement_errors["x"] ** 2)
    np.testing.assert_allclose(drift, [0, 0.02, 0.04], atol=1e-3)
