"""AVQDS (Yao et al., arXiv 2011.00622) on a backend whose evaluations are free.

The ansatz grows so that the squared McLachlan distance, or residual,

    L² = θ̇ᵀMθ̇ − 2Vᵀθ̇ + ‖dψ/dt‖²,

stays below a threshold. This package adds two things: a step that ends above the threshold is taken
again with the rotations that it lacked, and rotations that have come to do nothing are dropped.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse

from vqs_cirq.algorithms.growth.environment import SMALL_ANGLE
from vqs_cirq.algorithms.growth.growing import GrowingAnsatz, pad_with_zeros
from vqs_cirq.algorithms.growth.picker import Picker
from vqs_cirq.algorithms.growth.pool import Pool
from vqs_cirq.algorithms.growth.quadratic import Candidates, find_removable
from vqs_cirq.algorithms.stepping.events import Rejection
from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Evaluator, Observables
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support.errors import InputWarning, warn
from vqs_cirq.symbolic.problem import Problem

# The next five constants are judgements, whose effects the ablations measure on the workloads
# "growth" and "wide growth".
# The largest turn of a site in one step, in radians. The residual cannot rise and fall again unseen
# within so short a step.
_LONGEST_TURN = 0.25
# Rotations are chosen where the residual is at most this many times the threshold. More takes fewer
# steps again, and chooses for a later time.
_OVERSHOOT = 2
# A rotation must remove this share of the residual to be worth its gates.
_LEAST_DROP = 0.01
# A rotation on free qubits is preferred while it is worth this share of the best. Less gives a
# shallower circuit with more gates.
_DISJOINT_WORTH = 0.3
# Dropping may move the state by this share of what the threshold allows in an output interval.
# More gives shorter circuits, and a larger error.
_DROP_LENGTH = 0.25

# A step is cut to no less than this share of the longest. It only ensures that cutting ends.
_SHORTEST = 1e-6
# The fewest candidates that are weighed in one batch, so that no matrix joins all of them. A
# judgement: larger batches see more of how candidates overlap, at a cost that grows as the square.
_BATCH = 256
# A candidate whose entry of M is below this does nothing at first order.
_SILENT = SMALL_ANGLE**2
# A light cone of up to so many qubits is quick to simulate. A judgement: a wider limit offers more
# candidates, slowly.
_NARROW = 10
# From a light cone of so many qubits on, steps soon take minutes, and the user is told.
_SLOW_CONE = 12
# Up to so many qubits the whole state is quick to simulate, however wide its cones are. Both of
# these limits are judgements of a user's patience.
_SLOW_SYSTEM = 20

_SLOW = (
    "The ansatz's light cones span {} qubits, and each further one doubles the time of a step. For "
    "a deep state of so many qubits, use evolve_compressed."
)

# Rotations to append, each with its first angle.
_Additions = dict[Axis, float]


class ExactGrowth(GrowingAnsatz):
    """Growth with exact gains. A step that ends above the threshold is taken again, grown."""

    # The ends of the last step that was taken again, and the residual at which it had ended.
    _retried_step = (math.nan, math.nan)
    _retried_residual = math.inf
    _has_warned = False

    def _evaluator_of(self, problem: Problem) -> Evaluator | None:
        live_axes = {k: axis for k, axis in enumerate(self._axes) if k not in self._dropped}
        grown_rows = [self._first + k for k in live_axes]
        self._live = np.append(np.arange(self._first), grown_rows).astype(int)
        if not self._dropped:
            self._live_problem = problem
            return self.field.session.evaluator(problem) if problem.ansatz.names else None
        self._live_problem = self._start.extended(self._named(live_axes))
        evaluator = self.field.session.evaluator(self._live_problem)
        return _LiveEvaluator(evaluator, self._live, len(problem.ansatz.names))

    @property
    def is_slow(self) -> bool:
        problem = self._live_problem
        is_wide = problem.program.width > _SLOW_SYSTEM
        return is_wide and (problem.is_mixed or _widest_cone(problem) >= _SLOW_CONE)

    def longest_step(self, point: PathPoint) -> float:
        if self.field.problem.imaginary and not self.field.time_scale.envelopes.vary:
            return math.inf  # Nothing oscillates, however large the terms of H are.
        rate = self.field.time_scale.rate(point.time)
        return _LONGEST_TURN / rate if rate else math.inf

    def start(self, time: float, values: np.ndarray) -> PathPoint:
        if len(values):
            point = self.field.point(time, values)
            additions = self._pick_needed(point)
        else:
            first = self._pick(time, values, self._candidates(), self._threshold(time))
            # Even a state that stands still needs one parameter to have an equation.
            point = self._grow(time, values, first or {self._growth.pool[0]: 0.0})
            additions = self._pick_against_amplification(point)
        return self._grow(time, point.values, additions) if additions else point

    def rejection(self, here: PathPoint, there: PathPoint) -> Rejection | None:
        if not self._is_behind(there):
            return None
        threshold = self._threshold(there.time)
        length = there.time - here.time
        residual_before = max(self.field.residual(here).value, 0)
        residual_after = max(self.field.residual(there).value, 0)

        is_far = residual_after > _OVERSHOOT * threshold >= _OVERSHOOT * residual_before
        may_shorten = length > _SHORTEST * self.field.time_scale.longest_step
        if is_far and self.field.context.is_adaptive and may_shorten:
            # Rotations chosen so far ahead would be the wrong ones for the time between.
            aim = math.sqrt((1 + _OVERSHOOT) / 2 * threshold)
            distance_before = math.sqrt(residual_before)
            share = (aim - distance_before) / (math.sqrt(residual_after) - distance_before)
            return Rejection(here, here.time + length * share)

        # If the last rotations did nothing for this very step, further ones would not either.
        step = (here.time, there.time)
        has_not_fallen = residual_after > (1 - _LEAST_DROP) * self._retried_residual
        if step == self._retried_step and has_not_fallen:
            return None
        self._retried_step = step
        self._retried_residual = residual_after

        additions = self._pick_needed(there)
        if not additions:
            return None
        grown = self._grow(here.time, here.values, additions)
        # A tangent at a small angle grows with that angle, so it is longest at the step's end.
        moved = grown.length(grown.values - pad_with_zeros(here.values, len(additions)))
        return Rejection(grown, there.time, moved)

    def _is_behind(self, point: PathPoint) -> bool:
        if not self.room:
            return False
        return self.field.residual(point).value > self._strictest_threshold(point)

    def _amplifications(self, point: PathPoint) -> dict[int, float]:
        """Return the factor by which imaginary time will multiply an error, for each weak flip."""
        weak_flips = self.field.context.weak_flips
        if not weak_flips.masks:
            return {}
        self.field.residual(point)  # It measures the rates of the flips too.
        assert point.flip_rates is not None
        time_left = self.field.time_scale.duration - point.time
        return weak_flips.amplifications(point.flip_rates, time_left)

    def _strictest_threshold(self, point: PathPoint) -> float:
        """Return the threshold for the direction in which an error will grow most."""
        amplification = max(self._amplifications(point).values(), default=1)
        return self._threshold(point.time) / amplification**2

    def _pick_needed(self, point: PathPoint) -> _Additions:
        """Pick the rotations that bring the residual below the threshold, while there is room."""
        threshold = self._threshold(point.time)
        additions: _Additions = {}
        if self.room and self.field.residual(point).value > threshold:
            additions = self._pick(point.time, point.values, self._candidates(), threshold)
        additions.update(self._pick_against_amplification(point))
        return dict(itertools.islice(additions.items(), self.room))

    def _pick_against_amplification(self, point: PathPoint) -> _Additions:
        """Pick among the rotations along a direction that grows, by what it will have become."""
        masks = self._amplifications(point)
        if not masks or not self._is_behind(point):
            return {}
        pool = self._candidates()
        along = pool.subset(k for k, axis in enumerate(pool) if axis.flips_any(masks))
        threshold = self._strictest_threshold(point)
        return self._pick(point.time, point.values, along, threshold) if along else {}

    def _grow(self, time: float, values: np.ndarray, additions: _Additions) -> PathPoint:
        self._append(list(additions))
        return self.field.point(time, np.append(values, list(additions.values())))

    def _pick(self, time: float, values: np.ndarray, pool: Pool, threshold: float) -> _Additions:
        """Pick rotations of this pool until the residual is below the threshold, or none helps."""
        offered, mixing_count = self._shortlist(time, values, pool)
        system, squared_speed = self._trial_system(
            time, values, mixing=offered[:mixing_count], trials=offered[mixing_count:]
        )

        def least_drop(candidates: Candidates) -> float:
            residual = squared_speed - candidates.dropped
            if residual <= threshold:
                return math.inf
            return min(_LEAST_DROP * residual, threshold / len(self._growth.pool))

        picker = Picker(least_gain=least_drop, tries_pairs=True, disjoint_share=_DISJOINT_WORTH)
        picked = picker.pick(offered, Candidates.of(system, len(self._live), mixing_count))
        return {
            offered[place]: SMALL_ANGLE if place < mixing_count else 0.0
            for place in picked[: self.room]
        }

    def _shortlist(self, time: float, values: np.ndarray, pool: Pool) -> tuple[Pool, int]:
        """Return the candidates that are worth weighing together, and how many of them mix ρ.

        Those that mix it come first. They do nothing at first order, so are tried at a small angle.
        """
        old = len(self._live)
        batch = max(_BATCH, old)
        if len(pool) <= batch and not self.field.problem.is_mixed:
            return pool, 0
        drops = np.zeros(len(pool))
        norms = np.zeros(len(pool))
        for first in range(0, len(pool), batch):
            part = slice(first, first + batch)
            system, _ = self._trial_system(time, values, mixing=[], trials=pool[part])
            drops[part] = Candidates.of(system, old).drops
            norms[part] = system.matrix.diagonal()[old:]
        is_silent = norms < _SILENT
        mixing = _mixing_places(self.field.problem, pool, np.flatnonzero(is_silent).tolist())
        worth = np.where(is_silent, 0, drops / pool.prices)
        best = np.sort(np.argsort(-worth, kind="stable")[:batch])
        helpful = best[worth[best] > 0].tolist()
        return pool.subset([*mixing, *helpful]), len(mixing)

    def _candidates(self) -> Pool:
        """Return the pool's rotations whose light cones are hardly wider than the equation's."""
        problem = self._live_problem
        pool = self._growth.pool.without_repeats().after(self._live_axes)
        if problem.is_mixed or problem.program.width <= _NARROW:
            return pool

        widest = _widest_cone(problem)
        if self.is_slow and not self._has_warned:
            warn(_SLOW.format(widest), InputWarning)
            self._has_warned = True
        widths = np.array([_cone_width(problem, axis.strings) for axis in pool])
        limit = max(widest + 1, _NARROW, widths.min())
        return pool.subset(np.flatnonzero(widths <= limit).tolist())

    def _trial_system(
        self, time: float, values: np.ndarray, mixing: Sequence[Axis], trials: Sequence[Axis]
    ) -> tuple[Equation, float]:
        """Return the system with `mixing` at a small angle and `trials` at 0, and ‖dψ/dt‖²."""
        problem = self._live_problem
        live = self._live
        if mixing:
            problem = problem.extended(self._named(dict(enumerate(mixing, len(self._axes)))))
        turned_values = np.append(values[live], np.full(len(mixing), SMALL_ANGLE))
        all_values = pad_with_zeros(turned_values, len(trials))
        if not len(all_values):
            return Equation.exact(np.zeros((0, 0)), np.zeros(0)), 0.0

        evaluator = self.field.session.evaluator(self._growth.with_pool(problem, trials))
        scales = np.append(self.field.scales(values)[live], np.ones(len(mixing) + len(trials)))
        system = dataclasses.replace(evaluator.equation(all_values, time), scales=scales)
        observation = evaluator.observe(all_values, time, {}, True)
        return system.in_angles()[0], observation.squared_speed

    def after(
        self, here: PathPoint, point: PathPoint, error_budget: ErrorBudget, at_output: bool
    ) -> PathPoint:
        """At an output time, drop the rotations that neither turn the state nor move it."""
        live = self._live
        if not at_output or point.equation is None or len(live) < 2:
            return point
        threshold = self._strictest_threshold(point)
        scales = self.field.scales(point.values)
        allowed = _DROP_LENGTH * math.sqrt(threshold) * self.field.time_scale.longest_step
        loss = threshold - self.field.residual(point, True).value
        spare, turns = find_removable(
            system=point.equation.restricted(live).in_angles()[0],
            angles=(point.values * scales)[live],
            first=self._first,
            length=allowed / 2,
            loss=loss,
        )
        if not spare or len(spare) == len(live):
            return point

        values = point.values.copy()
        values[live] += turns / scales[live]
        values[live[spare]] = 0
        change = values - point.values
        moved = self.field.point(point.time, values)
        # The lengths at both ends together cover how M changes over so small a move.
        length = point.length(change) + moved.length(change)
        if length > allowed:
            return point
        error_budget.bound += length
        return self._drop((live[spare] - self._first).tolist(), point.time, values)

    def _drop(self, spare: list[int], time: float, values: np.ndarray) -> PathPoint:
        """Drop these grown rotations. One that no output time has recorded leaves no trace."""
        unrecorded = [k for k in spare if k >= self._recorded]
        self._dropped |= set(spare) - set(unrecorded)
        self._axes = [axis for k, axis in enumerate(self._axes) if k not in unrecorded]
        self._adopt(self._whole_problem())
        return self.field.point(time, np.delete(values, [self._first + k for k in unrecorded]))


def _cone_width(problem: Problem, strings: Iterable[Pauli]) -> int:
    """Return the number of qubits in the light cone of these strings at the circuit's end."""
    program = problem.program
    cones = (program.cones.cone(string, len(program.gates)).wires for string in strings)
    return functools.reduce(int.__or__, cones).bit_count()


