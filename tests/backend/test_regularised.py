"""The regularised inverse, against NumPy's and against the statistics of noisy equations."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.backend.regularised import Factorisation, Inversion, default_velocity

VALUES = np.array([1, 0.5, 0.2, 1e-4, 0, 0])
TRUE = np.array([1.0, -1, 0.5, 0, 0, 0])
NOISE = 0.01


def system(seed):
    """M with three directions that stand above the noise, and the velocity along those."""
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(6, 6)))[0]
    return basis * VALUES @ basis.T, basis @ TRUE


def measured(seed, draw, noise=NOISE):
    matrix, velocity = system(seed)
    generator = np.random.default_rng([seed, draw])
    matrices, vectors = (
        generator.normal(0, noise, (201, 6, 6)),
        generator.normal(0, noise, (201, 6)),
    )
    matrices = (matrices + matrices.transpose(0, 2, 1)) / np.sqrt(2)
    errors = np.full((6, 6), noise), np.full(6, noise)
    estimates = matrix + matrices[0], matrix @ velocity + vectors[0]
    return vqs.Equation(*estimates, *errors, deviations=(matrices[1:], vectors[1:]))


@given(st.integers(0, 999), st.sampled_from([np.asarray, scipy.sparse.csr_array]))
def test_with_no_noise_it_is_the_pseudo_inverse(seed, kind):
    matrix, velocity = system(seed)
    equation = vqs.Equation.exact(kind(matrix), matrix @ velocity)
    for found in (default_velocity(equation, 0.1), Inversion(equation, 0.1).velocity):
        np.testing.assert_allclose(found, velocity, atol=1e-5)


@given(st.integers(0, 999))
def test_the_units_of_a_parameter_do_not_matter(seed):
    plain, scales = measured(seed, 0), np.geomspace(1e-3, 1e3, 6)
    both, (matrices, vectors) = np.outer(scales, scales), plain.deviations
    scaled = vqs.Equation(
        plain.matrix * both,
        plain.vector * scales,
        plain.matrix_error * both,
        plain.vector_error * scales,
        deviations=(matrices * both, vectors * scales),
        scales=scales,
    )
    found = default_velocity(scaled, 0.1) * scales
    np.testing.assert_allclose(found, default_velocity(plain, 0.1), atol=1e-8)


def test_a_spectrum_inverts_a_matrix_that_is_not_symmetric():
    matrix = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    spectrum = Factorisation.of(matrix)
    np.testing.assert_allclose(spectrum.inverse(1 / spectrum.values), np.linalg.inv(matrix))


def test_with_noise_it_is_nearly_as_good_as_knowing_the_null_space():
    errors, oracle = [], []
    for seed in range(100):
        (matrix, velocity), equation = system(seed), measured(seed, 0)
        found = default_velocity(equation, 0.1)
        assert np.linalg.norm(found) < 2 * np.linalg.norm(velocity)
        kept = np.linalg.eigh(matrix)[1][:, 3:]
        best = kept @ np.linalg.solve(kept.T @ equation.matrix @ kept, kept.T @ equation.vector)
        errors.append((found - velocity) @ matrix @ (found - velocity))
        oracle.append((best - velocity) @ matrix @ (best - velocity))
    assert np.mean(errors) < 1.5 * np.mean(oracle)


def test_its_errors_are_those_of_repeated_measurements():
    inversions = [Inversion(measured(0, draw), 0.1) for draw in range(200)]
    spread = np.std([inversion.spectrum.values[-3:] for inversion in inversions], axis=0)
    np.testing.assert_allclose(inversions[0].value_errors[-3:], spread, rtol=0.3)
    assert np.mean([inversion.directions for inversion in inversions]) == pytest.approx(3, abs=0.3)


def test_a_right_prior_mean_helps_and_a_wrong_one_does_little_harm():
    errors = np.zeros(3)
    for seed in range(50):
        (matrix, velocity), equation = system(seed), measured(seed, 0, 0.05)
        for k, guess in enumerate((None, velocity, -velocity)):
            error = default_velocity(dataclasses.replace(equation, centre=guess), 0.1) - velocity
            errors[k] += error @ matrix @ error
    assert errors[1] < 0.7 * errors[0] and errors[2] < 1.5 * errors[0]


@given(st.integers(0, 999))
def test_a_given_strength_is_added_to_the_matrix(seed):
    matrix, velocity = system(seed)
    true = np.linalg.solve(matrix + 0.1 * np.eye(6), velocity)
    np.testing.assert_allclose(vqs.Tikhonov(0.1)(matrix, velocity), true)
    inverse = vqs.Tikhonov(0.1).inverse(vqs.Equation.exact(matrix, velocity))
    np.testing.assert_allclose(inverse @ velocity, true)
