import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vqs_cirq.scheduler.mitigation.amplified.decay import Series, fit_decays

GAINS = np.array([1.0, 2.0, 3.0])


def fit(values, error, mirror_loss, length=1):
    values = np.reshape(values, (3, -1))
    mirror = np.exp(-mirror_loss * GAINS)[:, None] + 0 * values
    variances = np.full(values.shape, error**2)
    decays = fit_decays(
        gains=GAINS,
        lengths=np.full(values.shape[1], length),
        measured=Series(values, variances),
        mirror=Series(mirror, 9 * variances),
        curve_gains=np.array([0.0, 1.0]),
    )
    statistical = (decays.slopes**2 * variances).sum(axis=0)
    return decays, np.sqrt(statistical + decays.model_errors**2)


@given(st.floats(0.3, 1), st.floats(0.02, 1.2), st.floats(0.8, 1.25))
def test_a_strong_signal_is_extrapolated_as_one_exponential(size, loss, mismatch):
    decays, (error,) = fit(-size * np.exp(-loss * GAINS), 1e-4, mismatch * loss, length=6)
    assert abs(decays.values[0] + size) < min(2 * error, 0.01 * loss + 1e-3)
    assert decays.losses[0] == pytest.approx(loss, rel=0.25)
    assert decays.curves[:, 0] == pytest.approx([decays.values[0], -size * np.exp(-loss)], abs=1e-3)


def test_near_a_zero_of_the_signal_the_answer_stays_safe():
    # Two paths cancel, so that the signal changes sign between the gains.
    weights = np.linspace(0.40, 0.60, 41)
    gains = GAINS[:, None]
    clean = 0.5 * np.exp(-0.25 * gains) - weights * np.exp(-0.35 * gains)
    noisy = clean + np.random.default_rng(0).normal(0, 0.002, clean.shape)
    decays, errors = fit(noisy, 0.002, mirror_loss=0.3)
    misses = abs(decays.values - (0.5 - weights))
    assert (misses < 3 * errors).all() and errors.max() < 0.03
    assert misses.mean() < abs(clean[0] - (0.5 - weights)).mean() / 4


def test_a_dead_signal_gets_the_whole_range_for_its_error():
    _, (error,) = fit([0.001, -0.002, 0.001], 0.002, mirror_loss=12, length=30)
    assert 0.9 < error <= 1


def test_a_mirror_that_is_far_off_does_not_overrule_a_strong_signal():
    decays, (error,) = fit(0.9 * np.exp(-0.8 * GAINS), 1e-3, mirror_loss=0.04)
    assert abs(decays.values[0] - 0.9) < 2 * error < 0.3


def test_a_reading_does_not_depend_on_the_others():
    values = np.random.default_rng(0).uniform(-1, 1, 300) * np.exp(-0.3 * GAINS[:, None])
    together, _ = fit(values, 0.01, mirror_loss=0.3)
    alone, _ = fit(values[:, 280], 0.01, mirror_loss=0.3)
    assert alone.values[0] == pytest.approx(together.values[280], abs=1e-12)