def _widest_cone(problem: Problem) -> int:
    return max((_cone_width(problem, [term]) for term in problem.hamiltonian.paulis), default=0)


def _mixing_places(problem: Problem, pool: Pool, silent: list[int]) -> list[int]:
    """Keep one rotation for each part P on the system, of those that leave ρ alone at first order.

    One that also acts on the environment moves ρ along PρP − ρ, by the square of its angle.
    """
    system = (1 << len(problem.system)) - 1
    place_of_part = {}
    for place in reversed(silent):
        axis = pool[place]
        if axis.support & system and axis.support & ~system:
            part = tuple((x & system, z & system) for x, z in axis.strings)
            place_of_part[part] = place
    return list(place_of_part.values())


@dataclasses.dataclass(frozen=True)
class _LiveEvaluator:
    """An evaluator of the `live` parameters, among `count`. The others get rows of zeros."""

    inner: Evaluator
    live: np.ndarray
    count: int

    def equation(self, values: np.ndarray, time: float) -> Equation:
        live = self.live
        system = self.inner.equation(values[live], time)
        entries = (np.ones(len(live)), (live, np.arange(len(live))))
        spread = scipy.sparse.csr_array(entries, shape=(self.count, len(live)))
        matrix = spread @ (spread @ system.matrix).T
        matrix = matrix.tocsr() if system.is_sparse else matrix
        return Equation.exact(matrix, spread @ system.vector)

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        return self.inner.observe(values[self.live], time, observables, squared_speed)
