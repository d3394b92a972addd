"""These regularised inverses of M take their strength from the error bars."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from vqs_cirq.backend.cholesky import shifted_solver
from vqs_cirq.backend.equation import Equation, as_array

# An eigenvalue is trusted above this many of its standard errors.
_SIGMAS = 2
# One that is measured as zero is more likely this many of them.
_LIKELY_SIGMAS = 1.4
# Along a direction that `Cutoff` keeps, the noise of V moves θ at most this far in one step.
_NOISE_STEP = 0.125

# The prior's constants gave the least infidelity on the quench of ising(8, 3).
# Below this share of M's largest entry, a smaller value no longer makes a larger θ̇ likely.
_HIDDEN_SHARE = 0.02
# What shrinking loses adds up from step to step, and noise does not. So the prior is widened.
_PRIOR_WIDENING = 1.5
# V − Mc is believed beyond this many errors. Fewer would follow noise, and more lose a fast mode.
_OUTLIER_SIGMAS = 3.5
# In radians a step. A larger move along a hidden direction would shift the state at second order.
_LARGEST_MOVE = 0.125
# The speeds of the state among which the evidence chooses, as shares of the largest possible.
_TRIED_SPEEDS = np.geomspace(1e-5, 3, 48)
# The shares of the equation's prior mean among which it chooses, and their odds beforehand.
_TRIED_SHARES, _SHARE_ODDS = np.linspace(0, 1, 5), np.array([1, 1, 1, 1, 20])
# Enough for the value's error to about 10%. Each draw costs a product of dense matrices.
_COUPLING_DRAWS = 64


class Factorisation(NamedTuple):
    """This factors M = left·diag(values)·right.

    For a Hermitian M the values are its eigenvalues.
    """

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> Factorisation:
        """Return the eigenvalue or singular value decomposition."""
        matrix = as_array(matrix)
        if np.abs(matrix - matrix.conj().T).max() > 1e-12 * np.abs(matrix).max():
            return cls(*np.linalg.svd(matrix))
        values, vectors = np.linalg.eigh(matrix)
        return cls(vectors, values, vectors.conj().T)

    def inverse(self, filters: np.ndarray) -> np.ndarray:
        """Return the inverse with `filters` in place of 1/values."""
        return self.right.conj().T * filters @ self.left.conj().T


def exact_strength(matrix: np.ndarray) -> float:
    """Return 10⁻⁶ of M's largest entry, which suits a singular start and is too small to show."""
    return max(1e-6 * float(abs(matrix).max()) if matrix.size else 0, 1e-14)


def default_velocity(equation: Equation, dt: float) -> np.ndarray:
    """Return the θ̇ of `Inversion`. With no noise it needs no spectrum."""
    if equation.deviations is None and equation.centre is None:
        system, scales = equation.in_angles()
        if solve := shifted_solver(system.matrix, exact_strength(system.matrix)):
            return solve(system.vector) / scales
    return inversion_of(equation, dt).velocity


