"""AVQDS (Yao et al., arXiv 2011.00622) on a sampler, where each gain has a standard error.

A candidate's gradient gₖ is the part of V − Mθ̇ along the direction that it adds to the circuit's
tangents. It would lower McLachlan's distance by gₖ²/Mₖₖ. That counts only if gₖ differs from zero
by more than shot noise would explain. The significance test is this package's addition.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.growth.growing import GrowingAnsatz, pad_with_zeros
from vqs_cirq.algorithms.growth.picker import Gains, Picker
from vqs_cirq.algorithms.growth.pool import Pool
from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Evaluator, Observables
from vqs_cirq.backend.regularised import Inversion
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.problem import Problem

# A candidate's gradient must exceed this many of its standard errors. With three, a quarter fewer
# rotations are added, but each comes so late that the state lags. The ablations measure this and
# the next two constants on the workload "measured growth".
_SIGMAS = 2.0
# The same for a pair. A judgement: there are many more pairs, and each has two gradients to choose
# from, so chance goes further.
_PAIR_SIGMAS = 3.0
# Two candidates count as different if this share of the one's M lies outside the other's direction.
# A judgement: with less, noise in M promises large gains from two that are nearly the same.
_APART = 0.05
# What rounding may leave of an entry of M, or of a gradient as a share of the largest entry of V.
_ROUNDING = 1e-12


class MeasuredGrowth(GrowingAnsatz):
    """Growth on a sampler. Each evaluation has the pool's rows too, so growing takes no other."""

    # What M hides, a new rotation will supply, so there is no need to chase it through the noise.
    caution = 4.0

    def _evaluator_of(self, problem: Problem) -> Evaluator:
        inner = self.field.session.evaluator(self._growth.with_pool(problem))
        self._with_trials = _EvaluatorWithTrials(inner, len(self._growth.pool))
        return self._with_trials

    def restore(self, state: Any) -> None:
        # Those that the exact backend dropped before a hand-over are at 0, and may turn again.
        super().restore(state | {"dropped": []})

    def start(self, time: float, values: np.ndarray) -> PathPoint:
        joint = self._with_trials.joint(values, time)
        picked = self._pick(joint, time)
        if not picked and not len(values):
            # Even a state that stands still needs one parameter to have an equation.
            picked = [0]
        return self._grow(time, values, joint, picked)

    def after(
        self, here: PathPoint, point: PathPoint, error_budget: ErrorBudget, at_output: bool
    ) -> PathPoint:
        """Add the rotations that this point's measurement asks for."""
        measured_values, joint = self._with_trials.latest
        if point.is_extrapolated or measured_values is not point.values or joint is None:
            return point
        picked = self._pick(joint, point.time)
        if not picked:
            return point
        grown = self._grow(point.time, point.values, joint, picked)
        return dataclasses.replace(grown, residual=point.residual, seen=point.seen)

    def _grow(
        self, time: float, values: np.ndarray, joint: Equation, picked: list[int]
    ) -> PathPoint:
        """Append the pool's rotations at these places, and solve with their trial rows."""
        if picked:
            self._append([self._growth.pool[place] for place in picked])
        system = joint.restricted(_rows_with(len(values), picked))
        return self.field.solved_point(time, pad_with_zeros(values, len(picked)), system)

    def _pick(self, joint: Equation, time: float) -> list[int]:
        """Return the places in the pool of the rotations whose measured gain is significant."""
        problem = self.field.problem
        pool = self._growth.pool.after(self._live_axes)
        # However small a weak flip's gain is, imaginary time may blow up what it leaves.
        is_weak = [axis.flips_any(self.field.context.weak_flips.masks) for axis in pool]
        picker = Picker(
            most=self.room,
            least_gain=np.where(is_weak, 0, self._threshold(time) / len(pool)),
            sigmas=_SIGMAS,
            tries_pairs=True,
            pair_sigmas=_PAIR_SIGMAS,
            excluded=_repeats_last_rotation(pool, problem.program),
            tie=0,
        )
        candidates = _MeasuredCandidates(
            system=joint.dense().in_angles()[0],
            first=len(problem.ansatz.names),
            step=self.field.step_length(time),
        )
        return picker.pick(pool, candidates)


def _rows_with(first: int, picked: Sequence[int]) -> np.ndarray:
    """Return the rows of the `first` parameters, and of the trials at these places in the pool."""
    trials = [first + place for place in picked]
    return np.array([*range(first), *trials], int)


