"""From one circuit's measurements at several gains to its readings with no noise.

1. Each reading is divided by its damping in the readout, which is measured for that very string.
2. `fit_decays` extrapolates it, with the mirror circuit for its prior.
3. What an exponential fit leaves of the known answers goes into its error.
4. If the state has a charge, the post-selected reading is weighed against the extrapolated one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.scheduler.estimation.readings import Amplified, Means
from vqs_cirq.scheduler.mitigation.amplified.decay import (
    Decays,
    Series,
    curvature_error,
    fit_decays,
)
from vqs_cirq.scheduler.mitigation.amplified.tallies import Estimate, Tally

# The standard errors beyond which a check's miss counts. Its error bar comes from few rows, so with
# the usual two, a sound reading would be widened by chance too often.
_SIGMAS = 3
# A signal of fewer standard errors than this has no usable logarithm.
_VISIBLE_SIGMAS = 4
# A reading is lost if its error is above this, since three errors then cannot tell 0 from 1.
_LOST_ERROR = 1 / 3
# The fewest shots that post-selection must keep, for a mean with an error bar. A judgement.
_FEWEST_KEPT = 30
# The share of its loss by which a post-selected reading may differ from the mirror circuit's. Which
# errors go unnoticed depends on the state, so it is large. A judgement.
_POST_SELECTED_MISS = 0.5
# The points of each fitted curve, for its plot.
_CURVE_POINTS = 13


class KnownSeries(NamedTuple):
    """A check's readings at each gain, and their answers: ±1, or 0 where there is none."""

    tallies: Sequence[Tally]
    answers: np.ndarray


