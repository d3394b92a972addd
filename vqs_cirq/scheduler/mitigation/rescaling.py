"""Rescaling divides each reading by its damping, measured at points whose answers are known.

The points have every rotation at or near a multiple of π/2, where most readings are 0 or ±1. They
are drawn at random and owe nothing to the state that is being evolved.

A reading r becomes r/f, for the least-squares f = Σ measured·known / Σ known². These are the
noise-estimation circuits of Urbanek et al., arXiv 2103.08591, with a factor for each reading.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Sequence

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Damping
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.estimation.ideal import ideal_readings
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.streams import stream
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.sweeps import Request, Sweeps
from vqs_cirq.symbolic.formulas.formula import Formula

# Of this many random points, each circuit runs the few that cover its readings best.
_CANDIDATES, _POINTS = 96, 12
# Fewer shots at a point would be cheaper, and leave its damping mostly noise.
_FEWEST_POINT_SHOTS = 200
# Dividing by less than this would turn noise into signal.
_LEAST_FACTOR = 0.05
# A point is worth this much less to a reading for each earlier point that covers it.
_REPEAT_DISCOUNT = 4.0


@dataclasses.dataclass(frozen=True)
class Rescaling(Mitigation):
    """This rescales readings. The known points run through the same mitigations as the plan."""

    name = "rescaling"
    synonyms = ("rescale",)
    leaves = 0.25
    damping: Sequence[Damping] = ()

    def is_automatic(self, gate: NativeGate) -> bool:
        return True

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Rescaling:
        if setting.damping:
            return Rescaling(setting.damping)
        offset = max((mitigation.least_angle for mitigation in setting.earlier), default=0.0)
        keys, kept = _circuit_keys(setting.plan), self._kept(setting)
        new = tuple(k for k, key in enumerate(keys) if key not in kept)
        is_tied = any(mitigation.ties_angles for mitigation in setting.earlier)
        known, sweeps = _known_answers(setting.plan, offset, is_tied, new), _sweeps(setting)
        requests = known.requests(_point_shots(setting))
        batch = sweeps.batch(requests, stream(setting.seed, setting.name))
        measured = sweeps.means(batch, dispatcher.run(setting.name, batch.jobs)) if new else []
        found = dict(zip(new, known.damping(measured), strict=True))
        damping = [found[k] if k in found else kept[key] for k, key in enumerate(keys)]
        kept.update(zip(keys, damping, strict=True))
        return Rescaling(damping)

    def _kept(self, setting: CalibrationSetting) -> dict[Hashable, Damping]:
        """Return the damping of the circuits that a growing ansatz's plan shares with the last."""
        origin = setting.plan.origin
        is_growing = isinstance(origin, Formula) and origin.problem.program.trials
        return setting.memory.setdefault(self.name, {}) if is_growing else {}

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        if setting.damping:
            return Usage()
        shots = np.full((len(setting.plan.natives), _POINTS), _point_shots(setting))
        return _sweeps(setting).usage(shots)

    def corrected_means(self, circuit: int, means: Means) -> Means:
        factors, errors = self.damping[circuit]
        return means._replace(divisors=factors, divisor_errors=errors / factors)


def _circuit_keys(plan: Plan) -> list[Hashable]:
    slots = list(plan.binder.slots)
    return [
        (n.shape, *(slots[k] for k in n.slots), *n.readings, *n.weights.tolist())
        for n in plan.natives
    ]


def _sweeps(setting: CalibrationSetting) -> Sweeps:
    return Sweeps(setting.plan, setting.earlier, setting.rows.for_calibration())


def _point_shots(setting: CalibrationSetting) -> float:
    """Return the shots at each known point. All the points together cost `weight` evaluations."""
    return max(
        setting.weight * setting.shots / (_POINTS * len(setting.plan.natives)), _FEWEST_POINT_SHOTS
    )


class _KnownAnswers:
    """This has the few points at which the readings of each of `circuits` are largest together."""

    def __init__(self, plan: Plan, offset: float, is_tied: bool, circuits: tuple[int, ...]) -> None:
        self._circuits = circuits
        generator = np.random.default_rng(0)
        quarters = generator.integers(4, size=(_CANDIDATES, len(plan.angles.expressions)))
        # Half turns leave every Pauli string as it is, which keeps many readings away from 0.
        quarters[generator.random(quarters.shape) < generator.random((_CANDIDATES, 1))] &= 2
        angles = quarters * np.pi / 2 + offset * (quarters % 2 == 0) * generator.choice(
            [-1, 1], quarters.shape
        )
        if is_tied:
            angles = np.array([plan.angles.tied(row, generator) for row in angles])
        gates = np.stack([plan.binder(row) for row in angles], axis=1)
        self._gates, self._answers = [], []
        for native in (plan.natives[k] for k in circuits):
            answers = ideal_readings(native, gates[:, :, native.slots])
            chosen = _covering_points(answers)
            self._gates.append(gates[:, chosen][:, :, native.slots])
            self._answers.append(answers[chosen])

    def requests(self, shots: float) -> list[Request]:
        """Return every circuit at each of its points, with `shots` for each."""
        return [
            Request(circuit, gates[:, point], shots)
            for circuit, gates in zip(self._circuits, self._gates, strict=True)
            for point in range(_POINTS)
        ]

    def damping(self, measured: Sequence[Means]) -> list[Damping]:
        """Return the least-squares factor from each known answer to what was measured."""
        fits = [
            _fit(answers, np.array([m.values for m in measured[k * _POINTS : (k + 1) * _POINTS]]))
            for k, answers in enumerate(self._answers)
        ]
        # A reading that is 0 at every point takes its circuit's mean, or else the plan's.
        known = np.concatenate([np.zeros(0), *(factors[factors > 0] for factors, _ in fits)])
        overall, spread = (known.mean(), known.std()) if len(known) else (1.0, 0.0)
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
    covered = weights > 0.5
    slopes = (answers * measured).sum(axis=0) / np.where(covered, weights, 1)
    misfit = (answers**2 * (measured - slopes * answers) ** 2)[:, covered].sum()
    freedom = np.maximum((answers**4).sum(axis=0) - 1, 0)[covered].sum()
    scatter = misfit / freedom if freedom > 0.5 else (1 - slopes) ** 2 / 4
    errors = np.sqrt(scatter * (1 + 1 / np.maximum(weights, 0.5)))
    return Damping(np.maximum(slopes, _LEAST_FACTOR) * covered, errors)


def _covering_points(answers: np.ndarray) -> list[int]:
    strength, coverage = answers**2, np.zeros(answers.shape[1])
    chosen: list[int] = []
    for _ in range(_POINTS):
        gains = strength @ _REPEAT_DISCOUNT**-coverage
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        coverage += strength[chosen[-1]]
    return chosen


_known_answers = functools.lru_cache(maxsize=8)(_KnownAnswers)
