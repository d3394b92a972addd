"""Rescaling: divide each reading by its damping, measured at points whose answers are known.

The points have every rotation at or near a multiple of π/2, where most readings are 0 or ±1.
A reading r becomes r/f, for the least-squares factor

    f = Σ measured·known / Σ known²

The points are the noise-estimation circuits of Urbanek et al., arXiv 2103.08591, with a factor for
each reading. Further points at general angles show what that leaves, which goes into the error
bars.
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
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, KnownPoint, Mitigation
from vqs_cirq.scheduler.mitigation.known_answers import (
    GENERAL_POINTS,
    POINTS,
    clifford_points,
    estimate_leftover,
    fit_damping,
    general_points,
    known_readings,
)
from vqs_cirq.scheduler.mitigation.sweeps import Request, Sweeps
from vqs_cirq.scheduler.mitigation.unknown_damping import DampingDoubt, bound_damping
from vqs_cirq.support.digests import stream
from vqs_cirq.support.errors import run_together
from vqs_cirq.symbolic.formulas.formula import Formula

# The fewest shots at a point. A judgement: fewer would be cheaper, and leave its damping mostly
# noise.
_FEWEST_POINT_SHOTS = 200
# The share of an evaluation's shots that each general point gets. A judgement: with less, only an
# error well above an evaluation's shot noise would show.
_GENERAL_SHARE = 0.5


class _Learnt(NamedTuple):
    """What the known points have told of each reading of one circuit."""

    damping: Damping
    leftover: np.ndarray
    is_known: np.ndarray


@dataclasses.dataclass(frozen=True)
class Rescaling(Mitigation):
    """Rescaling by measured damping. The known points run under the same mitigations as the plan.

    Attributes:
        damping: The factors of each circuit's readings, with their standard errors.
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

    def prepare(self, setting: CalibrationSetting) -> Rescaling:
        if not setting.is_checked:
            return Rescaling()
        points = _choose_clifford_points(setting, self._new_circuits(setting))
        # Each circuit's best point comes first, then each one's second best, and so on.
        sentinels = []
        for rank in range(POINTS):
            sentinels += points[rank::POINTS]
        return Rescaling(sentinels=sentinels)

    def run_calibration(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Rescaling:
        # The sentinels are of the new circuits, so they are chosen before those are remembered.
        sentinels = self.prepare(setting).sentinels
        newly_learnt = _learn_circuits(setting, self._new_circuits(setting), dispatcher)
        remembered = self._remembered(setting)
        keys = _circuit_keys(setting.plan)
        learnt = [
            newly_learnt[number] if number in newly_learnt else remembered[key]
            for number, key in enumerate(keys)
        ]
        remembered.update(zip(keys, learnt, strict=True))
        damping = [circuit.damping for circuit in learnt]
        return Rescaling(
            damping=damping,
            leftover=[circuit.leftover for circuit in learnt],
            sentinels=sentinels,
            doubts=bound_damping(setting.plan, damping, [circuit.is_known for circuit in learnt]),
        )

    def reported_damping(self) -> list[Damping]:
        """Return the damping, with errors that say where a factor is only a guess."""
        reported = []
        for (factors, errors), doubt in zip(self.damping, self.doubts, strict=True):
            errors_of_guesses = np.minimum(factors * doubt.relative_errors(factors), 1)
            reported.append(Damping(factors, np.maximum(errors, errors_of_guesses)))
        return reported

    def _new_circuits(self, setting: CalibrationSetting) -> tuple[int, ...]:
        """Return the numbers of the circuits whose damping is not remembered."""
        remembered = self._remembered(setting)
        keys = _circuit_keys(setting.plan)
        return tuple(number for number, key in enumerate(keys) if key not in remembered)

    def _remembered(self, setting: CalibrationSetting) -> dict[Hashable, _Learnt]:
        """Return what is known of the circuits that a growing plan shares with the last."""
        origin = setting.plan.origin
        is_growing = isinstance(origin, Formula) and origin.program.trials
        return setting.memory.setdefault(self.name, {}) if is_growing else {}

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        circuits = len(setting.plan.natives)
        total = Usage()
        if not setting.damping:
            shots = np.full((circuits, POINTS), _clifford_shots(setting))
            total = _clifford_sweeps(setting).usage(shots)
        if _measures_leftover(setting):
            shots = np.full((circuits, GENERAL_POINTS), _general_shots(setting))
            total = total.plus(_general_sweeps(setting).usage(shots))
        return total

    def sentinel(self, number: int) -> KnownPoint | None:
        return self.sentinels[number % len(self.sentinels)] if self.sentinels else None

    def correct_means(self, circuit: int, means: Means) -> Means:
        means = _with_divisors(means, self.damping[circuit])
        means = means._replace(leftover=self.leftover[circuit])
        return self.doubts[circuit].apply_to(means)


def knows_every_damping(setting: CalibrationSetting) -> bool:
    """Return whether the known points have an answer for each reading of the setting's plan."""
    circuits = tuple(range(len(setting.plan.natives)))
    points = _choose_clifford_points(setting, circuits)
    return all(is_known.all() for is_known in known_readings(points))


def _learn_circuits(
    setting: CalibrationSetting, circuits: tuple[int, ...], dispatcher: Dispatcher
) -> dict[int, _Learnt]:
    """Measure the damping of these circuits and what it leaves, unless both are saved."""
    clifford = _choose_clifford_points(setting, circuits)
    general = []
    if _measures_leftover(setting):
        general = general_points(setting.plan, circuits, setting.quarters)

    measure = functools.partial(_measure_points, dispatcher=dispatcher, seed=setting.seed)
    measure_clifford = functools.partial(
        measure,
        points=[] if setting.damping else clifford,
        sweeps=_clifford_sweeps(setting),
        shots=_clifford_shots(setting),
        name=setting.name,
    )
    measure_general = functools.partial(
        measure,
        points=general,
        sweeps=_general_sweeps(setting),
        shots=_general_shots(setting),
        name=f"{setting.name}-general",
    )
    clifford_means, general_means = run_together([measure_clifford, measure_general])

    fits = setting.damping or fit_damping(clifford, clifford_means)
    damping = dict(zip(circuits, fits, strict=True))
    leftover: Sequence[np.ndarray]
    if general:
        rescaled = [
            _with_divisors(means, damping[point.circuit])
            for point, means in zip(general, general_means, strict=True)
        ]
        leftover = estimate_leftover(general, rescaled)
    elif setting.damping and setting.saved and setting.saved.leftover:
        leftover = setting.saved.leftover
    else:
        leftover = [np.zeros_like(fit.factors) for fit in fits]

    by_circuit = zip(circuits, leftover, known_readings(clifford), strict=True)
    return {
        circuit: _Learnt(damping[circuit], circuit_leftover, is_known)
        for circuit, circuit_leftover, is_known in by_circuit
    }


def _choose_clifford_points(
    setting: CalibrationSetting, circuits: tuple[int, ...]
) -> list[KnownPoint]:
    """Return these circuits' Clifford points, at angles that the earlier mitigations allow."""
    return clifford_points(
        plan=setting.plan,
        offset=max((mitigation.least_angle for mitigation in setting.earlier), default=0.0),
        is_tied=any(mitigation.ties_angles for mitigation in setting.earlier),
        circuits=circuits,
        centre=setting.quarters,
    )


def _measure_points(
    *,
    points: Sequence[KnownPoint],
    sweeps: Sweeps,
    shots: float,
    name: str,
    dispatcher: Dispatcher,
    seed: int | None,
) -> list[Means]:
    """Return the means of each point, from `shots` shots of each."""
    if not points:
        return []
    requests = [Request(point.circuit, point.gates, shots) for point in points]
    batch = sweeps.batch(requests, stream(seed, name))
    return sweeps.means(batch, dispatcher.run(name, batch.jobs))


def _with_divisors(means: Means, damping: Damping) -> Means:
    """Return the means, marked to be divided by their damping factors."""
    return means._replace(divisors=damping.factors, divisor_errors=damping.errors / damping.factors)


def _measures_leftover(setting: CalibrationSetting) -> bool:
    """Return whether to measure the general points. A saved damping comes with what it leaves."""
    return setting.is_checked and not setting.damping


def _circuit_keys(plan: Plan) -> list[Hashable]:
    """Return, for each circuit, a key that is equal for the same circuit in another plan."""
    slots = list(plan.binder.slots)
    keys: list[Hashable] = []
    for native in plan.natives:
        gates = [slots[number] for number in native.slots]
        keys.append((native.shape, *gates, *native.readings, *native.weights.tolist()))
    return keys


def _clifford_sweeps(setting: CalibrationSetting) -> Sweeps:
    return Sweeps(setting.plan, setting.earlier, setting.rows.for_calibration())


def _general_sweeps(setting: CalibrationSetting) -> Sweeps:
    """Return sweeps with an evaluation's rows, so that the points err as an evaluation does."""
    return Sweeps(setting.plan, setting.earlier, setting.rows)


def _clifford_shots(setting: CalibrationSetting) -> float:
    """Return the shots at each Clifford point. With the general ones they cost `weight` in all."""
    general_weight = GENERAL_POINTS * _GENERAL_SHARE if setting.is_checked else 0.0
    weight = max(setting.weight - general_weight, 1)
    each = weight * setting.shots / (POINTS * len(setting.plan.natives))
    return max(each, _FEWEST_POINT_SHOTS)


def _general_shots(setting: CalibrationSetting) -> float:
    """Return the shots at each general point."""
    each = _GENERAL_SHARE * setting.shots / len(setting.plan.natives)
    return max(each, _FEWEST_POINT_SHOTS)
