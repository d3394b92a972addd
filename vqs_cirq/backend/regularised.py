"""Tikhonov regularisation of M θ̇ = V, with a strength that follows the standard errors.

With no noise, θ̇ = (M + λ)⁻¹V for a tiny λ. With noise, each direction uₖ of M gets a filter factor
fₖ, and θ̇ is shrunk towards a prior mean c:

    θ̇ = c + Σ uₖ·fₖ·uₖ†(V − Mc)

That is an empirical-Bayes estimator: the fₖ are those of a Gaussian prior around c, whose width is
fitted to this very V − Mc. The form of the prior is our own.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from vqs_cirq.backend.cholesky import is_non_hermitian, shifted_solver
from vqs_cirq.backend.equation import Equation, as_array

# The λ for an M with no noise, as a share of its largest entry. A judgement: it suits a singular
# start, and is too small to show in a curve.
_EXACT_STRENGTH = 1e-6
# An eigenvalue of M below this is rounding, and no λ is smaller.
_ROUNDING = 1e-14
# Added to what may be zero and is then divided by. Its square is still a normal number.
_TINY = 1e-100

# The standard errors above which an eigenvalue is trusted: the usual two.
_SIGMAS = 2
# The likely size of an eigenvalue that is measured as zero, in its standard errors. A judgement,
# which benchmarks/ablations.toml compares with 2.
_LIKELY_SIGMAS = 1.4
# In radians: how far the noise of V may move θ in one step, along a direction that `Cutoff` keeps.
# A judgement: less would drop directions that the state needs.
_NOISE_STEP = 0.125
# The draws from which the eigenvalues' errors are found. They are enough for about 10%, since
# 1/√(2·64) = 9%, and each costs a product of dense matrices.
_COUPLING_DRAWS = 64

# The prior's constants follow. They gave the least infidelity on the quench of ising(8, 3), and
# benchmarks/ablations.toml switches them off in turn.

# The share of M's largest entry below which a smaller eigenvalue no longer makes a larger θ̇ likely.
_HIDDEN_SHARE = 0.02
# The factor by which the prior is widened. What shrinking loses adds up from step to step, and
# noise does not.
_PRIOR_WIDENING = 1.5
# The standard errors beyond which V − Mc is believed. Fewer would follow noise, and more would lose
# a fast mode.
_OUTLIER_SIGMAS = 3.5
# The widest prior, in radians a step. A larger move along a hidden direction would shift the state
# at second order.
_LARGEST_MOVE = 0.125
# The speeds of the state among which the evidence chooses, as shares of the largest possible.
_TRIED_SPEEDS = np.geomspace(1e-5, 3, 48)
# The shares of the equation's guess at θ̇ among which the evidence chooses the prior mean.
_TRIED_SHARES = np.linspace(0, 1, 5)
# The odds of those shares beforehand.
_SHARE_ODDS = np.array([1, 1, 1, 1, 20])


class Factorisation(NamedTuple):
    """The factors of M = left·diag(values)·right.

    For a Hermitian M the values are its eigenvalues, and for any other its singular values.
    """

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> Factorisation:
        """Return the eigenvalue or singular value decomposition."""
        matrix = as_array(matrix)
        if is_non_hermitian(matrix):
            left, values, right = np.linalg.svd(matrix)
            return cls(left, values, right)
        values, vectors = np.linalg.eigh(matrix)
        return cls(vectors, values, vectors.conj().T)

    def inverse(self, filters: np.ndarray) -> np.ndarray:
        """Return the inverse with `filters` in place of 1/values."""
        return (self.right.conj().T * filters) @ self.left.conj().T


def exact_strength(matrix: np.ndarray) -> float:
    """Return the λ for an M with no noise: 10⁻⁶ of its largest entry."""
    largest = float(abs(matrix).max()) if matrix.size else 0.0
    return max(_EXACT_STRENGTH * largest, _ROUNDING)


def default_velocity(equation: Equation, dt: float) -> np.ndarray:
    """Return the θ̇ of `Inversion`. With no noise it needs no spectrum."""
    if equation.deviations is None and equation.centre is None:
        system, scales = equation.in_angles()
        solve = shifted_solver(system.matrix, exact_strength(system.matrix))
        if solve:
            return solve(system.vector) / scales
    return inversion_of(equation, dt).velocity


class Inversion:
    """The regularised solution of an equation for steps of `dt`, and its errors carried over to θ̇.

    Each parameter is first scaled to the angle that it turns, and the spectrum is in those angles.

    Attributes:
        spectrum: The factors of M.
        values: Its eigenvalues, with the negative ones that noise gives it raised to 0.
        strength: The λ that M would have with no noise.
        filters: The filter factor fₖ of each direction.
        prior_mean: The θ̇ towards which the solution is shrunk, c.
        value_errors: The standard error of each value of the spectrum: its first-order one, with
            its couplings to the values that noise mixes it with.
        misfit_errors: That of V − Mc along each direction.
        widths: The prior's standard deviation along each direction; zeros with no noise.
    """

    def __init__(self, equation: Equation, dt: float) -> None:
        self._system, self._scales = equation.in_angles()
        self.spectrum = Factorisation.of(self._system.matrix)
        self.values = np.maximum(self.spectrum.values, 0)
        self.strength = exact_strength(self._system.matrix)
        zeros = np.zeros(len(self._scales))
        self._guess = zeros if equation.centre is None else equation.centre

        # All of these are final for an equation with no noise.
        self.prior_mean = self._guess
        self.filters = 1 / (self.values + self.strength)
        self.value_errors = zeros
        self.misfit_errors = zeros
        self.widths = zeros
        self._likeliest_widths = zeros
        self._likely_values = self.values
        if self._system.deviations is None:
            return

        matrix_draws, vector_draws = self._system.deviations
        self.value_errors = _estimate_value_errors(self.spectrum, matrix_draws)
        self._likely_values = np.hypot(self.values, _LIKELY_SIGMAS * self.value_errors) + _TINY
        # The errors of V and of Mθ̇ partly cancel at the true θ̇, which the first pass is near.
        self._fit_filters(vector_draws - matrix_draws @ (self._scales * self.prior_mean), dt)
        self._fit_filters(vector_draws - matrix_draws @ (self._scales * self.velocity), dt)

    def _fit_filters(self, misfit_draws: np.ndarray, dt: float) -> None:
        """Set the prior and the filter factors, from draws of the error of V − Mθ̇."""
        along_directions = misfit_draws @ self.spectrum.left.conj()
        self.misfit_errors = np.sqrt(np.mean(np.abs(along_directions) ** 2, axis=0))
        trust = self._trusted_share() if self._guess.any() else 0.0
        self.prior_mean = trust * self._guess
        self._fit_prior_widths(dt)
        floors = np.hypot(_SIGMAS * self.value_errors, self.misfit_errors / self.widths)
        floored = np.hypot(self.values, floors)
        # Shrinking towards a poor prior mean errs alike at every step, so it is then done less.
        self.filters = 1 / (floored * (floored / self._likely_values) ** trust + self.strength)

    def _misfit(self, velocity: np.ndarray) -> np.ndarray:
        """Return V − Mθ̇ along each direction."""
        misfit = self._system.vector - self._system.matrix @ (self._scales * velocity)
        return misfit @ self.spectrum.left.conj()

    @property
    def _misfit_variances(self) -> np.ndarray:
        """The variance that noise gives V − Mc along each direction."""
        return self.misfit_errors**2 + _TINY

    @functools.cached_property
    def _mean_square_values(self) -> np.ndarray:
        """The factors that turn a variance of θ̇ into one of V − Mc, along each direction."""
        return self.values**2 + self.value_errors**2 + _TINY

    @functools.cached_property
    def _prior_shape(self) -> np.ndarray:
        """The prior's variance along each direction, for a state of unit speed.

        The state is taken to move alike along all directions, so a variance goes as 1/value.
        """
        hidden = _HIDDEN_SHARE * np.abs(self._system.matrix).max()
        return 1 / (self.values + hidden + _TINY)

    def _evidence(self, prior_mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return trial speeds of the state away from the prior mean, and their log-likelihoods."""
        squares = np.abs(self._misfit(prior_mean)) ** 2
        noise = self._misfit_variances
        largest_speed = np.sqrt((squares + noise).max() * self._prior_shape.max())
        speeds = largest_speed * _TRIED_SPEEDS
        # The variance of V − Mc, by (speed, direction).
        expected = noise + self._mean_square_values * self._prior_shape * speeds[:, None] ** 2
        log_likelihoods = -(np.log(expected) + squares / expected).sum(axis=1) / 2
        return speeds, log_likelihoods

    def _trusted_share(self) -> float:
        """Return the share of the guess to take for the prior mean, since a guess can mislead."""
        best_fits = []
        for share in _TRIED_SHARES:
            _, log_likelihoods = self._evidence(share * self._guess)
            best_fits.append(log_likelihoods.max())
        posterior = _SHARE_ODDS * scipy.special.softmax(best_fits)
        return float(np.average(_TRIED_SHARES, weights=posterior))

    def _fit_prior_widths(self, dt: float) -> None:
        """Set the prior's width along each direction, from the evidence of V − Mc."""
        speeds, log_likelihoods = self._evidence(self.prior_mean)
        self._likeliest_widths = speeds[log_likelihoods.argmax()] * np.sqrt(self._prior_shape)
        # The factor of the speed makes the prior on it flat, on this geometric grid.
        posterior = speeds * np.exp(log_likelihoods - log_likelihoods.max())
        mean_square_speed = np.average(speeds**2, weights=posterior)
        variances = _PRIOR_WIDENING**2 * mean_square_speed * self._prior_shape

        # A component far out of the noise is believed, whatever the other directions say.
        squares = np.abs(self._misfit(self.prior_mean)) ** 2
        excess = squares - _OUTLIER_SIGMAS**2 * self._misfit_variances
        variances = np.maximum(variances, excess / self._mean_square_values)

        widest = _LARGEST_MOVE / dt if dt else np.inf
        self.widths = np.minimum(np.sqrt(variances), widest)

    @functools.cached_property
    def inverse(self) -> np.ndarray:
        """The matrix that takes V − Mc to θ̇ − c."""
        return self.spectrum.inverse(self.filters) / np.outer(self._scales, self._scales)

    @property
    def velocity(self) -> np.ndarray:
        """The solution θ̇."""
        change = (self.filters * self._misfit(self.prior_mean)) @ self.spectrum.right.conj()
        return self.prior_mean + change / self._scales

    @functools.cached_property
    def metric(self) -> np.ndarray:
        """The matrix M, less the negative eigenvalues that noise gives it."""
        rows = self.spectrum.right * self._scales
        return (rows.conj().T * self.values) @ rows

    @property
    def directions(self) -> int:
        """The number of eigenvalues of M that can be told from zero."""
        is_resolved = self.values > _SIGMAS * self.value_errors + _ROUNDING
        return int(is_resolved.sum())

    @property
    def _passed_shares(self) -> np.ndarray:
        """The share of the true θ̇ − c that the filter lets through, along each direction."""
        return self.filters * self.values

    def resolved(self, change: np.ndarray) -> np.ndarray:
        """Return a change of θ̇, less its parts along directions that are mostly noise."""
        rows = self.spectrum.right
        parts = self._passed_shares**2 * (rows @ (self._scales * change))
        return parts @ rows.conj() / self._scales

    def loss(self, matrices: Any, vectors: np.ndarray) -> np.ndarray:
        """Return δθ̇ᵀMδθ̇, the squared error of the state's velocity, for each error (δM, δV).

        For an equation with no matrix, such as a gradient, it is |δV|².
        """
        if not self._system.matrix.any():
            return (np.abs(vectors) ** 2).sum(axis=1)
        misfits = (vectors - matrices @ self.velocity) / self._scales
        along_directions = misfits @ self.spectrum.left.conj()
        return np.abs(along_directions) ** 2 @ (self.filters**2 * self.values)

    @property
    def shrinkage(self) -> float:
        """The squared velocity of the state that shrinking is expected to have lost."""
        lost = (1 - self._passed_shares) * self.widths / _PRIOR_WIDENING
        return float(self._likely_values @ lost**2)

    @property
    def shrinkage_bias(self) -> float:
        """The velocity that shrinking has most likely lost, along a typical direction.

        Direction k loses the share 1 − fₖsₖ of the true θ̇ − c, whose size is the prior's likeliest
        width wₖ. The state then loses Σ sₖ(1 − fₖsₖ)²wₖ², squared. Each eigenvalue sₖ is taken at
        the low end of its error bar, since noise lifts half of those that are truly zero, and
        along them nothing moves. The result is zero unless V − Mc stands out of its noise.
        """
        lost = (1 - self._passed_shares) * np.minimum(self._likeliest_widths, self.widths)
        values = np.maximum(self.values - self.value_errors, 0)
        return float(np.sqrt(values @ lost**2 / max(self.directions, 1)))

    def avoidable(self, velocity: np.ndarray) -> float:
        """Return what another θ̇ could still take off the residual: Σ (V − Mθ̇)ₖ²/sₖ.

        An eigenvalue sₖ that noise hides is taken at the small end of its error bar.
        """
        values = np.maximum(self.values - self.value_errors, self.value_errors) + self.strength
        return float((np.abs(self._misfit(velocity)) ** 2 / values).sum())


