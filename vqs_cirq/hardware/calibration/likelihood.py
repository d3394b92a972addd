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

# The standard deviation of a new parameter's prior, in radians or decay per pulse. A judgement:
# it keeps a fit finite on a dead part, and moves no other.
_PRIOR_WIDTH = 1.0
# The same for the decay during the longest wait, which may be far larger.
_WAIT_PRIOR_WIDTH = 100.0
# Until the longest sequences are in, the prior is this many times narrower. What short ones cannot
# decide then stays small, and does not stray to a wrong minimum. A judgement, which
# benchmarks/ablations.toml switches off on the workload "mitigated".
_EARLY_PULL = 30
# Anscombe's transform 2·√(n + 3/8) has unit variance for a Poisson count n, even a small one.
_ANSCOMBE = 3 / 8
# The step of forward differences: near the square root of a double's rounding error.
_STEP = 1e-7
# Steps of one Levenberg-Marquardt run. A judgement: a fit that has not settled by then is of a dead
# part, whose figures are rough anyway.
_MOST_STEPS = 25
# A fit has settled if its minimum is predicted within this many standard errors. A judgement:
# a lower number costs further runs.
_SETTLED = 2
# The half-width in radians of the range in which each angle has no alias. An over-rotation's is
# a share of the pulse.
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
# A judgement: more points resolve longer sequences, and take longer.
_SCANS = {1: (64, 0), 2: (8192, 4), 5: (256, 0)}
# The best points of a scan that start a ladder, and the runs that may settle a fit. A judgement:
# more miss fewer minima, and take longer on dead parts.
_RESTARTS = 3
# Shifts of an angle, in radians, that cover the fringes between two rungs of the ladder, finely
# enough for the longest.
_FRINGES = np.linspace(-0.25, 0.25, 201)
# Standard deviations by which chance may raise a record's χ². A chip has thousands of records, so
# three would be too few.
_SIGMAS = 4
# No model is exact, so a record may have some further χ² for each shot. Beyond this much, other
# minima are searched. A judgement: a lower one costs time, but no accuracy.
_SUSPECT_MISFIT = 0.001
# Beyond this χ² for each shot, the user is told. A judgement: a lower one gives more false alarms.
_GROSS_MISFIT = 0.01
# The detuning, in radians a pulse, beyond which the first rung of the ladder may miss it, so that
# other minima are searched. A judgement: a lower one costs time, but no accuracy.
_DETUNED = 0.3
# A difference in χ² that chance does not give: five standard errors.
DECISIVE = 5**2
# With few shots a wrong minimum can beat the right one by up to this χ², far more often than its
# odds say, since it bends the decay rates to suit the noise. A judgement: four standard errors.
_PLAUSIBLE = 4**2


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
        """Return a function of the parameters, with its linearly propagated standard error."""
        outputs = function(self.model(_with_steps(self.values)))
        gradient = (outputs[1:] - outputs[0]) / _STEP
        variance = gradient @ self.covariance @ gradient
        return Measured(float(outputs[0]), math.sqrt(max(variance, 0)))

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


def fit_records(records: Sequence[Record], names: list[str], prior: Fit) -> Fit:
    """Return `prior`, extended by the parameters `names` and fitted to the records.

    Where the counts scatter more than their shots explain, the error bars grow by as much.
    """
    likelihood = _Likelihood(records, names, prior)
    best = likelihood.settle(likelihood.climb(likelihood.prior.values))
    rivals = []
    # One qubit is quickly searched, and far from resonance several of its fringes fit nearly.
    is_detuned = "detuning0" in names and abs(best.values[names.index("detuning0")]) > _DETUNED
    if is_detuned or likelihood.unexplained(best, _SUSPECT_MISFIT):
        for other in likelihood.restarts():
            rivals += [best, other]
            if other.chi_squared + DECISIVE * likelihood.excess(other) < best.chi_squared:
                best = other
            if prior.names and not likelihood.unexplained(best, _SUSPECT_MISFIT):
                break
    # With J = QR, the inverse of the Fisher information JᵀJ is R⁻¹R⁻ᵀ.
    inverse = np.linalg.inv(np.linalg.qr(best.jacobian, mode="r"))
    excess = likelihood.excess(best)
    covariance = excess * inverse @ inverse.T
    if rivals and not prior.names:
        covariance += _ambiguity(best, rivals, excess)
    return dataclasses.replace(
        likelihood.prior,
        values=best.values,
        covariance=covariance,
        unexplained=prior.unexplained + likelihood.unexplained(best, _GROSS_MISFIT),
        chi_squared=best.chi_squared,
    )


