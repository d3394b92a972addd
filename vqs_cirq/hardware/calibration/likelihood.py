"""Maximum-likelihood fit of the noise model to the records of one qubit or pair.

As in gate set tomography (Nielsen et al., arXiv 2009.07301), short sequences are fitted first and
longer ones are added in turn, since a sequence of n pulses tells an angle only up to 2π/n. That
ladder starts from a chip with no errors. If its end does not explain the counts, it is climbed
again from the best points of a scan over the whole period of every angle.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.stats

from vqs_cirq.hardware.calibration.model import Model
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.calibration.values import Measured

# A prior this wide keeps a fit finite on a dead part, and moves no other. Waits may decay by more.
_WIDTH, _WAIT_WIDTH = 1.0, 100.0
# Until the longest sequences are in, it is this many times narrower. What short ones cannot
# decide then stays small, and does not stray to a wrong minimum.
_EARLY_PULL = 30
# Anscombe's root 2·√(n + 3/8) has unit variance for a count n, even a small one.
_ANSCOMBE = 3 / 8
_STEP = 1e-7
# A fit that has not settled after so many steps is of a dead part, whose figures are rough anyway.
_MOST_STEPS = 25
# A fit has settled if its minimum is predicted within this many standard errors.
_SETTLED = 2
# The half-width of the range in which each angle has no alias.
_HALF_PERIODS = {
    "over_rotation0": 1.0,
    "detuning0": math.pi,
    "zz": math.pi,
    "swap_x": math.pi / 2,
    "swap_y": math.pi / 2,
    "phi": math.pi,
    "zeta": math.pi,
    "gamma": math.pi / 2,
}
# By the number of angles: the points of a scan, and the longest sequence that they resolve.
_SCANS = {1: (64, 0), 2: (8192, 4), 5: (256, 0)}
# So many of its best points start a ladder.
_RESTARTS = 3
# Shifts of an angle that cover the fringes between two rungs, finely enough for the longest.
_FRINGES = np.linspace(-0.25, 0.25, 201)
# A record is unexplained if its χ² is this many standard deviations too large, and by this much
# for each shot, since no model is exact. The smaller misfit starts a search, and the larger one is
# told to the user.
_SIGMAS = 4
_SUSPECT_MISFIT = 0.001
_GROSS_MISFIT = 0.01
# In radians a pulse. Beyond this the first rung of the ladder may miss a detuning.
_DETUNED = 0.3
# A difference in χ² that chance does not give: five standard errors.
DECISIVE = 25
# With few shots a wrong minimum can beat the right one by up to this χ², far more often than its
# odds say, since it bends the decay rates to suit the noise.
_PLAUSIBLE = 16


@dataclasses.dataclass(frozen=True)
class Fit:
    """Fitted parameters of the noise model, with their covariance.

    Attributes:
        unexplained: The experiments whose counts the model does not describe.
        chi_squared: The misfit of the records that were added last.
    """

    names: list[str]
    values: np.ndarray
    covariance: np.ndarray
    gate: str
    unexplained: tuple[str, ...] = ()
    chi_squared: float = 0.0

    def model(self, trials: np.ndarray | None = None) -> Model:
        """Return the model at the fitted values, or at each row of `trials`."""
        rows = self.values[None] if trials is None else trials
        return Model(dict(zip(self.names, rows.T, strict=True)), self.gate)

    def measured(self, function: Callable[[Model], np.ndarray]) -> Measured:
        """Return a function of the parameters, with the error that they give it."""
        found = function(self.model(_with_steps(self.values)))
        slope = (found[1:] - found[0]) / _STEP
        return Measured(float(found[0]), math.sqrt(max(slope @ self.covariance @ slope, 0)))

    def __getitem__(self, name: str) -> Measured:
        return self.measured(lambda model: model[name])

    def joined(self, other: Fit) -> Fit:
        """Return the parameters of both fits, taken as independent."""
        return Fit(
            names=self.names + other.names,
            values=np.append(self.values, other.values),
            covariance=scipy.linalg.block_diag(self.covariance, other.covariance),
            gate=self.gate,
            unexplained=self.unexplained + other.unexplained,
        )


def fit_records(records: Sequence[Record], names: list[str], known: Fit) -> Fit:
    """Return `known`, which is the prior, extended by the parameters `names`.

    Where the counts scatter more than their shots explain, the error bars grow by as much.
    """
    likelihood = _Likelihood(records, names, known)
    best = likelihood.settle(likelihood.climb(likelihood.prior.values))
    rivals = []
    # One qubit is quickly searched, and far from resonance several of its fringes fit nearly.
    is_detuned = "detuning0" in names and abs(best.values[names.index("detuning0")]) > _DETUNED
    if is_detuned or likelihood.unexplained(best, _SUSPECT_MISFIT):
        for other in likelihood.restarts():
            rivals += [best, other]
            if other.chi_squared + DECISIVE * likelihood.excess(other) < best.chi_squared:
                best = other
            if known.names and not likelihood.unexplained(best, _SUSPECT_MISFIT):
                break
    inverse = np.linalg.inv(np.linalg.qr(best.slopes, mode="r"))
    excess = likelihood.excess(best)
    covariance = excess * inverse @ inverse.T
    if rivals and not known.names:
        covariance += _ambiguity(best, rivals, excess)
    return dataclasses.replace(
        likelihood.prior,
        values=best.values,
        covariance=covariance,
        unexplained=known.unexplained + likelihood.unexplained(best, _GROSS_MISFIT),
        chi_squared=best.chi_squared,
    )


def _ambiguity(best: _Minimum, rivals: Sequence[_Minimum], excess: float) -> np.ndarray:
    """Return the covariance that is owed to other minima which the counts hardly rule out.

    A plausible one comes within two error bars. Any other counts in proportion to its odds.
    """
    shifts = []
    for rival in rivals:
        gap = max(rival.chi_squared - best.chi_squared, 0) / excess
        share = max(math.exp(-gap / 4), 0.5 if gap < _PLAUSIBLE else 0)
        shifts.append(share * (rival.values - best.values))
    shifts.sort(key=lambda shift: -np.linalg.norm(best.slopes @ shift))
    counted = shifts[:1]
    for shift in shifts[1:]:
        # Several restarts may have ended in one minimum, which counts once.
        if all(np.sum((best.slopes @ (shift - other)) ** 2) > excess for other in [0, *counted]):
            counted.append(shift)
    return np.transpose(counted) @ counted


def misfits(model: Model, record: Record) -> np.ndarray:
    """Return the expected counts less the seen ones, in standard errors, by (trial, count)."""
    expected = model.probabilities(record) * record.shots
    return (_root(expected) - _root(record.counts)).reshape(len(expected), -1)


class _Minimum(NamedTuple):
    values: np.ndarray
    residuals: np.ndarray
    slopes: np.ndarray

    @property
    def chi_squared(self) -> float:
        return float(self.residuals @ self.residuals)


class _Likelihood:
    """The χ² of some records and of a prior, as a function of the model's parameters."""

    def __init__(self, records: Sequence[Record], names: list[str], known: Fit) -> None:
        widths = np.array([_WAIT_WIDTH if name.startswith("wait") else _WIDTH for name in names])
        self.prior = known.joined(Fit(names, np.zeros(len(names)), np.diag(widths**2), known.gate))
        self._records = records
        self._whitening = _whitening(self.prior.covariance)
        self._lengths = sorted({length for record in records for length in record.lengths})
        self._freedom = max(sum(map(_freedom, records)) - len(names), 1)
        self._is_new = np.arange(len(self.prior.names)) >= len(known.names)
        half_periods = [_HALF_PERIODS.get(name, 0.0) for name in self.prior.names]
        self._half_periods = self._is_new * np.array(half_periods)

    def climb(self, start: np.ndarray, *, scanned: int | None = None) -> _Minimum:
        """Fit ever longer sequences, each time from the last fit.

        Args:
            start: The parameters to begin with.
            scanned: If those come from a scan, the length that it went up to. The ladder then
                begins there, and does not pull the angles towards 0.
        """
        is_free = scanned is not None
        is_held = self._is_new & (self._half_periods == 0) if is_free else self._is_new
        last = self._lengths[-1]
        values = start
        for longest in (n for n in self._lengths if n >= min(scanned or 0, last)):
            pull = np.where(is_held & (longest < last), _EARLY_PULL, 1.0)
            minimum = self._minimise(values, self._up_to(longest), pull, is_relative=is_free)
            values = self._smallest_angles(minimum.values) if is_free else minimum.values
        return minimum

    def settle(self, minimum: _Minimum) -> _Minimum:
        """Go on from a fit that has stopped short of its minimum."""
        for _ in range(_RESTARTS):
            gain = np.sum((np.linalg.qr(minimum.slopes)[0].T @ minimum.residuals) ** 2)
            rest = max((minimum.chi_squared - gain) / self._freedom, 1)
            if gain < _SETTLED**2 * rest:
                break
            before = minimum.chi_squared
            minimum = self._minimise(minimum.values, self._records, 1.0, is_relative=True)
            if before - minimum.chi_squared < _SETTLED**2 * self.excess(minimum):
                break
        return minimum

    def restarts(self) -> Iterator[_Minimum]:
        """Yield the fits from the best points of a scan over the whole period of every angle."""
        if not len(angles := np.flatnonzero(self._half_periods)):
            return
        count, length = _SCANS[len(angles)]
        half_periods = self._half_periods[angles]
        points = 2 * scipy.stats.qmc.Halton(len(angles), scramble=False).random(count) - 1
        # Over-rotations and swaps are seldom large, so most of the points have small ones.
        points[:, half_periods < math.pi] **= 3
        plain = self._readout_only()
        trials = np.tile(plain, (count, 1))
        trials[:, angles] = points * half_periods
        costs = np.sum(self._residuals(trials, self._up_to(length), 1.0) ** 2, axis=1)
        for _ in range(_RESTARTS):
            start = trials[costs.argmin()]
            costs[np.abs(trials - start).max(axis=1) < _FRINGES.max()] = np.inf
            minimum = self.settle(self.climb(start, scanned=length))
            yield minimum
            # The errors that are no angles have been bent to suit any wrong fringe.
            angles_only = np.where(self._half_periods > 0, minimum.values, plain)
            yield self.settle(
                self.climb(self._best_fringes(angles_only), scanned=self._lengths[-1])
            )

    def _readout_only(self) -> np.ndarray:
        """Return the prior's values with the readout errors, for which an angle would else pass."""
        is_readout = [name.startswith(("zero", "one")) for name in self.prior.names]
        is_free = self._is_new & is_readout
        shortest = self._up_to(self._lengths[0])[:1]
        pull = np.where(is_free, 1.0, 1 / _STEP)
        fitted = self._minimise(self.prior.values, shortest, pull, is_relative=True).values
        return np.where(is_free, fitted, self.prior.values)

    def _best_fringes(self, values: np.ndarray) -> np.ndarray:
        """Move each angle in turn to the fringe nearby that suits all the records best.

        A short sequence can be blind to one angle at some value of another, and the ladder then
        slips by a fringe.
        """
        for place in np.flatnonzero(self._half_periods):
            trials = np.tile(values, (len(_FRINGES), 1))
            trials[:, place] += _FRINGES
            costs = np.sum(self._residuals(trials, self._records, 1.0) ** 2, axis=1)
            values = trials[costs.argmin()]
        return values

    def excess(self, minimum: _Minimum) -> float:
        """Return the factor by which the counts vary more than their shots explain."""
        return max(minimum.chi_squared / self._freedom, 1)

    def unexplained(self, minimum: _Minimum, per_shot: float) -> tuple[str, ...]:
        """Return the experiments whose counts are far from those that the fit expects."""
        sizes = [len(minimum.values), *(record.counts.size for record in self._records)]
        _, *parts = np.split(minimum.residuals, np.cumsum(sizes)[:-1])
        found = []
        for record, residuals in zip(self._records, parts, strict=True):
            chance = _freedom(record) + _SIGMAS * math.sqrt(2 * _freedom(record))
            if residuals @ residuals > chance + per_shot * record.counts.sum():
                found.append(record.experiment)
        return tuple(found)

    def _smallest_angles(self, values: np.ndarray) -> np.ndarray:
        """Return the parameters that describe the same chip with the smallest phases."""
        named = dict(zip(self.prior.names, values, strict=True))
        if abs(math.remainder(named.get("gamma", 0.0), 2 * math.pi)) > math.pi / 2:
            named |= {name: named[name] + math.pi for name in ("gamma", "zeta")}
            named |= {name: -named[name] for name in ("swap_x", "swap_y")}
        for name in named.keys() & {"detuning0", "zz", "phi", "zeta", "gamma"}:
            if self._is_new[self.prior.names.index(name)]:
                named[name] = math.remainder(named[name], 2 * math.pi)
        return np.array(list(named.values()))

    def _up_to(self, longest: int) -> list[Record]:
        shortened = []
        for record in self._records:
            if kept := sum(length <= longest for length in record.lengths):
                short = record._replace(
                    lengths=record.lengths[:kept],
                    waits_ns=record.waits_ns[:kept],
                    counts=record.counts[:kept],
                )
                shortened.append(short)
        return shortened

    def _residuals(
        self, trials: np.ndarray, records: Sequence[Record], pull: np.ndarray | float
    ) -> np.ndarray:
        model = self.prior.model(trials)
        with np.errstate(over="ignore", invalid="ignore"):
            found = [(trials - self.prior.values) * pull @ self._whitening.T]
            found += [misfits(model, record) for record in records]
        return np.clip(np.nan_to_num(np.hstack(found), nan=1e30), -1e30, 1e30)

    def _minimise(
        self,
        start: np.ndarray,
        records: Sequence[Record],
        pull: np.ndarray | float,
        *,
        is_relative: bool,
    ) -> _Minimum:
        """Run Levenberg-Marquardt from `start`.

        MINPACK sizes its first step by its variables, unless they are all 0, and so it stalls on
        tiny ones. With `is_relative` they are the changes from `start`.
        """
        origin = start * is_relative

        def slopes(change: np.ndarray) -> np.ndarray:
            found = self._residuals(_with_steps(origin + change), records, pull)
            return (found[1:] - found[0]).T / _STEP

        solved = scipy.optimize.least_squares(
            lambda change: self._residuals((origin + change)[None], records, pull)[0],
            start - origin,
            slopes,
            method="lm",
            x_scale="jac",
            ftol=1e-3,
            max_nfev=_MOST_STEPS,
        )
        return _Minimum(origin + solved.x, solved.fun, solved.jac)


def _freedom(record: Record) -> int:
    return record.counts.size - record.shots.size


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """Return W, for which W·covariance·Wᵀ is the identity."""
    try:
        return np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        # On a dead part the variances span more digits than a float has.
        variances, axes = np.linalg.eigh(covariance)
        return (axes / np.sqrt(np.maximum(variances, np.finfo(float).eps * variances.max()))).T


def _with_steps(values: np.ndarray) -> np.ndarray:
    return values + _STEP * np.eye(len(values) + 1, len(values), -1)


def _root(counts: np.ndarray) -> np.ndarray:
    """Return Anscombe's root. It goes on as a line below 0, where a trial may stray."""
    return 2 * np.sqrt(np.maximum(counts, 0) + _ANSCOMBE) + np.minimum(counts, 0) / _ANSCOMBE**0.5
