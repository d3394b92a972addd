"""On a sampler, a fall of the residual counts only if it stands out of its error bar."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Evaluator, Observables
from vqs_cirq.backend.regularised import Inversion
from vqs_cirq.solve.growth.growing import GrowingAnsatz, padded
from vqs_cirq.solve.stepping.output import ErrorBudget
from vqs_cirq.solve.stepping.vector_field import PathPoint
from vqs_cirq.symbolic.problem import Problem

# A candidate's pull must be this many of its standard errors, since many are tried at every step.
# Two would add a quarter more rotations, for about the same error.
_SIGMAS = 3.0


class MeasuredGrowth(GrowingAnsatz):
    """Each evaluation measures the pool's rows too, so that growing needs no further one."""

    def _evaluator_of(self, problem: Problem) -> Evaluator:
        self._pooled = _Pooled(
            self.field.session.evaluator(self._growth.with_pool(problem)), len(self._growth.pool)
        )
        return self._pooled

    def restore(self, state: Any) -> None:
        # Those that the exact backend dropped before a hand-over are at 0, and may turn again.
        super().restore(state | {"dropped": []})

    def start(self, time: float, values: np.ndarray) -> PathPoint:
        joint = self._pooled.joint(values, time)
        # Even a state that stands still needs one parameter to have an equation.
        picked = self._picked(joint, time) or ([] if len(values) else [0])
        return self._grown(time, values, joint, picked)

    def after(
        self, here: PathPoint, point: PathPoint, error_budget: ErrorBudget, at_output: bool
    ) -> PathPoint:
        """Add the rotations that this point's measurement asks for."""
        own, joint = self._pooled.latest
        if point.is_extrapolated or own is not point.values or joint is None:
            return point
        picked = self._picked(joint, point.time)
        if not picked:
            return point
        grown = self._grown(point.time, point.values, joint, picked)
        return dataclasses.replace(grown, residual=point.residual, seen=point.seen)

    def _grown(
        self, time: float, values: np.ndarray, joint: Equation, picked: list[int]
    ) -> PathPoint:
        if picked:
            self._append([self._growth.pool[k] for k in picked])
        kept = np.array([*range(len(values)), *(len(values) + k for k in picked)])
        return self.field.solved_point(time, padded(values, len(picked)), joint.restricted(kept))

    def _picked(self, joint: Equation, time: float) -> list[int]:
        """Pick the largest drop for its price, one by one, while some drop is significant."""
        growth, program = self._growth, self.field.problem.program
        old, system = len(self.field.problem.ansatz.names), joint.dense().in_angles()[0]
        prices = growth.prices(growth.pool, self._live_axes)
        # A string that the circuit already ends with would only split one angle in two.
        present = set(map(program.cones.cone, program.paulis, program.generators))
        is_open = np.array(
            [
                any(program.cones.cone(p, len(program.gates)) not in present for p in axis.strings)
                for axis in growth.pool
            ]
        )
        # However small a weak flip's drop is, imaginary time may blow up what it leaves.
        is_weak = [axis.flips_any(self.field.context.weak_flips.masks) for axis in growth.pool]
        least = np.where(is_weak, 0, self._threshold(time) / len(growth.pool))
        picked: list[int] = []
        while len(picked) < self.room:
            kept = np.array([*range(old), *(old + k for k in picked)], int)
            drops, sigmas = _drops(system, kept, old, self.field.step_length(time))
            worth = np.where(is_open & (sigmas > _SIGMAS) & (drops > least), drops / prices, 0)
            if not worth.any():
                break
            picked.append(int(worth.argmax()))
            is_open[picked[-1]] = False
        return picked


def _drops(system: Equation, kept: np.ndarray, first: int, step: float) -> tuple[np.ndarray, ...]:
    """Return the drop by each parameter from `first` on beside those `kept`, and its significance.

    A candidate's pull is the part of V − Mθ̇ along what it adds to the kept directions.
    """
    assert system.deviations is not None
    count = len(system.vector)
    directions, velocity = np.eye(count)[first:], np.zeros(count)
    if len(kept):
        inversion = Inversion(system.restricted(kept), step)
        velocity[kept] = inversion.velocity
        directions[:, kept] -= system.matrix[first:, kept] @ inversion.inverse
    matrices, vectors = system.deviations
    projections = directions @ (system.vector - system.matrix @ velocity)
    errors = np.sqrt(np.mean(((vectors - matrices @ velocity) @ directions.T) ** 2, axis=0))
    norms = ((directions @ system.matrix) * directions).sum(axis=1)
    doubts = np.sqrt(np.mean(((directions @ matrices) * directions).sum(axis=2) ** 2, axis=0))
    drops = projections**2 / (np.maximum(norms, 0) + _SIGMAS * doubts + 1e-12)
    return drops, np.abs(projections) / (errors + 1e-12)


class _Pooled:
    """This measures a problem with `trials` more parameters, and then leaves those out."""

    def __init__(self, inner: Evaluator, trials: int) -> None:
        self._inner, self._trials = inner, trials
        self.latest: tuple[np.ndarray | None, Equation | None] = (None, None)

    def joint(self, values: np.ndarray, time: float) -> Equation:
        """Return the equation with the trials.

        `latest` keeps it, with the values that it was at.
        """
        system = self._inner.equation(padded(values, self._trials), time).dense()
        self.latest = values, system
        return system

    def equation(self, values: np.ndarray, time: float) -> Equation:
        return self.joint(values, time).restricted(np.arange(len(values)))

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        return self._inner.observe(padded(values, self._trials), time, observables, squared_speed)