def _ambiguity(best: _Minimum, rivals: Sequence[_Minimum], excess: float) -> np.ndarray:
    """Return the covariance that is owed to other minima which the counts hardly rule out.

    A plausible one comes within two standard errors. Any other counts in proportion to its odds.
    """
    shifts = []
    for rival in rivals:
        gap = max(rival.chi_squared - best.chi_squared, 0) / excess
        share = max(math.exp(-gap / 4), 0.5 if gap < _PLAUSIBLE else 0)
        shifts.append(share * (rival.values - best.values))
    shifts.sort(key=lambda shift: -np.linalg.norm(best.jacobian @ shift))
    distinct = shifts[:1]
    for shift in shifts[1:]:
        # Several restarts may have ended in one minimum, which counts once.
        distances = (np.sum((best.jacobian @ (shift - other)) ** 2) for other in [0, *distinct])
        if all(distance > excess for distance in distances):
            distinct.append(shift)
    return np.transpose(distinct) @ distinct


def misfits(model: Model, record: Record) -> np.ndarray:
    """Return the expected counts less the observed ones, in standard errors, by (trial, count)."""
    expected = model.probabilities(record) * record.shots
    return (_anscombe(expected) - _anscombe(record.counts)).reshape(len(expected), -1)


class _Minimum(NamedTuple):
    """The parameters at which a least-squares fit has ended, with its residuals there."""

    values: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray

    @property
    def chi_squared(self) -> float:
        return float(self.residuals @ self.residuals)


