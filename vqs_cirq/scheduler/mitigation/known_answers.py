"""Clifford data regression: learn each reading's damping from circuits whose answers are known.

A plan's circuits are run at *Clifford points*, whose rotations are at or near multiples of π/2. A
reading's damping factor is the least-squares slope through the origin,

    f = Σ measured·known / Σ known²

That is the regression of Czarnik et al., arXiv 2005.10189, with no intercept. A few *general
points*, at any angles, then show the error that dividing by f leaves.

The points are drawn at random, and owe nothing to the state that is being evolved. The constants
are judgements, of which benchmarks/ablations.toml varies three. Those that choose the points decide
which jobs a run sends.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.values import Damping, Measured
from vqs_cirq.scheduler.estimation.ideal import ideal_readings
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.mitigation.base import KnownPoint
from vqs_cirq.scheduler.mitigation.unknown_damping import FADED

# The number of random Clifford points that are simulated. More would cover the readings better,
# and take longer.
_CANDIDATES = 96
# The number of those that each circuit runs: the ones that cover its readings best.
POINTS = 12
# The number of general points of each circuit. More would cost rows, and the readings are pooled
# anyway.
GENERAL_POINTS = 2
# A reading's damping is known if its squared answers at the points add up to more than this: half
# of what one answer of ±1 gives.
_COVERED = 0.5
# The fewest known factors whose spread says much. A factor that is borrowed from fewer is no surer
# than they are.
_FEWEST_FOR_A_SPREAD = 3
# The smallest damping factor. Dividing by less would turn noise into signal.
_LEAST_FACTOR = 0.05
# The factor by which a point is worth less to a reading for each earlier point that covers it.
_REPEAT_DISCOUNT = 4.0
# The smallest loss 1 − f in sharing out the leftover error. Coherent errors hardly damp, so a
# reading that loses less is still taken to have them.
_LEAST_LOSS = 0.02
# The degrees of freedom above which the residuals of a fit tell its scatter.
_LEAST_FREEDOM = 0.5
# In radians: how far from the centre the general points lie, by turns. The first is like a run's
# angles, and the second is any angle.
_GENERAL_WIDTHS = (1, 3)


@functools.lru_cache(maxsize=8)
def clifford_points(
    plan: Plan, offset: float, is_tied: bool, circuits: tuple[int, ...], centre: tuple[int, ...]
) -> list[KnownPoint]:
    """Return each circuit's `POINTS` points near multiples of π/2 where its readings are largest.

    Args:
        plan: The plan.
        offset: How far, in radians, the angles keep from multiples of π.
        is_tied: Whether the angles must be those of some θ.
        circuits: The numbers of the circuits that need points.
        centre: The quarter turns about which the angles scatter. Those decide how far a reading's
            string spreads on its way back through the circuit, and so how many errors damp it.
    """
    generator = np.random.default_rng(0)
    quarters = generator.integers(4, size=(_CANDIDATES, len(plan.angles.expressions)))
    # Half turns leave every Pauli string as it is, which keeps many readings away from 0. So each
    # candidate has a random share of its angles rounded down to them.
    lots = generator.random(quarters.shape)
    half_turn_shares = generator.random((_CANDIDATES, 1))
    quarters = np.where(lots < half_turn_shares, quarters - quarters % 2, quarters)
    quarters += np.array(centre, int)

    sides = generator.choice([-1, 1], quarters.shape)
    offsets = np.where(quarters % 2 == 0, offset, 0.0) * sides
    angles = quarters * np.pi / 2 + offsets
    if is_tied:
        angles = np.array([plan.angles.tied(row, generator) for row in angles])

    points = []
    for candidates in _simulate_points(plan, angles, circuits):
        points += _choose_covering(candidates)
    return points


@functools.lru_cache(maxsize=8)
def general_points(
    plan: Plan, circuits: tuple[int, ...], centre: tuple[int, ...]
) -> list[KnownPoint]:
    """Return each circuit at angles such as a run has: within a radian of `centre`, and any."""
    generator = np.random.default_rng(1)
    widths = itertools.islice(itertools.cycle(_GENERAL_WIDTHS), GENERAL_POINTS)
    displacements = np.array([plan.angles.generic(generator, width) for width in widths])
    angles = displacements + np.array(centre) * np.pi / 2
    return list(itertools.chain.from_iterable(_simulate_points(plan, angles, circuits)))


def _simulate_points(
    plan: Plan, angles: np.ndarray, circuits: Sequence[int]
) -> Iterator[list[KnownPoint]]:
    """Yield, for each circuit, its point at each row of `angles`."""
    plan_gates = np.stack([plan.binder(row) for row in angles], axis=1)
    for circuit in circuits:
        native = plan.natives[circuit]
        gates = plan_gates[:, :, native.slots]
        answers = ideal_readings(native, gates)
        yield [
            KnownPoint(circuit, gates[:, row].copy(), answers[row]) for row in range(len(angles))
        ]


def _choose_covering(candidates: Sequence[KnownPoint]) -> list[KnownPoint]:
    """Choose greedily the `POINTS` candidates that cover the readings best, the best first."""
    # By (candidate, reading).
    strength = np.array([point.answers for point in candidates]) ** 2
    coverage = np.zeros(strength.shape[1])
    chosen: list[int] = []
    for _ in range(POINTS):
        gains = strength @ _REPEAT_DISCOUNT**-coverage
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)
        coverage += strength[best]
    return [candidates[number] for number in chosen]


def _split_by_circuit(rows: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Stack one row for each Clifford point into an array by (point, reading) for each circuit."""
    return [np.array(rows[start : start + POINTS]) for start in range(0, len(rows), POINTS)]