def _estimate_value_errors(spectrum: Factorisation, matrix_draws: Any) -> np.ndarray:
    """Return the standard error of each value of the spectrum, from draws of the error of M.

    An entry δ of the error in M's eigenbasis moves a value by about |δ|²/gap at second order, and
    by at most |δ| where the gap is small.
    """
    right_vectors = spectrum.right.conj().T
    in_eigenbasis = spectrum.left.conj().T @ (matrix_draws[:_COUPLING_DRAWS] @ right_vectors)
    couplings = np.mean(np.abs(in_eigenbasis) ** 2, axis=0)
    squared_gaps = (spectrum.values[:, None] - spectrum.values) ** 2
    return np.sqrt((couplings**2 / (couplings + squared_gaps + 1e-300)).sum(axis=1))


def inversion_of(equation: Equation, dt: float) -> Inversion:
    """Return the equation's inversion, which is made once for each length of step."""
    inversions = equation._solutions
    if dt not in inversions:
        # Given a copy, the inversion does not point back at the equation, and both can be freed.
        inversions[dt] = Inversion(dataclasses.replace(equation), dt)
    return inversions[dt]


def noise_floors(inversion: Inversion, dt: float) -> np.ndarray:
    """Return the size of each eigenvalue below which noise would rule its direction."""
    by_matrix = _SIGMAS * inversion.value_errors
    by_vector = inversion.misfit_errors * dt / _NOISE_STEP
    return np.hypot(by_matrix, by_vector)