class _Likelihood:
    """The χ² of some records and of a prior, as a function of the model's parameters."""

    def __init__(self, records: Sequence[Record], names: list[str], earlier: Fit) -> None:
        widths = [_WAIT_PRIOR_WIDTH if name.startswith("wait") else _PRIOR_WIDTH for name in names]
        uninformed = Fit(
            names=names,
            values=np.zeros(len(names)),
            covariance=np.diag(np.array(widths) ** 2),
            gate=earlier.gate,
        )
        self.prior = earlier.joined(uninformed)
        self._records = records
        self._whitening = _whitening(self.prior.covariance)
        self._lengths = sorted({length for record in records for length in record.lengths})
        self._degrees_of_freedom = max(sum(map(_degrees_of_freedom, records)) - len(names), 1)
        self._is_new = np.arange(len(self.prior.names)) >= len(earlier.names)
        half_periods = [_HALF_PERIODS.get(name, 0.0) for name in self.prior.names]
        # Zero for a parameter that is no angle, or that an earlier stage has fitted.
        self._half_periods = np.where(self._is_new, half_periods, 0.0)

    def climb(self, start: np.ndarray, *, scanned: int | None = None) -> _Minimum:
        """Fit ever longer sequences, each time from the last fit.

        Args:
            start: The parameters to begin with.
            scanned: If those come from a scan, the length that it went up to. The ladder then
                begins there, and does not pull the angles towards 0.
        """
        is_scanned = scanned is not None
        is_held = self._is_new
        if is_scanned:
            is_held = is_held & (self._half_periods == 0)
        last = self._lengths[-1]
        first = min(scanned or 0, last)
        rungs = [length for length in self._lengths if length >= first]
        values = start
        for longest in rungs:
            pull = np.where(is_held & (longest < last), _EARLY_PULL, 1.0)
            minimum = self._minimise(values, self._up_to(longest), pull, is_relative=is_scanned)
            values = self._smallest_angles(minimum.values) if is_scanned else minimum.values
        return minimum

    def settle(self, minimum: _Minimum) -> _Minimum:
        """Go on from a fit that has stopped short of its minimum."""
        for _ in range(_RESTARTS):
            # A Gauss-Newton step would remove the residuals' part in the Jacobian's range.
            basis, _ = np.linalg.qr(minimum.jacobian)
            predicted_gain = np.sum((basis.T @ minimum.residuals) ** 2)
            excess_after = max((minimum.chi_squared - predicted_gain) / self._degrees_of_freedom, 1)
            if predicted_gain < _SETTLED**2 * excess_after:
                break
            before = minimum.chi_squared
            minimum = self._minimise(minimum.values, self._records, pull=1.0, is_relative=True)
            if before - minimum.chi_squared < _SETTLED**2 * self.excess(minimum):
                break
        return minimum

    def restarts(self) -> Iterator[_Minimum]:
        """Yield the fits from the best points of a scan over the whole period of every angle."""
        angles = np.flatnonzero(self._half_periods)
        if not len(angles):
            return
        count, length = _SCANS[len(angles)]
        half_periods = self._half_periods[angles]
        points = 2 * scipy.stats.qmc.Halton(len(angles), scramble=False).random(count) - 1
        # Over-rotations and swaps are seldom large, so most of the points have small ones.
        points[:, half_periods < math.pi] **= 3
        readout_only = self._readout_only()
        trials = np.tile(readout_only, (count, 1))
        trials[:, angles] = points * half_periods
        costs = self._costs(trials, self._up_to(length))
        for _ in range(_RESTARTS):
            start = trials[costs.argmin()]
            is_near_start = np.abs(trials - start).max(axis=1) < _FRINGES.max()
            costs[is_near_start] = np.inf
            minimum = self.settle(self.climb(start, scanned=length))
            yield minimum
            # The errors that are no angles have been bent to suit any wrong fringe.
            angles_only = np.where(self._half_periods > 0, minimum.values, readout_only)
            shifted = self._best_fringes(angles_only)
            yield self.settle(self.climb(shifted, scanned=self._lengths[-1]))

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
            values = trials[self._costs(trials, self._records).argmin()]
        return values

    def excess(self, minimum: _Minimum) -> float:
        """Return the factor by which the counts vary more than their shots explain."""
        return max(minimum.chi_squared / self._degrees_of_freedom, 1)

    def unexplained(self, minimum: _Minimum, per_shot: float) -> tuple[str, ...]:
        """Return the experiments whose counts are far from those that the fit expects."""
        sizes = [len(minimum.values), *(record.counts.size for record in self._records)]
        _, *by_record = np.split(minimum.residuals, np.cumsum(sizes)[:-1])
        experiments = []
        for record, residuals in zip(self._records, by_record, strict=True):
            freedom = _degrees_of_freedom(record)
            by_chance = freedom + _SIGMAS * math.sqrt(2 * freedom)
            if residuals @ residuals > by_chance + per_shot * record.counts.sum():
                experiments.append(record.experiment)
        return tuple(experiments)

    def _smallest_angles(self, values: np.ndarray) -> np.ndarray:
        """Return the parameters that describe the same chip with the smallest phases."""
        value_of = dict(zip(self.prior.names, values, strict=True))
        if abs(math.remainder(value_of.get("gamma", 0.0), 2 * math.pi)) > math.pi / 2:
            value_of["gamma"] += math.pi
            value_of["zeta"] += math.pi
            value_of["swap_x"] *= -1
            value_of["swap_y"] *= -1
        for name in value_of.keys() & {"detuning0", "zz", "phi", "zeta", "gamma"}:
            if self._is_new[self.prior.names.index(name)]:
                value_of[name] = math.remainder(value_of[name], 2 * math.pi)
        return np.array(list(value_of.values()))

    def _up_to(self, longest: int) -> list[Record]:
        """Return the records without their sequences of more than `longest` cycles."""
        shortened = []
        for record in self._records:
            count = sum(length <= longest for length in record.lengths)
            if count:
                short = record._replace(
                    lengths=record.lengths[:count],
                    waits_ns=record.waits_ns[:count],
                    counts=record.counts[:count],
                )
                shortened.append(short)
        return shortened

    def _costs(self, trials: np.ndarray, records: Sequence[Record]) -> np.ndarray:
        """Return the χ² of each trial."""
        return np.sum(self._residuals(trials, records, pull=1.0) ** 2, axis=1)

    def _residuals(
        self, trials: np.ndarray, records: Sequence[Record], pull: np.ndarray | float
    ) -> np.ndarray:
        """Return each trial's residuals: the prior's, narrowed by `pull`, then the records'."""
        model = self.prior.model(trials)
        with np.errstate(over="ignore", invalid="ignore"):
            of_prior = (trials - self.prior.values) * pull @ self._whitening.T
            of_records = [misfits(model, record) for record in records]
        residuals = np.hstack([of_prior, *of_records])
        # A trial that overflows must look very bad, and its squares must stay finite.
        return np.clip(np.nan_to_num(residuals, nan=1e30), -1e30, 1e30)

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
        origin = start if is_relative else np.zeros_like(start)

        def residuals(change: np.ndarray) -> np.ndarray:
            return self._residuals((origin + change)[None], records, pull)[0]

        def jacobian(change: np.ndarray) -> np.ndarray:
            stepped = self._residuals(_with_steps(origin + change), records, pull)
            return (stepped[1:] - stepped[0]).T / _STEP

        solution = scipy.optimize.least_squares(
            residuals,
            x0=start - origin,
            jac=jacobian,
            method="lm",
            x_scale="jac",
            ftol=1e-3,
            max_nfev=_MOST_STEPS,
        )
        return _Minimum(values=origin + solution.x, residuals=solution.fun, jacobian=solution.jac)


def _degrees_of_freedom(record: Record) -> int:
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
    """Return the rows of forward differences: the values, then with a step in each of them."""
    return values + _STEP * np.eye(len(values) + 1, len(values), k=-1)


def _anscombe(counts: np.ndarray) -> np.ndarray:
    """Return Anscombe's transform. It goes on as a line below 0, where a trial may stray."""
    return 2 * np.sqrt(np.maximum(counts, 0) + _ANSCOMBE) + np.minimum(counts, 0) / _ANSCOMBE**0.5
