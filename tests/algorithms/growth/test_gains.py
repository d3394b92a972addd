"""Which rotations are added and dropped, against least squares on explicit tangents."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.algorithms.growth.measured import _Gradients
from vqs_cirq.algorithms.growth.quadratic import Candidates, find_removable


def system_of(tangents, target):
    return vqs.Equation.exact(tangents.T @ tangents, tangents.T @ target)


def residual(tangents, target):
    return np.linalg.norm(tangents @ np.linalg.lstsq(tangents, target)[0] - target) ** 2


@given(st.integers(0, 999))
def test_a_candidate_lowers_the_residual_by_its_drop(seed):
    generator = np.random.default_rng(seed)
    tangents, target = generator.normal(size=(12, 6)), generator.normal(size=12)
    drops = Candidates.of(system_of(tangents, target), 3).drops
    after = [residual(tangents[:, [0, 1, 2, k]], target) for k in range(3, 6)]
    np.testing.assert_allclose(
        drops, residual(tangents[:, :3], target) - np.array(after), atol=1e-3
    )


@given(st.integers(0, 999))
def test_a_rotation_that_others_can_replace_is_dropped_without_moving_the_state(seed):
    generator = np.random.default_rng(seed)
    tangents, target = generator.normal(size=(12, 4)), generator.normal(size=12)
    tangents[:, 3] = tangents[:, 0] - 0.5 * tangents[:, 1]
    angles = np.array([0.3, 0.2, 0.4, 0.1])
    dropped, change = find_removable(system_of(tangents, target), angles, 2, 1e-2, 1e-2)
    assert dropped == [3]
    np.testing.assert_allclose(change, [0.1, -0.05, 0, -0.1], atol=1e-4)


@pytest.mark.parametrize(
    ("limits", "dropped"),
    [
        ((0.051, 0.0101), [0, 1]),
        ((0.049, 0.0101), [0]),
        ((0.051, 0.0099), [0]),
        ((0.029, 1), []),
    ],
)
def test_each_limit_holds_for_all_the_dropped_rotations_together(limits, dropped):
    system = vqs.Equation.exact(np.eye(3), np.array([0.06, 0.08, 0]))
    assert find_removable(system, np.array([0.03, 0.04, 1]), 0, *limits)[0] == dropped


@given(st.integers(0, 999))
def test_a_measured_drop_is_the_exact_one_under_little_noise(seed):
    generator = np.random.default_rng(seed)
    exact = system_of(generator.normal(size=(12, 5)), generator.normal(size=12))
    draws = np.zeros((8, 5, 5)), 1e-9 * generator.normal(size=(8, 5))
    noisy = dataclasses.replace(exact, deviations=draws)
    gradients = _Gradients.of(noisy, np.arange(3), first=3, step=0)
    expected = Candidates.of(exact, 3)
    np.testing.assert_allclose(gradients.single_gains().significant(2), expected.drops, atol=1e-3)
    pairs = gradients.pair_gains().significant(3)
    if pairs.any():
        np.testing.assert_allclose(pairs, expected.pair_drops, atol=2e-3)


def test_measured_gradients_that_count_only_together_are_found():
    """Two nearly equal tangents, whose small difference is what the state needs."""
    matrix = np.array([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]])
    values = np.array([0.018, -0.018, 0])
    gradients = _Gradients(values, 0.007**2 * np.eye(3), matrix)
    assert gradients.single_gains().values.max() < 1e-3
    expected = np.zeros((3, 3))
    expected[0, 1] = expected[1, 0] = values @ np.linalg.solve(matrix, values)
    np.testing.assert_allclose(gradients.pair_gains().significant(3), expected)
    noisier = gradients._replace(covariance=0.009**2 * np.eye(3))
    assert not noisier.pair_gains().significant(3).any()
