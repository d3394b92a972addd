"""Exponential zero-noise extrapolation, with a safe answer where the signal is near zero.

Under Pauli noise at the gain g, a reading is a sum over paths of Pauli strings through the circuit,

    y(g) = Σ cₚ·exp(−g·ℓₚ)

with the weights cₚ and the losses ℓₚ (Endo, Benjamin and Li, arXiv 1712.09271). If all paths lose
alike, that is one exponential. They lose only about alike, and near a zero of the reading their
weights cancel, so that the best exponential can be far off. We therefore take the losses to follow
a gamma distribution with the mean L, whose mean damping is m(g), and the weights to be random:

    y(g) = y(0)·m(g) + w(g),    Cov[w(g), w(h)] = A²·[m(g + h) − m(g)·m(h)]

For each L that is a Gaussian process, which gives y(0) and its variance. These are averaged over
the posterior of L, whose prior is the loss of the same reading in a mirror circuit, and over three
widths of the distribution. A strong signal fixes L by itself, and the fit is the usual exponential.
A weak one is extrapolated with the mirror circuit's decay, and so linearly in the data. A curve
that is unlike the mirror circuit's calls on the wider distributions, and gets a wider error bar.

The model is our own. Its constants were fitted by maximum likelihood to exact curves of random
circuits under Pauli noise, with other seeds than benchmarks/depth.py reports.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class _Paths(NamedTuple):
    """One hypothesis on the paths with random weights.

    Attributes:
        widening: The spread of their losses, over that of `relative_spreads`.
        amplitude: A.
        share: Its prior probability.
    """

    widening: float
    amplitude: float
    share: float


# The mean losses L that are tried, 8% apart. At the largest, no number of shots leaves a signal.
_LOSSES = np.geomspace(1e-4, 30, 165)
# The standard deviation of the paths' losses over their mean, for one bit and little loss.
_SPREAD = 0.2
# The last is for circuits near a Clifford one, in which a few long strings carry much of a reading.
_HYPOTHESES = (_Paths(1, 0.35, 0.62), _Paths(2.5, 0.55, 0.35), _Paths(7, 0.5, 0.03))
# For one bit, the standard deviation of the logarithm of its loss over that in the mirror circuit.
_PRIOR_WIDTH = 0.18
# For a mirror circuit that is unlike its circuit, the prior has a part that is this much wider,
_WIDENING = 2.5
# with this share,
_WIDE_SHARE = 0.02
# and a part that is flat in log L. That is so small that only a strong signal can call on it.
_FLAT_SHARE = 1e-9
# The step of the finite differences, in standard errors.
_STEP = 0.5
# So many readings are fitted at once. The arrays of all their hypotheses then take 10 MB each.
_CHUNK = 256


class Decays(NamedTuple):
    """The fitted decay of each reading.

    Attributes:
        values: The reading with no noise.
        slopes: The derivative of that by the measured values, by (gain, reading).
        model_errors: The error that stays at any number of shots, or that the data leave open.
        losses: The mean loss L.
        curves: The fitted curve, by (point, reading), at the gains that were asked for.
    """

    values: np.ndarray
    slopes: np.ndarray
    model_errors: np.ndarray
    losses: np.ndarray
    curves: np.ndarray


def relative_spreads(losses: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the standard deviation of the paths' losses over their mean, for strings this long.

    A long string covers much the same qubits on every path, and many errors average out.
    """
    return _SPREAD / (lengths * np.sqrt(1 + losses))


def curvature_error(losses: np.ndarray, lengths: np.ndarray, gain: float) -> np.ndarray:
    """Return about how far one exponential through the gains 1 and `gain` misses."""
    usual = np.dot(
        [paths.share for paths in _HYPOTHESES],
        [paths.amplitude * paths.widening**2 for paths in _HYPOTHESES],
    )
    return usual * gain * (relative_spreads(losses, lengths) * losses) ** 2 / 2


class Series(NamedTuple):
    """Readings at several gains of the noise, by (gain, reading), and their variances."""

    values: np.ndarray
    variances: np.ndarray

    def select(self, readings: slice) -> Series:
        """Return the series of some readings."""
        return Series(self.values[:, readings], self.variances[:, readings])