def known_readings(points: Sequence[KnownPoint]) -> list[np.ndarray]:
    """Return, for each reading of each circuit, whether these points tell its damping."""
    answers_by_circuit = _split_by_circuit([point.answers for point in points])
    return [(answers**2).sum(axis=0) > _COVERED for answers in answers_by_circuit]


def fit_damping(points: Sequence[KnownPoint], measured: Sequence[Means]) -> list[Damping]:
    """Return each circuit's least-squares factors from the known answers to what was measured."""
    answers_by_circuit = _split_by_circuit([point.answers for point in points])
    values_by_circuit = _split_by_circuit([means.values for means in measured])
    fits = [
        _fit_circuit(answers, values)
        for answers, values in zip(answers_by_circuit, values_by_circuit, strict=True)
    ]
    _fill_in_unknown(fits)
    return fits


def _fit_circuit(answers: np.ndarray, measured: np.ndarray) -> Damping:
    """Fit each reading's damping factor, which is 0 where no answer is known.

    The error is that of a prediction: damping differs between points, and θ is a new one.
    """
    weights = (answers**2).sum(axis=0)
    is_covered = weights > _COVERED
    slopes = (answers * measured).sum(axis=0) / np.where(is_covered, weights, 1)

    # The scatter of the damping between points is pooled over the circuit's readings.
    residuals = measured - slopes * answers
    misfit = (answers**2 * residuals**2)[:, is_covered].sum()
    freedom = np.maximum((answers**4).sum(axis=0) - 1, 0)[is_covered].sum()
    # With no residuals to go by, the error is taken to be half of the loss.
    variance = misfit / freedom if freedom > _LEAST_FREEDOM else (1 - slopes) ** 2 / 4
    errors = np.sqrt(variance * (1 + 1 / np.maximum(weights, _COVERED)))
    factors = np.where(is_covered, np.maximum(slopes, _LEAST_FACTOR), 0.0)
    return Damping(factors, errors)


def _fill_in_unknown(fits: Sequence[Damping]) -> None:
    """Give a reading that is 0 at every point its circuit's mean factor, or else the plan's.

    `bound_damping` says how far that can be trusted.
    """
    fitted = np.concatenate([np.zeros(0), *(fit.factors[fit.factors > 0] for fit in fits)])
    plan_mean = fitted.mean() if len(fitted) else 1.0
    spread = fitted.std() if len(fitted) else 0.0
    if 0 < len(fitted) < _FEWEST_FOR_A_SPREAD:
        fitted_errors = np.concatenate([fit.errors[fit.factors > 0] for fit in fits])
        spread = max(spread, fitted_errors.max())
    for factors, errors in fits:
        is_unknown = factors == 0
        factors[is_unknown] = plan_mean if is_unknown.all() else factors[~is_unknown].mean()
        errors[is_unknown] = spread


def estimate_leftover(points: Sequence[KnownPoint], measured: Sequence[Means]) -> list[np.ndarray]:
    """Return the error of each circuit's mitigated readings beyond what their error bars hold.

    Its square is the mean of (measured − known)² less the variance, over the general points of the
    whole plan. Each reading gets a part of it that grows with its damping.
    """
    excess = 0.0
    exposure = 0.0
    for point, means in zip(points, measured, strict=True):
        expected = point.answers * means.divisors
        variances = (means.spread**2).sum(axis=0) + (means.shifts**2).sum(axis=0)
        variances += (expected * means.divisor_errors) ** 2
        # A reading whose cone is too wide to simulate has 0 for its answer.
        is_known = point.answers != 0
        excess += ((means.values - expected) ** 2 - variances)[is_known].sum()
        exposure += _exposure(means.divisors)[is_known].sum()
    scale = max(excess, 0) / exposure if exposure else 0.0
    one_for_each_circuit = measured[::GENERAL_POINTS]
    return [np.sqrt(scale * _exposure(means.divisors)) for means in one_for_each_circuit]


def _exposure(factors: np.ndarray) -> np.ndarray:
    """Return each reading's relative share of the leftover variance, before it is rescaled."""
    return np.maximum(1 - factors, _LEAST_LOSS) * factors**2


def estimate_deviation(point: KnownPoint, means: Means, others: Sequence[Means]) -> Measured | None:
    """Return the share by which the mitigated readings exceed their answers, if any is known.

    A circuit's twelve points may agree by luck, so its damping counts as no surer than that of the
    `others`, the plan's circuits. A faded reading is left out, since it would feign a drift.
    """
    answers = np.where(means.divisors < FADED, 0, point.answers)
    strength = answers @ answers
    if strength < _COVERED:
        return None
    weights = answers / (means.divisors * strength)
    deviation = weights @ means.values - 1

    circuit_error = answers**2 @ means.divisor_errors / strength
    usual_error = np.concatenate([other.divisor_errors for other in others]).mean()
    calibration_error = max(circuit_error, usual_error)
    shot_noise = means.spread @ weights
    resolution = 1 / means.shots
    error = np.linalg.norm([*shot_noise, calibration_error, resolution])
    return Measured(float(deviation), float(error))
