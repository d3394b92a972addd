"""These are points at which a plan's readings are known, and what measuring them tells.

The points are drawn at random, and owe nothing to the state that is being evolved.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.values import Damping, Measured
from vqs_cirq.scheduler.estimation.ideal import ideal_readings
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.mitigation.base import KnownPoint

# Of this many random points, each circuit runs the few that cover its readings best.
_CANDIDATES, POINTS = 96, 12
# And this many at general angles. More would cost rows, and the readings are pooled anyway.
GENERAL_POINTS = 2
# A reading's damping is known if its squared answers at those add up to more than this.
_COVERED = 0.5
# The spread of fewer factors says little, so one borrowed from them is no surer than they are.
_FEWEST_FOR_A_SPREAD = 3
# Dividing by less than this would turn noise into signal.
_LEAST_FACTOR = 0.05
# A point is worth this much less to a reading for each earlier point that covers it.
_REPEAT_DISCOUNT = 4.0
# Coherent errors hardly damp, so a reading that loses less than this is still taken to have them.
_LEAST_LOSS = 0.02


@functools.lru_cache(maxsize=8)
def clifford_points(
    plan: Plan, offset: float, is_tied: bool, circuits: tuple[int, ...], centre: tuple[int, ...]
) -> list[KnownPoint]:
    """Return each circuit's points near multiples of π/2 at which its readings are largest.

    They scatter about the quarter turns of `centre`. Those decide how far a reading's string
    spreads on its way back through the circuit, and so how many errors damp it.
    """
    generator = np.random.default_rng(0)
    quarters = generator.integers(4, size=(_CANDIDATES, len(plan.angles.expressions)))
    # Half turns leave every Pauli string as it is, which keeps many readings away from 0.
    quarters[generator.random(quarters.shape) < generator.random((_CANDIDATES, 1))] &= 2
    quarters += np.array(centre, int)
    sides = generator.choice([-1, 1], quarters.shape)
    angles = quarters * np.pi / 2 + offset * (quarters % 2 == 0) * sides
    if is_tied:
        angles = np.array([plan.angles.tied(row, generator) for row in angles])
    return [own[k] for own in _at(plan, angles, circuits) for k in _covering(own)]


@functools.lru_cache(maxsize=8)
def general_points(
    plan: Plan, circuits: tuple[int, ...], centre: tuple[int, ...]
) -> list[KnownPoint]:
    """Return each circuit at angles such as a run has: within a radian of `centre`, and any."""
    generator = np.random.default_rng(1)
    angles = [plan.angles.generic(generator, 3 ** (k % 2)) for k in range(GENERAL_POINTS)]
    centred = angles + np.array(centre) * np.pi / 2
    return [point for own in _at(plan, centred, circuits) for point in own]


def _at(plan: Plan, angles: np.ndarray, circuits: Sequence[int]) -> Iterator[list[KnownPoint]]:
    gates = np.stack([plan.binder(row) for row in angles], axis=1)
    for circuit in circuits:
        own = gates[:, :, plan.natives[circuit].slots]
        answers = ideal_readings(plan.natives[circuit], own)
        yield [KnownPoint(circuit, own[:, k].copy(), row) for k, row in enumerate(answers)]


def _covering(points: Sequence[KnownPoint]) -> list[int]:
    strength = np.array([point.answers for point in points]) ** 2
    coverage = np.zeros(strength.shape[1])
    chosen: list[int] = []
    for _ in range(POINTS):
        gains = strength @ _REPEAT_DISCOUNT**-coverage
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        coverage += strength[chosen[-1]]
    return chosen


def known_readings(points: Sequence[KnownPoint]) -> list[np.ndarray]:
    """Return, for each reading of each circuit, whether these points tell its damping."""
    starts = range(0, len(points), POINTS)
    return [np.sum([p.answers**2 for p in points[k : k + POINTS]], 0) > _COVERED for k in starts]


def damping_at(points: Sequence[KnownPoint], measured: Sequence[Means]) -> list[Damping]:
    """Return each circuit's least-squares factors from the known answers to what was measured."""
    fits = [
        _fit(
            np.array([point.answers for point in points[k : k + POINTS]]),
            np.array([means.values for means in measured[k : k + POINTS]]),
        )
        for k in range(0, len(points), POINTS)
    ]
    # A reading that is 0 at every point takes its circuit's mean, or else the plan's.
    # `bound_damping` says how far that can be trusted.
    known = np.concatenate([np.zeros(0), *(factors[factors > 0] for factors, _ in fits)])
    overall, spread = (known.mean(), known.std()) if len(known) else (1.0, 0.0)
    if 0 < len(known) < _FEWEST_FOR_A_SPREAD:
        spread = max(spread, *(error for fit in fits for error in fit.errors[fit.factors > 0]))
    for factors, errors in fits:
        unknown = factors == 0
        factors[unknown] = overall if unknown.all() else factors[~unknown].mean()
        errors[unknown] = spread
    return fits


def _fit(answers: np.ndarray, measured: np.ndarray) -> Damping:
    """Fit the damping factor, which is 0 where no answer is known.

    The error is that of a prediction: damping differs between points, and θ is a new one.
    """
    weights = (answers**2).sum(axis=0)
    covered = weights > _COVERED
    slopes = (answers * measured).sum(axis=0) / np.where(covered, weights, 1)
    misfit = (answers**2 * (measured - slopes * answers) ** 2)[:, covered].sum()
    freedom = np.maximum((answers**4).sum(axis=0) - 1, 0)[covered].sum()
    scatter = misfit / freedom if freedom > 0.5 else (1 - slopes) ** 2 / 4
    errors = np.sqrt(scatter * (1 + 1 / np.maximum(weights, 0.5)))
    return Damping(np.maximum(slopes, _LEAST_FACTOR) * covered, errors)


def leftover_at(points: Sequence[KnownPoint], measured: Sequence[Means]) -> list[np.ndarray]:
    """Return the error of each circuit's mitigated readings beyond what their error bars hold.

    Its square is the mean of (measured − known)² less the variance, over the whole plan. Each
    reading gets a part of it that grows with its damping.
    """
    excess = exposure = 0.0
    for point, means in zip(points, measured, strict=True):
        expected = point.answers * means.divisors
        variances = (means.spread**2).sum(axis=0) + (means.shifts**2).sum(axis=0)
        variances += (expected * means.divisor_errors) ** 2
        # A reading whose cone is too wide to simulate has 0 for its answer.
        is_known = point.answers != 0
        excess += ((means.values - expected) ** 2 - variances)[is_known].sum()
        exposure += _exposure(means.divisors)[is_known].sum()
    scale = max(excess, 0) / exposure if exposure else 0.0
    return [np.sqrt(scale * _exposure(means.divisors)) for means in measured[::GENERAL_POINTS]]


def _exposure(factors: np.ndarray) -> np.ndarray:
    return np.maximum(1 - factors, _LEAST_LOSS) * factors**2


def deviation_at(point: KnownPoint, means: Means, others: Sequence[Means]) -> Measured | None:
    """Return the share by which the mitigated readings exceed their answers, if any is known.

    A circuit's twelve points may agree by luck, so its damping counts as no surer than the others'.
    """
    if (strength := point.answers @ point.answers) < 0.5:
        return None
    weights = point.answers / (means.divisors * strength)
    usual = np.concatenate([own.divisor_errors for own in others]).mean()
    calibration = max(point.answers**2 @ means.divisor_errors / strength, usual)
    error = np.linalg.norm([*(means.spread @ weights), calibration, 1 / means.shots])
    return Measured(float(weights @ means.values - 1), float(error))
