"""The error bars of trajectories that jump less than their rates say, against closed forms."""

import numpy as np
import pytest
import scipy.stats

import vqs_cirq as vqs
from vqs_cirq.results.trajectories import TrajectoryMean

ROUTES = pytest.mark.parametrize("route", [{}, {"depth": 1}], ids=["variational", "depth"])
LOWER = "0.5 X0 + 0.5j Y0"
COUNT = 6


def decay(seed, duration=1, **options):
    return vqs.evolve_trajectories(
        "10",
        vqs.Lindblad("Z0 + Z1", [LOWER]),
        trajectories=COUNT,
        seed=seed,
        duration=duration,
        dt=0.5,
        observables={"z": "Z0"},
        **options,
    )


# These seeds draw no jump, as about one in 400 does.
@pytest.mark.parametrize(("route", "seed"), [({}, 1180), ({"depth": 1}, 1180)])
def test_a_sample_with_no_jump_has_the_error_of_those_that_were_due(route, seed, tmp_path):
    decay(seed, duration=0.5, checkpoint=tmp_path, **route)
    result = decay(seed, checkpoint=tmp_path, **route)
    assert not any(result.metadata["jumps"])
    decayed = 1 - np.exp(-result.times)
    binomial_error = 2 * np.sqrt(decayed * (1 - decayed) / COUNT)
    errors = result.expectation_errors["z"]
    assert np.all(binomial_error <= errors)
    assert np.all(errors <= 2.1 * binomial_error)
    again = decay(seed, checkpoint=tmp_path, **route)
    assert again.expectation_errors["z"] == pytest.approx(errors)
    if route:
        measured = vqs.measure(result, {"z": "Z0"}, times=[1])
        assert measured.expectation_errors["z"] == pytest.approx(errors[-1:], abs=1e-3)
        for answer, true in [
            (result.overlap(), 1 - decayed[-1]),
            (result.entropy([0]), scipy.stats.bernoulli(decayed[-1]).entropy()),
        ]:
            assert abs(answer.value - true) < 2 * answer.error


@ROUTES
def test_the_expected_jumps_are_the_integral_of_the_rate(route):
    result = decay(seed=0, **route)
    lifetimes = [jumps[0][0] if jumps else np.inf for jumps in result.metadata["jumps"]]
    true = np.minimum.outer(result.times, lifetimes).sum(axis=1)
    counts = np.ravel(result.metadata["expected_jumps"]["counts"])
    assert counts == pytest.approx(true, rel=0.1)


@ROUTES
def test_a_dark_state_lacks_no_jumps(route):
    dark = vqs.Lindblad("Z0 + Z1", [LOWER])
    options = {"duration": 3, "dt": 3, "observables": {"z": "Z0"}, "seed": 0}
    result = vqs.evolve_trajectories("00", dark, trajectories=4, **options, **route)
    assert result.expectation_errors["z"] == pytest.approx([0, 1 / 4], abs=1e-3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("radius", [0, 0.5])
def test_the_entropy_of_a_mixture_lies_within_its_error(order, radius, monkeypatch):
    """Each trajectory has turned a spin about Z by a random angle, as dephasing in a field does."""
    random = np.random.default_rng(0)

    def draw_states(*_):
        angles = np.where(random.random(20) < radius, 0, random.uniform(0, 2 * np.pi, 20))
        vectors = np.stack([np.ones(20), np.exp(1j * angles)], axis=1)
        return np.einsum("ti,tj->tij", vectors, vectors.conj()) / 2

    monkeypatch.setattr(TrajectoryMean, "_of_each", draw_states)
    mean = TrajectoryMean.of(np.ones(1), {"jumps": [], "jump_wires": [[0]]}, expectations={})
    weights = np.array([1 + radius, 1 - radius]) / 2
    true = scipy.stats.entropy(weights) if order == 1 else -np.log(weights @ weights)
    answers = [mean.entropy([0], order=order) for _ in range(150)]
    deviations = np.array([(answer.value - true) / answer.error for answer in answers])
    # At the greatest entropy most answers are cut off at the truth.
    least = 0.5 if radius else 0
    assert least < np.sqrt(np.mean(deviations**2)) < 1.2
    assert abs(deviations).max() < 4
    assert max(answer.value for answer in answers) <= np.log(2)