def _repeats_last_rotation(pool: Pool, program: Program) -> np.ndarray:
    """Return a mask of the rotations that the circuit ends with, which would split an angle."""
    present = set(map(program.cones.cone, program.paulis, program.generators))
    end = len(program.gates)
    repeats = [
        all(program.cones.cone(string, end) in present for string in axis.strings) for axis in pool
    ]
    return np.array(repeats)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _MeasuredCandidates:
    """The `GainModel` of a measured system, whose rows from `first` on are the pool's.

    Attributes:
        step: The length of a step, on which the regulariser depends.
        taken: The places in the pool of the rotations that have been picked.
    """

    system: Equation
    first: int
    step: float
    taken: tuple[int, ...] = ()

    @functools.cached_property
    def _gradients(self) -> _Gradients:
        active = _rows_with(self.first, self.taken)
        return _Gradients.of(self.system, active, self.first, self.step)

    def single_gains(self) -> Gains:
        return self._gradients.single_gains()

    def pair_gains(self) -> Gains:
        return self._gradients.pair_gains()

    def after(self, taken: int) -> _MeasuredCandidates:
        return dataclasses.replace(self, taken=(*self.taken, taken))


class _Gradients(NamedTuple):
    """For each candidate, the part of V − Mθ̇ along what it adds to the active directions.

    Attributes:
        covariance: That of the errors of the gradients.
        matrix: The candidates' M with the active directions projected out, and its diagonal taken
            at the large end of its error bar.
        rounding: A gradient below this is none, even if no shot disagrees with it.
    """

    values: np.ndarray
    covariance: np.ndarray
    matrix: np.ndarray
    rounding: float = 0.0

    @classmethod
    def of(cls, system: Equation, active: np.ndarray, first: int, step: float) -> _Gradients:
        """Return those of the parameters from `first` on, beside the `active` ones."""
        assert system.deviations is not None
        count = len(system.vector)
        directions = np.eye(count)[first:]
        velocity = np.zeros(count)
        if len(active):
            inversion = Inversion(system.restricted(active), step)
            velocity[active] = inversion.velocity
            directions[:, active] -= system.matrix[first:, active] @ inversion.inverse

        matrix_draws, vector_draws = system.deviations
        gradient_draws = (vector_draws - matrix_draws @ velocity) @ directions.T
        norm_draws = ((directions @ matrix_draws) * directions).sum(axis=2)
        norm_errors = np.sqrt(np.mean(norm_draws**2, axis=0))
        matrix = directions @ system.matrix @ directions.T
        np.fill_diagonal(matrix, matrix.diagonal().clip(0) + _SIGMAS * norm_errors + _ROUNDING)
        return cls(
            values=directions @ (system.vector - system.matrix @ velocity),
            covariance=gradient_draws.T @ gradient_draws / len(gradient_draws),
            matrix=matrix,
            rounding=_ROUNDING * np.abs(system.vector).max(initial=0),
        )

    def single_gains(self) -> Gains:
        """Return the fall of the residual by each candidate, which is as sure as its gradient."""
        return Gains(
            values=self.values**2 / self.matrix.diagonal(),
            signals=self.values,
            variances=self.covariance.diagonal(),
            floor=self.rounding**2,
        )

    def pair_gains(self) -> Gains:
        """Return the fall by each two: the gradient along their joint θ̇, with its variance."""
        norms = self.matrix.diagonal()
        variances = self.covariance.diagonal()
        determinants = np.outer(norms, norms) - self.matrix**2
        is_apart = determinants > _APART * np.outer(norms, norms)
        # Entry (j, k) is the θ̇ of j in the pair of j and k.
        rates = np.outer(self.values, norms) - self.matrix * self.values
        rates *= np.divide(1, determinants, out=np.zeros_like(determinants), where=is_apart)
        half_drops = rates * self.values[:, None]
        half_variances = rates**2 * variances[:, None] + rates * rates.T * self.covariance
        drops = half_drops + half_drops.T
        return Gains(
            values=drops,
            signals=drops,
            variances=half_variances + half_variances.T,
            floor=self.rounding**4,
        )


class _EvaluatorWithTrials:
    """An evaluator that measures `trials` more parameters at 0, and then leaves those out."""

    def __init__(self, inner: Evaluator, trials: int) -> None:
        self._inner = inner
        self._trials = trials
        self.latest: tuple[np.ndarray | None, Equation | None] = (None, None)

    def joint(self, values: np.ndarray, time: float) -> Equation:
        """Return the equation with the trials. `latest` keeps it, with its values."""
        system = self._inner.equation(pad_with_zeros(values, self._trials), time).dense()
        self.latest = values, system
        return system

    def equation(self, values: np.ndarray, time: float) -> Equation:
        return self.joint(values, time).restricted(np.arange(len(values)))

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        all_values = pad_with_zeros(values, self._trials)
        return self._inner.observe(all_values, time, observables, squared_speed)
