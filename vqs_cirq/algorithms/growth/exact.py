"""This is how an ansatz grows on a backend whose evaluations are free."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np
import scipy.sparse

from vqs_cirq.algorithms.growth.choice import Candidates, greedy, removable
from vqs_cirq.algorithms.growth.environment import SMALL_ANGLE
from vqs_cirq.algorithms.growth.growing import GrowingAnsatz, padded
from vqs_cirq.algorithms.stepping.events import Rejection
from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Evaluator, Observables
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support.errors import InputWarning, warn
from vqs_cirq.symbolic.problem import Problem

# In radians. The residual cannot rise and fall again unseen within so short a step.
_LONGEST_TURN = 0.25
# Rotations are chosen where the residual is at most this many times the threshold.
_OVERSHOOT = 2
# A step is cut to no less than this share of the longest, so that cutting ends.
_SHORTEST = 1e-6
# A rotation must remove this share of the residual to be worth its gates.
_LEAST_DROP = 0.01
# Candidates are weighed in batches of at least this many, so that no matrix joins all of them.
_BATCH = 256
# A candidate whose entry of M is below this does nothing at first order.
_SILENT = SMALL_ANGLE**2
# A cone up to this wide is quick to simulate. A wider limit offers more candidates, slowly.
_NARROW = 10
# From a cone this wide on, steps soon take minutes, unless the whole system is this small.
_SLOW_CONE, _SLOW_SYSTEM = 12, 20
_SLOW = (
    "The ansatz's light cones span {} qubits, and each further one doubles the time of a step. For "
    "a deep state of so many qubits, use evolve_compressed."
)
# Dropping may move the state by this share of what the threshold allows in an output interval.
# More gives shorter circuits, and a larger error.
_DROP_LENGTH = 0.25


class ExactGrowth(GrowingAnsatz):
    """A step that ends above the threshold is taken again, with the rotations that it lacked."""

    # The ends of the last step that was taken again, and the residual at which it had ended.
    _retried = (math.nan, math.nan), math.inf
    _has_warned = False

    def _evaluator_of(self, problem: Problem) -> Evaluator | None:
        kept = {k: s for k, s in enumerate(self._axes) if k not in self._dropped}
        self._live = np.append(np.arange(self._first), [self._first + k for k in kept]).astype(int)
        if not self._dropped:
            self._live_problem = problem
            return self.field.session.evaluator(problem) if problem.ansatz.names else None
        self._live_problem = self._start.extended(self._named(kept))
        evaluator = self.field.session.evaluator(self._live_problem)
        return _Scattered(evaluator, self._live, len(problem.ansatz.names))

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
        if not len(values):
            # Even a state that stands still needs one parameter to have an equation.
            first = self._picked(time, values, self._candidates(), self._threshold(time))
            point = self._grown(time, values, first or {self._growth.pool[0]: 0.0})
        else:
            point = self.field.point(time, values)
        picked = self._needed(point) if len(values) else self._against_amplification(point)
        return self._grown(time, point.values, picked) if picked else point

    def rejection(self, here: PathPoint, there: PathPoint) -> Rejection | None:
        if not self._is_behind(there):
            return None
        threshold, length = self._threshold(there.time), there.time - here.time
        before, after = (max(self.field.residual(point).value, 0) for point in (here, there))
        is_far = after > _OVERSHOOT * threshold >= _OVERSHOOT * before
        may_shorten = length > _SHORTEST * self.field.time_scale.longest_step
        if is_far and self.field.context.is_adaptive and may_shorten:
            # Rotations chosen so far ahead would be the wrong ones for the time between.
            aim = math.sqrt((1 + _OVERSHOOT) / 2 * threshold)
            share = (aim - math.sqrt(before)) / (math.sqrt(after) - math.sqrt(before))
            return Rejection(here, here.time + length * share)
        # If the last rotations did nothing for this very step, further ones would not either.
        step, earlier = self._retried
        if step == (here.time, there.time) and after > (1 - _LEAST_DROP) * earlier:
            return None
        self._retried = (here.time, there.time), after
        picked = self._needed(there)
        if not picked:
            return None
        grown = self._grown(here.time, here.values, picked)
        # A tangent at a small angle grows with that angle, so it is longest at the step's end.
        moved = grown.length(grown.values - padded(here.values, len(picked)))
        return Rejection(grown, there.time, moved)

    def _is_behind(self, point: PathPoint) -> bool:
        return bool(self.room) and self.field.residual(point).value > self._strictest(point)

    def _amplifications(self, point: PathPoint) -> dict[int, float]:
        """Return the factor by which imaginary time will multiply an error, for each weak flip."""
        weak_flips = self.field.context.weak_flips
        if not weak_flips.masks:
            return {}
        self.field.residual(point)
        assert point.flip_rates is not None
        left = self.field.time_scale.duration - point.time
        return weak_flips.amplifications(point.flip_rates, left)

    def _strictest(self, point: PathPoint) -> float:
        """Return the threshold for the direction in which an error will grow most."""
        growth = max(self._amplifications(point).values(), default=1)
        return self._threshold(point.time) / growth**2

    def _needed(self, point: PathPoint) -> dict[Axis, float]:
        threshold, picked = self._threshold(point.time), {}
        if self.room and self.field.residual(point).value > threshold:
            picked = self._picked(point.time, point.values, self._candidates(), threshold)
        picked |= self._against_amplification(point)
        return dict(itertools.islice(picked.items(), self.room))

    def _against_amplification(self, point: PathPoint) -> dict[Axis, float]:
        """Choose among the rotations along a direction that grows, by what it will have become."""
        masks = self._amplifications(point)
        if not masks or not self._is_behind(point):
            return {}
        along = {axis: price for axis, price in self._candidates().items() if axis.flips_any(masks)}
        threshold = self._strictest(point)
        return self._picked(point.time, point.values, along, threshold) if along else {}

    def _grown(self, time: float, values: np.ndarray, picked: dict[Axis, float]) -> PathPoint:
        self._append(list(picked))
        return self.field.point(time, np.append(values, list(picked.values())))

    def _picked(
        self, time: float, values: np.ndarray, prices: dict[Axis, float], threshold: float
    ) -> dict[Axis, float]:
        """Choose the axes to add, of those with these prices, each with its first angle."""
        axes, silent = list(prices), []
        batch = max(_BATCH, len(self._live))
        if len(axes) > batch or self.field.problem.is_mixed:
            parts = (axes[k : k + batch] for k in range(0, len(axes), batch))
            systems = [self._system(time, values, [], part)[0] for part in parts]
            drops = np.concatenate([Candidates.of(own, len(self._live)).drops for own in systems])
            norms = np.concatenate([own.matrix.diagonal()[len(self._live) :] for own in systems])
            silent = _mixing(self.field.problem, itertools.compress(axes, norms < _SILENT))
            worth = np.where(norms < _SILENT, 0, drops / list(prices.values()))
            best = np.sort(np.argsort(-worth, kind="stable")[:batch])
            axes = [axes[k] for k in best if worth[k] > 0]
        system, squared_speed = self._system(time, values, silent, axes)

        def least_drop(dropped: float) -> float:
            if squared_speed - dropped <= threshold:
                return math.inf
            return min(_LEAST_DROP * (squared_speed - dropped), threshold / len(self._growth.pool))

        offered = {axis: prices[axis] for axis in [*silent, *axes]}
        picked = greedy(Candidates.of(system, len(self._live)), offered, least_drop, len(silent))
        return {axis: SMALL_ANGLE * (axis in silent) for axis in picked[: self.room]}

    def _candidates(self) -> dict[Axis, float]:
        """Price the candidates whose cones are hardly wider than the equation's own."""
        problem, axes = self._live_problem, list(self._growth.pool)
        program, prices = problem.program, self._growth.prices(axes, self._live_axes)
        if problem.is_mixed or program.width <= _NARROW:
            return dict(zip(axes, prices, strict=True))

        own = _widest_cone(problem)
        if self.is_slow and not self._has_warned:
            self._has_warned = bool(warn(_SLOW.format(own), InputWarning))
        widths = np.array([_cone_width(problem, axis.strings) for axis in axes])
        near = np.flatnonzero(widths <= max(own + 1, _NARROW, widths.min()))
        return {axes[k]: prices[k] for k in near}

    def _system(
        self, time: float, values: np.ndarray, silent: list[Axis], axes: list[Axis]
    ) -> tuple[Equation, float]:
        """Return the system with `silent` at a small angle and `axes` on trial, and ‖dψ/dt‖²."""
        problem, live = self._live_problem, self._live
        if silent:
            problem = problem.extended(self._named(dict(enumerate(silent, len(self._axes)))))
        point = padded(np.append(values[live], [SMALL_ANGLE] * len(silent)), len(axes))
        if not len(point):
            return Equation.exact(np.zeros((0, 0)), np.zeros(0)), 0.0
        evaluator = self.field.session.evaluator(self._growth.with_pool(problem, axes))
        scales = np.append(self.field.scales(values)[live], np.ones(len(point) - len(live)))
        system = dataclasses.replace(evaluator.equation(point, time), scales=scales)
        return system.in_angles()[0], evaluator.observe(point, time, {}, True).squared_speed

    def after(
        self, here: PathPoint, point: PathPoint, error_budget: ErrorBudget, at_output: bool
    ) -> PathPoint:
        """At an output time, drop the rotations that neither turn the state nor move it."""
        if not at_output or point.equation is None or len(self._live) < 2:
            return point
        threshold, live = self._strictest(point), self._live
        scales = self.field.scales(point.values)
        allowed = _DROP_LENGTH * math.sqrt(threshold) * self.field.time_scale.longest_step
        loss = threshold - self.field.residual(point, True).value
        system, angles = point.equation.restricted(live).in_angles()[0], point.values * scales
        spare, turns = removable(system, angles[live], self._first, allowed / 2, loss)
        if not spare or len(spare) == len(live):
            return point
        values = point.values.copy()
        values[live] += turns / scales[live]
        values[live[spare]] = 0
        change, moved = values - point.values, self.field.point(point.time, values)
        # The lengths at both ends together cover how M changes over so small a move.
        length = point.length(change) + moved.length(change)
        if length > allowed:
            return point
        error_budget.bound += length
        return self._without((live[spare] - self._first).tolist(), point.time, values)

    def _without(self, spare: list[int], time: float, values: np.ndarray) -> PathPoint:
        """Drop these rotations. One that no output time has seen leaves no trace."""
        unseen = [k for k in spare if k >= self._recorded]
        self._dropped |= set(spare) - set(unseen)
        self._axes = [axis for k, axis in enumerate(self._axes) if k not in unseen]
        self._adopt(self._whole())
        return self.field.point(time, np.delete(values, [self._first + k for k in unseen]))


