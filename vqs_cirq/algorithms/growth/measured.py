"""On a sampler, a fall of the residual counts only if it stands out of its error bar."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.growth.growing import GrowingAnsatz, padded
from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Evaluator, Observables
from vqs_cirq.backend.regularised import Inversion
from vqs_cirq.symbolic.problem import Problem

# A candidate's pull must be this many of its standard errors. With three, a quarter fewer
# rotations are added, but each comes so late that the state lags.
_SIGMAS = 2.0
# There are many more pairs, and each has two pulls to choose from, so chance goes further.
_PAIR_SIGMAS = 3.0
# Two candidates count as different if this share of the one's M lies outside the other's direction.
_APART = 0.05


class MeasuredGrowth(GrowingAnsatz):
    """Each evaluation measures the pool's rows too, so that growing needs no further one."""

    # What M hides, a new rotation will supply, so there is no need to chase it through the noise.
    caution = 4.0

    def _evaluator_of(self, problem: Problem) -> Evaluator:
        inner = self.field.session.evaluator(self._growth.with_pool(problem))
        self._pooled = _Pooled(inner, len(self._growth.pool))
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
        """Pick the largest drop for its price, by ones or else twos, while any is significant."""
        growth, program = self._growth, self.field.problem.program
        old, system = len(self.field.problem.ansatz.names), joint.dense().in_angles()[0]
        prices = growth.prices(growth.pool, self._live_axes)
        # A string that the circuit already ends with would only split one angle in two.
        present = set(map(program.cones.cone, program.paulis, program.generators))
        last = itertools.repeat(len(program.gates))
        cones = (set(map(program.cones.cone, axis.strings, last)) for axis in growth.pool)
        is_open = np.array([not own <= present for own in cones])
        # However small a weak flip's drop is, imaginary time may blow up what it leaves.
        is_weak = [axis.flips_any(self.field.context.weak_flips.masks) for axis in growth.pool]
        least = np.where(is_weak, 0, self._threshold(time) / len(growth.pool))
        picked: list[int] = []
        while len(picked) < self.room:
            kept = np.array([*range(old), *(old + k for k in picked)], int)
            pulls = _Pulls.of(system, kept, old, self.field.step_length(time))
            worth = np.where(is_open, pulls.single_drops(least) / prices, 0)
            if not worth.any() and len(picked) + 2 <= self.room:
                worth = pulls.pair_drops(least) * np.outer(is_open, is_open)
                worth /= np.add.outer(prices, prices)
            if not worth.any():
                break
            picked += map(int, np.unravel_index(worth.argmax(), worth.shape))
            is_open[picked] = False
        return picked


class _Pulls(NamedTuple):
    """A candidate's pull is the part of V − Mθ̇ along what it adds to the kept directions.

    Attributes:
        covariance: That of the errors of the pulls.
        matrix: The candidates' M with the kept directions projected out, and its diagonal taken at
            the large end of its error bar.
        rounding: A pull below this is none, even if no shot disagrees with it.
    """

    values: np.ndarray
    covariance: np.ndarray
    matrix: np.ndarray
    rounding: float = 0.0

    @classmethod
    def of(cls, system: Equation, kept: np.ndarray, first: int, step: float) -> _Pulls:
        """Return those of the parameters from `first` on, beside the `kept` ones."""
        assert system.deviations is not None
        count = len(system.vector)
        directions, velocity = np.eye(count)[first:], np.zeros(count)
        if len(kept):
            inversion = Inversion(system.restricted(kept), step)
            velocity[kept] = inversion.velocity
            directions[:, kept] -= system.matrix[first:, kept] @ inversion.inverse
        matrices, vectors = system.deviations
        errors = (vectors - matrices @ velocity) @ directions.T
        matrix = directions @ system.matrix @ directions.T
        doubts = np.sqrt(np.mean(((directions @ matrices) * directions).sum(axis=2) ** 2, axis=0))
        np.fill_diagonal(matrix, matrix.diagonal().clip(0) + _SIGMAS * doubts + 1e-12)
        values = directions @ (system.vector - system.matrix @ velocity)
        rounding = 1e-12 * np.abs(system.vector).max(initial=0)
        return cls(values, errors.T @ errors / len(errors), matrix, rounding)

    def single_drops(self, least: np.ndarray) -> np.ndarray:
        """Return the fall of the residual by each candidate, where it is significant and enough."""
        drops = self.values**2 / self.matrix.diagonal()
        is_sure = self.values**2 > _SIGMAS**2 * self.covariance.diagonal() + self.rounding**2
        return drops * (is_sure & (drops > least))

    def pair_drops(self, least: np.ndarray) -> np.ndarray:
        """Return the same for each two, such as XX and YY, which alone break a conserved number."""
        norms, variances = self.matrix.diagonal(), self.covariance.diagonal()
        determinants = np.outer(norms, norms) - self.matrix**2
        is_two = determinants > _APART * np.outer(norms, norms)
        # Entry (j, k) is the θ̇ of j in the pair of j and k.
        rates = np.outer(self.values, norms) - self.matrix * self.values
        rates *= is_two / np.where(is_two, determinants, 1)
        halves = rates * self.values[:, None]
        noise = rates**2 * variances[:, None] + rates * rates.T * self.covariance
        drops = halves + halves.T
        is_sure = drops**2 > _PAIR_SIGMAS**2 * (noise + noise.T) + self.rounding**4
        return drops * (is_sure & (drops > np.add.outer(least, least)))


class _Pooled:
    """This measures a problem with `trials` more parameters, and then leaves those out."""

    def __init__(self, inner: Evaluator, trials: int) -> None:
        self._inner, self._trials = inner, trials
        self.latest: tuple[np.ndarray | None, Equation | None] = (None, None)

    def joint(self, values: np.ndarray, time: float) -> Equation:
        """Return the equation with the trials. `latest` keeps it, with its values."""
        system = self._inner.equation(padded(values, self._trials), time).dense()
        self.latest = values, system
        return system

    def equation(self, values: np.ndarray, time: float) -> Equation:
        return self.joint(values, time).restricted(np.arange(len(values)))

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        return self._inner.observe(padded(values, self._trials), time, observables, squared_speed)