def fit_decays(
    *,
    gains: np.ndarray,
    lengths: np.ndarray,
    measured: Series,
    mirror: Series,
    curve_gains: np.ndarray,
) -> Decays:
    """Extrapolate each reading to the gain 0.

    Args:
        gains: The gains of the noise at which it was measured.
        lengths: The number of bits in each reading.
        measured: The readings.
        mirror: The damping of each in the mirror circuit.
        curve_gains: Where the fitted curves are wanted.
    """
    fits = []
    for start in range(0, len(lengths), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        model = _DecayModel(gains, lengths[chunk], mirror.select(chunk))
        fits.append(model.fit(measured.select(chunk), curve_gains))
    return Decays(*(np.concatenate(field, axis=-1) for field in zip(*fits, strict=True)))


class _DecayModel:
    """The model of some readings. Its arrays go by (hypothesis, loss, reading, gain, gain)."""

    def __init__(self, gains: np.ndarray, lengths: np.ndarray, mirror: Series) -> None:
        self._gains = gains
        self._spreads = relative_spreads(_LOSSES[:, None], lengths)[:, :, None]
        self._damping = _mean_damping(gains, self._spreads)
        shares = np.array([paths.share for paths in _HYPOTHESES])
        self._log_prior = np.log(shares[:, None, None] * self._prior_of_losses(lengths, mirror))

    def fit(self, measured: Series, curve_gains: np.ndarray) -> Decays:
        """Return the posterior mean of each reading, and what its error is made of."""
        values, variances = measured
        covariance = np.stack([self._covariance_with(gain) for gain in self._gains], axis=-1)
        covariance += variances.T[:, :, None] * np.eye(len(self._gains))
        precision = np.linalg.inv(covariance)
        _, log_volume = np.linalg.slogdet(covariance)

        def infer(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the posterior of each hypothesis and loss, and the data times `precision`."""
            whitened = np.einsum("plrgh,hr->plrg", precision, data)
            misfit = np.einsum("plrg,gr->plr", whitened, data)
            return _normalise(self._log_prior - (misfit + log_volume) / 2, axes=(0, 1)), whitened

        def extrapolate(data: np.ndarray) -> np.ndarray:
            weights, whitened = infer(data)
            return np.einsum("plr,lrg,plrg->r", weights, self._damping, whitened)

        weights, whitened = infer(values)
        mean = extrapolate(values)
        means = (self._damping * whitened).sum(axis=-1)
        explained = np.einsum("lrg,plrgh,lrh->plr", self._damping, precision, self._damping)
        variance = (weights * (1 - explained + (means - mean) ** 2)).sum(axis=(0, 1))
        curves = [
            np.einsum("plr,plrg,plrg->r", weights, self._covariance_with(gain), whitened)
            for gain in curve_gains
        ]

        slopes = []
        for step in np.eye(len(self._gains))[:, :, None] * _STEP * np.sqrt(variances):
            rise = extrapolate(values + step) - extrapolate(values - step)
            slopes.append(rise / (2 * step.sum(axis=0)))
        statistical = (np.square(slopes) * variances).sum(axis=0)
        return Decays(
            values=mean,
            slopes=np.array(slopes),
            model_errors=np.sqrt(np.maximum(variance - statistical, 0)),
            losses=np.exp(np.log(_LOSSES) @ weights.sum(axis=0)),
            curves=np.array(curves),
        )

    def _prior_of_losses(self, lengths: np.ndarray, mirror: Series) -> np.ndarray:
        """Return the weight of each of `_LOSSES`, by (loss, reading), from the mirror circuit."""
        # The grid is coarser than a good measurement, so its step counts as an error too.
        step = np.log(_LOSSES[1] / _LOSSES[0])
        grid_error = step * _LOSSES[:, None, None] * self._gains * self._damping
        variances = mirror.variances.T + grid_error**2
        misfit = (mirror.values.T - self._damping) ** 2 / variances + np.log(variances)
        of_mirror = _normalise(-misfit.sum(axis=-1) / 2)

        prior = np.empty_like(of_mirror)
        for length in np.unique(lengths):
            width = np.hypot(_PRIOR_WIDTH / np.sqrt(length), step)
            exponents = -((np.log(_LOSSES[:, None] / _LOSSES) / width) ** 2) / 2
            blur = (1 - _WIDE_SHARE) * _normalise(exponents)
            blur += _WIDE_SHARE * _normalise(exponents / _WIDENING**2)
            prior[:, lengths == length] = blur @ of_mirror[:, lengths == length]
        return prior + _FLAT_SHARE / len(_LOSSES)

    def _covariance_with(self, gain: float) -> np.ndarray:
        """Return the covariance of y at this gain with each measured one. y(0) has variance 1."""
        of_mean = _mean_damping(gain, self._spreads) * self._damping
        by_hypothesis = []
        for widening, amplitude, _ in _HYPOTHESES:
            spreads = widening * self._spreads
            apart = _mean_damping(gain, spreads) * _mean_damping(self._gains, spreads)
            together = _mean_damping(gain + self._gains, spreads)
            by_hypothesis.append(of_mean + amplitude**2 * (together - apart))
        return np.array(by_hypothesis)


def _mean_damping(gains: np.ndarray | float, spreads: np.ndarray) -> np.ndarray:
    """Return m(g), the mean of exp(−g·ℓ) over the gamma distribution, by (loss, reading, gain)."""
    return np.exp(-np.log1p(spreads**2 * _LOSSES[:, None, None] * gains) / spreads**2)


def _normalise(logarithms: np.ndarray, axes: tuple[int, ...] = (0,)) -> np.ndarray:
    """Return weights that add up to 1 over these axes, from their logarithms."""
    weights = np.exp(logarithms - logarithms.max(axis=axes))
    return weights / weights.sum(axis=axes)
