"""Rescaling divides each reading by its damping, measured at points whose answers are known.

The points have every rotation at or near a multiple of π/2, where most readings are 0 or ±1.

A reading r becomes r/f, for the least-squares f = Σ measured·known / Σ known². These are the
noise-estimation circuits of Urbanek et al., arXiv 2103.08591, with a factor for each reading.
Further points at general angles show what that leaves, which goes into the error bars.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.values import Damping
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, KnownPoint, Mitigation
from vqs_cirq.scheduler.mitigation.known_answers import (
    GENERAL_POINTS,
    POINTS,
    clifford_points,
    damping_at,
    general_points,
    known_readings,
    leftover_at,
)
from vqs_cirq.scheduler.mitigation.sweeps import Request, Sweeps
from vqs_cirq.scheduler.mitigation.unknown_damping import DampingDoubt, bound_damping
from vqs_cirq.support.digests import stream
from vqs_cirq.support.errors import together
from vqs_cirq.symbolic.formulas.formula import Formula

# Fewer shots at a point would be cheaper, and leave its damping mostly noise.
_FEWEST_POINT_SHOTS = 200
# Each general point gets this share of an evaluation's shots. With less, only an error well above
# an evaluation's shot noise would show.
_GENERAL_SHARE = 0.5


class _Learnt(NamedTuple):
    """What the known points have told of each reading of one circuit."""

    damping: Damping
    leftover: np.ndarray
    is_known: np.ndarray


@dataclasses.dataclass(frozen=True)
class Rescaling(Mitigation):
    """This rescales readings. The known points run through the same mitigations as the plan.

    Attributes:
        leftover: The error that each reading still has at general angles.
        sentinels: The points that are measured again, one after another, to show a drift.
        doubts: The bounds on the damping of the readings that no point has an answer for.
    """

    name = "rescaling"
    synonyms = ("rescale",)
    leaves = 0.25
    has_sentinels = True
    damping: Sequence[Damping] = ()
    leftover: Sequence[np.ndarray] = ()
    sentinels: Sequence[KnownPoint] = ()
    doubts: Sequence[DampingDoubt] = ()

    def is_automatic(self, gate: NativeGate) -> bool:
        return True

    def _points(self, setting: CalibrationSetting) -> tuple[tuple[int, ...], list[KnownPoint]]:
        """Return the circuits whose damping is not kept, and their points."""
        kept = self._kept(setting)
        new = tuple(k for k, key in enumerate(_circuit_keys(setting.plan)) if key not in kept)
        offset = max((mitigation.least_angle for mitigation in setting.earlier), default=0.0)
        is_tied = any(mitigation.ties_angles for mitigation in setting.earlier)
        return new, clifford_points(setting.plan, offset, is_tied, new, setting.quarters)

    def prepared(self, setting: CalibrationSetting) -> Rescaling:
        points = self._points(setting)[1] if setting.is_checked else []
        # Each circuit's best point comes first.
        return Rescaling(sentinels=[point for k in range(POINTS) for point in points[k::POINTS]])

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Rescaling:
        plan, keys, kept = setting.plan, _circuit_keys(setting.plan), self._kept(setting)
        (new, points), sentinels = self._points(setting), self.prepared(setting).sentinels
        general = general_points(plan, new, setting.quarters) if _checks_anew(setting) else []

        def measured(suffix: str, own: list[KnownPoint], rows: Rows, shots: float) -> list[Means]:
            sweeps, name = Sweeps(plan, setting.earlier, rows), setting.name + suffix
            requests = [Request(point.circuit, point.gates, shots) for point in own]
            batch = sweeps.batch(requests, stream(setting.seed, name))
            return sweeps.means(batch, dispatcher.run(name, batch.jobs)) if own else []

        # The general points have an evaluation's rows, so that they err as an evaluation does.
        wanted, rows = [] if setting.damping else points, setting.rows
        batches = [("", wanted, rows.for_calibration(), _point_shots(setting))]
        batches += [("-general", general, rows, _general_shots(setting))]
        near, far = together(functools.partial(measured, *own) for own in batches)
        damping = dict(zip(new, setting.damping or damping_at(points, near), strict=True))
        leftover: Sequence[np.ndarray] = [0 * own.factors for own in damping.values()]
        if general:
            far = [_damped(own, damping[p.circuit]) for p, own in zip(general, far, strict=True)]
            leftover = leftover_at(general, far)
        elif setting.damping and setting.saved and setting.saved.leftover:
            leftover = setting.saved.leftover
        columns = zip(damping.values(), leftover, known_readings(points), strict=True)
        found = dict(zip(new, map(_Learnt._make, columns), strict=True))
        learnt = [found[k] if k in found else kept[key] for k, key in enumerate(keys)]
        kept.update(zip(keys, learnt, strict=True))
        factors = [circuit.damping for circuit in learnt]
        return Rescaling(
            damping=factors,
            leftover=[circuit.leftover for circuit in learnt],
            sentinels=sentinels,
            doubts=bound_damping(plan, factors, [circuit.is_known for circuit in learnt]),
        )

    def reported_damping(self) -> list[Damping]:
        """Return the damping, with errors that say where a factor is only a guess."""
        return [
            Damping(
                factors, np.maximum(errors, np.minimum(factors * doubt.relative_errors(factors), 1))
            )
            for (factors, errors), doubt in zip(self.damping, self.doubts, strict=True)
        ]

    def _kept(self, setting: CalibrationSetting) -> dict[Hashable, _Learnt]:
        """Return what is known of the circuits that a growing plan shares with the last."""
        origin = setting.plan.origin
        is_growing = isinstance(origin, Formula) and origin.program.trials
        return setting.memory.setdefault(self.name, {}) if is_growing else {}

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        plan, total = setting.plan, Usage()
        if not setting.damping:
            shots = np.full((len(plan.natives), POINTS), _point_shots(setting))
            total = Sweeps(plan, setting.earlier, setting.rows.for_calibration()).usage(shots)
        if _checks_anew(setting):
            shots = np.full((len(plan.natives), GENERAL_POINTS), _general_shots(setting))
            total = total.plus(Sweeps(plan, setting.earlier, setting.rows).usage(shots))
        return total

    def sentinel(self, number: int) -> KnownPoint | None:
        return self.sentinels[number % len(self.sentinels)] if self.sentinels else None

    def corrected_means(self, circuit: int, means: Means) -> Means:
        damped = _damped(means, self.damping[circuit])._replace(leftover=self.leftover[circuit])
        return self.doubts[circuit].applied_to(damped)


def _damped(means: Means, damping: Damping) -> Means:
    return means._replace(divisors=damping.factors, divisor_errors=damping.errors / damping.factors)


def _checks_anew(setting: CalibrationSetting) -> bool:
    """Tell whether to measure the general points. A saved damping comes with what it leaves."""
    return setting.is_checked and not setting.damping


def _circuit_keys(plan: Plan) -> list[Hashable]:
    slots = list(plan.binder.slots)
    return [
        (n.shape, *(slots[k] for k in n.slots), *n.readings, *n.weights.tolist())
        for n in plan.natives
    ]


def _point_shots(setting: CalibrationSetting) -> float:
    """Return the shots at each point. With the general ones, they cost `weight` evaluations."""
    weight = max(setting.weight - setting.is_checked * GENERAL_POINTS * _GENERAL_SHARE, 1)
    each = weight * setting.shots / (POINTS * len(setting.plan.natives))
    return max(each, _FEWEST_POINT_SHOTS)


def _general_shots(setting: CalibrationSetting) -> float:
    return max(_GENERAL_SHARE * setting.shots / len(setting.plan.natives), _FEWEST_POINT_SHOTS)