def _cone_width(problem: Problem, strings: Iterable[Pauli]) -> int:
    program = problem.program
    cones = (program.cones.cone(string, len(program.gates)).wires for string in strings)
    return functools.reduce(int.__or__, cones).bit_count()


def _widest_cone(problem: Problem) -> int:
    return max((_cone_width(problem, [term]) for term in problem.hamiltonian.paulis), default=0)


def _mixing(problem: Problem, silent: Iterable[Axis]) -> list[Axis]:
    """Keep one axis for each part P on the system, of those that leave ρ alone at first order.

    One that also acts on the environment moves ρ along PρP − ρ, by the square of its angle.
    """
    system = (1 << len(problem.system)) - 1
    joint = [s for s in silent if s.support & system and s.support & ~system]
    by_part = {tuple((x & system, z & system) for x, z in s.strings): s for s in reversed(joint)}
    return list(by_part.values())


@dataclasses.dataclass(frozen=True)
class _Scattered:
    """This evaluates the `live` parameters, among `count`. The others get rows of zeros."""

    inner: Evaluator
    live: np.ndarray
    count: int

    def equation(self, values: np.ndarray, time: float) -> Equation:
        system, live = self.inner.equation(values[self.live], time), self.live
        entries = (np.ones(len(live)), (live, np.arange(len(live))))
        spread = scipy.sparse.csr_array(entries, shape=(self.count, len(live)))
        matrix = spread @ (spread @ system.matrix).T
        matrix = matrix.tocsr() if system.is_sparse else matrix
        return Equation.exact(matrix, spread @ system.vector)

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        return self.inner.observe(values[self.live], time, observables, squared_speed)