class Inversion:
    """An inversion solves an equation for steps of `dt`, and carries its errors over to θ̇.

    With no noise, θ̇ = (M + λ)⁻¹V. With noise, θ̇ = c + Σ uₖ·fₖ·uₖ†(V − Mc) over M's directions.
    That is an empirical-Bayes estimator. Its filter factors fₖ are those of a Gaussian prior around
    the prior mean c, whose width is fitted to this very V − Mc. All is in angles.

    Attributes:
        value_errors: The standard error of each value of the spectrum: its own first-order one,
            with its couplings to the values that noise mixes it with.
        misfit_errors: That of V − Mc along each direction.
        widths: The prior's standard deviation along each direction; zeros with no noise.
    """

    def __init__(self, equation: Equation, dt: float) -> None:
        self._system, self._scales = system, scales = equation.in_angles()
        self.spectrum = spectrum = Factorisation.of(system.matrix)
        self.values = np.maximum(spectrum.values, 0)
        self.strength = exact_strength(system.matrix)
        self.value_errors = self.misfit_errors = self.widths = np.zeros(len(scales))
        self._likeliest_widths = self.widths
        self._guess = np.zeros(len(scales)) if equation.centre is None else equation.centre
        self.prior_mean = self._guess
        self._likely, self.filters = self.values, 1 / (self.values + self.strength)
        if system.deviations is not None:
            matrices, vectors = system.deviations
            self.value_errors = _value_errors(spectrum, matrices)
            self._likely = np.hypot(self.values, _LIKELY_SIGMAS * self.value_errors) + 1e-100
            # The errors of V and of Mθ̇ partly cancel at the true θ̇, which the first pass is near.
            self._follow_noise(vectors - matrices @ (scales * self.prior_mean), dt)
            self._follow_noise(vectors - matrices @ (scales * self.velocity), dt)

    def _follow_noise(self, misfits: np.ndarray, dt: float) -> None:
        """Set the filter factors, from draws of the error of V − Mθ̇."""
        along = misfits @ self.spectrum.left.conj()
        self.misfit_errors = np.sqrt(np.mean(np.abs(along) ** 2, axis=0))
        trust = self._trusted_share() if self._guess.any() else 0.0
        self.prior_mean = trust * self._guess
        self.widths = self._prior_widths(dt)
        floors = np.hypot(_SIGMAS * self.value_errors, self.misfit_errors / self.widths)
        # Shrinking towards a poor prior mean errs alike at every step, so it is then done less.
        floored = np.hypot(self.values, floors)
        self.filters = 1 / (floored * (floored / self._likely) ** trust + self.strength)

    def _misfit(self, velocity: np.ndarray) -> np.ndarray:
        """Return V − Mθ̇ along each direction."""
        misfit = self._system.vector - self._system.matrix @ (self._scales * velocity)
        return misfit @ self.spectrum.left.conj()

    def _evidence(self, prior_mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return trial speeds of the state away from the prior mean, and their log-likelihoods."""
        squares, noise = np.abs(self._misfit(prior_mean)) ** 2, self.misfit_errors**2 + 1e-100
        speeds = np.sqrt((squares + noise).max() * self._shape.max()) * _TRIED_SPEEDS
        expected = noise + self._levers * self._shape * speeds[:, None] ** 2
        return speeds, -(np.log(expected) + squares / expected).sum(axis=1) / 2

    @functools.cached_property
    def _levers(self) -> np.ndarray:
        return self.values**2 + self.value_errors**2 + 1e-100

    @functools.cached_property
    def _shape(self) -> np.ndarray:
        """The state is taken to move alike along all directions, so a variance goes as 1/value."""
        return 1 / (self.values + _HIDDEN_SHARE * np.abs(self._system.matrix).max() + 1e-100)

    def _trusted_share(self) -> float:
        """Return the share of the guess to take for the prior mean, since a guess can mislead."""
        fits = [self._evidence(share * self._guess)[1].max() for share in _TRIED_SHARES]
        return float(np.average(_TRIED_SHARES, weights=_SHARE_ODDS * scipy.special.softmax(fits)))

    def _prior_widths(self, dt: float) -> np.ndarray:
        squares, noise = np.abs(self._misfit(self.prior_mean)) ** 2, self.misfit_errors**2 + 1e-100
        speeds, evidence = self._evidence(self.prior_mean)
        levers, shape = self._levers, self._shape
        # The factor of the speed makes the prior on it flat, on this geometric grid.
        weights = speeds * np.exp(evidence - evidence.max())
        variances = _PRIOR_WIDENING**2 * np.average(speeds**2, weights=weights) * shape
        self._likeliest_widths = speeds[evidence.argmax()] * np.sqrt(shape)
        # A component far out of the noise is believed, whatever the other directions say.
        variances = np.maximum(variances, (squares - _OUTLIER_SIGMAS**2 * noise) / levers)
        return np.minimum(np.sqrt(variances), _LARGEST_MOVE / dt if dt else np.inf)

    @functools.cached_property
    def inverse(self) -> np.ndarray:
        """This is the matrix that takes V − Mc to θ̇ − c."""
        return self.spectrum.inverse(self.filters) / np.outer(self._scales, self._scales)

    @property
    def velocity(self) -> np.ndarray:
        """This is θ̇."""
        change = (self.filters * self._misfit(self.prior_mean)) @ self.spectrum.right.conj()
        return self.prior_mean + change / self._scales

    @functools.cached_property
    def metric(self) -> np.ndarray:
        """This is M, less the negative values that noise gives it."""
        rows = self.spectrum.right * self._scales
        return rows.conj().T * self.values @ rows

    @property
    def directions(self) -> int:
        """This many eigenvalues of M can be told from zero."""
        return int((self.values > _SIGMAS * self.value_errors + 1e-14).sum())

    def resolved(self, change: np.ndarray) -> np.ndarray:
        """Return a change of θ̇, less its parts along directions that are mostly noise."""
        rows = self.spectrum.right
        parts = (self.filters * self.values) ** 2 * (rows @ (self._scales * change))
        return parts @ rows.conj() / self._scales

    def loss(self, matrices: Any, vectors: np.ndarray) -> np.ndarray:
        """Return δθ̇ᵀMδθ̇, the squared error of the state's velocity, for each error (δM, δV).

        For an equation with no matrix, such as a gradient, it is |δV|².
        """
        if not self._system.matrix.any():
            return (np.abs(vectors) ** 2).sum(axis=1)
        misfits = (vectors - matrices @ self.velocity) / self._scales @ self.spectrum.left.conj()
        return np.abs(misfits) ** 2 @ (self.filters**2 * self.values)

    @property
    def shrinkage(self) -> float:
        """This is the squared velocity of the state that shrinking is expected to have lost."""
        lost = (1 - self.filters * self.values) * self.widths / _PRIOR_WIDENING
        return float(self._likely @ lost**2)

    @property
    def shrinkage_bias(self) -> float:
        """This is the velocity that shrinking has most likely lost, along a typical direction.

        It is zero unless V − Mc stands out of its noise, since only then is the prior mean off.
        """
        lost = (1 - self.filters * self.values) * np.minimum(self._likeliest_widths, self.widths)
        return float(np.sqrt(self._likely @ lost**2 / max(self.directions, 1)))

    def avoidable(self, velocity: np.ndarray) -> float:
        """Return what another θ̇ could still take off the residual: Σ (V − Mθ̇)ₖ²/sₖ.

        A value that noise hides is taken at the small end of its error bar.
        """
        values = np.maximum(self.values - self.value_errors, self.value_errors) + self.strength
        return float((np.abs(self._misfit(velocity)) ** 2 / values).sum())


def _value_errors(spectrum: Factorisation, matrices: Any) -> np.ndarray:
    turned = spectrum.left.conj().T @ (matrices[:_COUPLING_DRAWS] @ spectrum.right.conj().T)
    couplings = np.mean(np.abs(turned) ** 2, axis=0)
    gaps = (spectrum.values[:, None] - spectrum.values) ** 2
    return np.sqrt((couplings**2 / (couplings + gaps + 1e-300)).sum(axis=1))


def inversion_of(equation: Equation, dt: float) -> Inversion:
    """Return the equation's inversion, which is made once for each length of step."""
    known = equation._solutions
    if dt not in known:
        # Given a copy, the inversion does not point back at the equation, and both can be freed.
        known[dt] = Inversion(dataclasses.replace(equation), dt)
    return known[dt]


def noise_floors(inversion: Inversion, dt: float) -> np.ndarray:
    """Return the size of each eigenvalue below which noise would rule its direction."""
    return np.hypot(_SIGMAS * inversion.value_errors, inversion.misfit_errors * dt / _NOISE_STEP)