class _Errors(NamedTuple):
    """An estimate with its errors in parts.

    Attributes:
        plain: The scatter of the blocks at the gain 1, which two estimates of a reading share.
        scatter: That of all other blocks.
        separate: The variance that each reading has by itself.
        systematic: The error of the method, which is much alike in all readings.
    """

    values: np.ndarray
    plain: np.ndarray
    scatter: np.ndarray
    separate: np.ndarray
    systematic: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        scattered = (self.plain**2).sum(axis=0) + (self.scatter**2).sum(axis=0)
        return scattered + self.separate + self.systematic**2

    def blend(self, other: _Errors) -> _Errors:
        """Return for each reading the better of two estimates, or a mixture if they are alike.

        They share their shots, so that an even mixture would gain little over the better one.
        """
        share = self.variances**2 / (self.variances**2 + other.variances**2)
        rest = 1 - share
        return _Errors(
            values=rest * self.values + share * other.values,
            plain=rest * self.plain + share * other.plain,
            scatter=np.vstack([rest * self.scatter, share * other.scatter]),
            separate=(rest * np.sqrt(self.separate) + share * np.sqrt(other.separate)) ** 2,
            systematic=np.hypot(rest * self.systematic, share * other.systematic),
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Measurements:
    """All that was measured for one circuit.

    Attributes:
        gains: The gains of the noise, from 1 upwards.
        gain_error: The relative standard error of the noise that was added.
        lengths: The number of bits in each reading.
        main: The circuit's readings at each gain.
        readout: The same readings on all-zeros, with no gates.
        kept: The circuit's and the mirror circuit's readings at the gain 1 after post-selection, if
            there is a charge to select on.
    """

    gains: np.ndarray
    gain_error: float
    lengths: np.ndarray
    main: Sequence[Tally]
    readout: Tally
    mirror: KnownSeries
    clifford: KnownSeries
    kept: tuple[Tally, Tally] | None

    def means(self) -> Means:
        """Return the readings with no noise."""
        series = self._correct_readout(self.main)
        curve_gains = np.linspace(0, self.gains[-1], _CURVE_POINTS)
        decays = fit_decays(
            gains=self.gains,
            lengths=self.lengths,
            measured=_stack(series),
            mirror=_stack(self._correct_readout(*self.mirror)),
            curve_gains=curve_gains,
        )
        estimate = self._errors_of(decays, series)

        plain_shots = int(self.main[0].shots.sum())
        discarded = plain_shots - int(self.kept[0].shots.sum()) if self.kept else 0
        if self.kept and min(tally.shots.sum() for tally in self.kept) >= _FEWEST_KEPT:
            estimate = estimate.blend(self._post_select(*self.kept, extrapolated=estimate))

        errors = np.sqrt(estimate.variances)
        is_sound = errors < _LOST_ERROR
        # Half of the systematic variance is common, so that a sum does not average it out.
        halved = estimate.systematic / np.sqrt(2)
        common = np.copysign(halved, estimate.values)
        return Means.of(
            values=estimate.values,
            spread=is_sound * np.vstack([estimate.plain, estimate.scatter, common]),
            leftover=is_sound * np.sqrt(estimate.separate + halved**2),
            doubt=~is_sound * np.copysign(np.minimum(errors, 1), estimate.values),
            shots=plain_shots,
            discarded=discarded,
            unmitigated=self.main[0].estimate().values,
            amplified=Amplified(
                gains=self.gains,
                means=[_as_means(point, plain_shots) for point in series],
                curve_gains=curve_gains,
                curves=decays.curves,
            ),
        )

    def least_losses(self) -> np.ndarray:
        """Return a lower bound on each reading's loss in the gates and the readout together."""
        mirror = self.mirror.tallies[0].estimate().times(self.mirror.answers)
        largest = np.maximum(mirror.values, 0) + 2 * np.sqrt(mirror.variances)
        return -np.log(np.minimum(largest, 1))

    def largest_checked_loss(self) -> float:
        """Return a lower bound on the largest loss in the gates that either check has seen."""
        largest_dampings = []
        for check in (self.mirror, self.clifford):
            damping = self._correct_readout(*check)[0]
            upper = np.maximum(damping.values, 0) + _SIGMAS * np.sqrt(damping.variances)
            largest_dampings.append(upper[check.answers != 0].min(initial=1))
        return float(-np.log(min(largest_dampings)))

    def _readout_damping(self) -> Estimate:
        """Return each string's damping in the readout, which is taken as no less than its error."""
        damping = self.readout.estimate()
        return damping._replace(values=np.maximum(damping.values, np.sqrt(damping.variances)))

    def _correct_readout(
        self, tallies: Sequence[Tally], signs: np.ndarray | int = 1
    ) -> list[Estimate]:
        factors = signs / self._readout_damping().values
        return [tally.estimate().times(factors) for tally in tallies]

    def _errors_of(self, decays: Decays, series: Sequence[Estimate]) -> _Errors:
        """Return the extrapolated readings, with the errors of all that went into them."""
        readout = self._readout_damping()
        by_readout = readout.times(-decays.values / readout.values)
        plain, *others = (
            point.times(slope) for point, slope in zip(series, decays.slopes, strict=True)
        )
        others.append(by_readout)

        mirror_curvature = curvature_error(decays.losses, self.lengths, self.gains[-1])
        missed = np.maximum(
            self._missed_share(self.clifford, decays.losses, expected=0 * decays.losses),
            self._missed_share(self.mirror, decays.losses, expected=mirror_curvature),
        )
        relative = np.hypot(missed, self.gain_error * decays.losses)
        return _Errors(
            values=decays.values,
            plain=plain.scatter,
            scatter=np.vstack([part.scatter for part in others]),
            separate=plain.shortfall + np.sum([part.shortfall for part in others], axis=0),
            systematic=np.hypot(decays.model_errors, relative * decays.values),
        )

    def _missed_share(
        self, check: KnownSeries, losses: np.ndarray, expected: np.ndarray
    ) -> np.ndarray:
        """Return the share by which one exponential misses the known answers, beyond its errors.

        A reading has its own miss, or the one that all share in proportion to their `losses`.
        `expected` is the share that the model of the decay already allows for.
        """
        series = self._correct_readout(*check)
        values, variances = _stack(series)
        is_visible = (check.answers != 0) & (values > _VISIBLE_SIGMAS * np.sqrt(variances))
        is_checked = is_visible.sum(axis=0) > 1
        if not is_checked.any():
            return np.zeros(len(losses))

        # The weighted straight line through the logarithms should pass through 0 at the gain 0.
        is_used = is_visible & is_checked
        safe_values = np.where(is_used, values, 1)
        weights = np.where(is_used, safe_values**2 / np.where(is_used, variances, 1), ~is_checked)
        coefficients = is_used * _intercept_coefficients(self.gains, weights)
        misses = (coefficients * np.log(safe_values)).sum(axis=0)
        readout = self._readout_damping()
        slopes = coefficients / safe_values
        parts = [point.times(slope) for point, slope in zip(series, slopes, strict=True)]
        parts.append(readout.times(is_checked / readout.values))
        miss = Estimate(
            values=misses,
            scatter=np.vstack([*(part.scatter for part in parts), is_checked * expected]),
            shortfall=np.sum([part.shortfall for part in parts], axis=0),
        )

        pooling = is_checked * losses / np.where(is_checked, miss.variances, 1)
        pooling /= pooling @ losses
        pooled_variance = ((miss.scatter @ pooling) ** 2).sum() + miss.shortfall @ pooling**2
        shared = _unexplained(pooling @ misses, pooled_variance) * losses
        return np.maximum(_unexplained(misses, miss.variances), shared)

    def _post_select(self, main: Tally, mirror: Tally, extrapolated: _Errors) -> _Errors:
        """Return the post-selected readings, divided by their damping in the mirror circuit.

        They are not extrapolated. Errors that cancel each other's charge go unnoticed, and their
        number does not grow in proportion to the gain.
        """
        damping = mirror.estimate().times(self.mirror.answers)
        factors = np.maximum(damping.values, np.sqrt(damping.variances))
        rescaled = main.estimate().times(1 / factors)
        by_damping = damping.times(rescaled.values / factors)
        estimate = _Errors(
            values=rescaled.values,
            plain=rescaled.scatter,
            scatter=by_damping.scatter,
            separate=rescaled.shortfall + by_damping.shortfall,
            systematic=-_POST_SELECTED_MISS * np.log(factors),
        )
        gap = estimate.values - extrapolated.values
        disagreement = _unexplained(gap, estimate.variances + extrapolated.variances)
        return estimate._replace(systematic=np.hypot(estimate.systematic, disagreement))


def _stack(series: Sequence[Estimate]) -> Series:
    return Series(
        values=np.array([point.values for point in series]),
        variances=np.array([point.variances for point in series]),
    )


def _intercept_coefficients(gains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the factor of each point in a weighted line's value at 0, by (gain, reading)."""
    shares = weights / weights.sum(axis=0)
    mean_gain = gains @ shares
    offsets = gains[:, None] - mean_gain
    return shares * (1 - mean_gain * offsets / (shares * offsets**2).sum(axis=0))


def _unexplained(misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the part of each miss that its standard error does not explain."""
    return np.sqrt(np.maximum(misses**2 - _SIGMAS**2 * variances, 0))


def _as_means(point: Estimate, shots: int) -> Means:
    return Means.of(
        values=point.values, spread=point.scatter, leftover=np.sqrt(point.shortfall), shots=shots
    )
