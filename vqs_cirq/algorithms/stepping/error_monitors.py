"""A posteriori error bounds: how far each step leaves the true dynamics, from the run's data.

For any path θ(t), the state leaves the true dynamics no faster than the root of the residual that
has the path's own slope in place of θ̇. So one integral covers the ansatz, solver and integrator.

The bound ‖ψ − φ‖ ≤ ∫ √residual dt is that of Zoufal, Sutter and Woerner, arXiv 2108.00022.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.stepping.integrators.base import TrialStep
from vqs_cirq.algorithms.stepping.output import ErrorBudget, Residual
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField

# A residual is a difference of numbers as large as the squared speed, and loses this share of it.
_ROUNDING = 1e-14
# A measured residual is taken this many standard errors high. A judgement: the usual margin.
RESIDUAL_SIGMAS = 3
# Between two samples of the path, no site or gate turns further than this, in radians. A judgement:
# less costs more evaluations, and more may miss a peak of the residual.
_LARGEST_TURN = 0.5
# A piece of the path is halved while the speeds at its ends differ by more than this share. A
# judgement: a lower share tightens the bound, for more evaluations.
_SLACK_SHARE = 0.25
# It is left whole if that difference adds less than this length to the bound. A judgement likewise.
_SLACK = 1e-4
# The most halvings of half a step, apart from those that a pulse needs. Checked by the ablation
# "warnings", as is the next.
_DEEPEST = 4
# The most of those halvings that are made only because a drive bends.
_DRIVEN_DEPTH = 2


def _error_speed(residual: Residual) -> float:
    """Return an upper bound on the speed at which the state leaves the true dynamics."""
    margin = RESIDUAL_SIGMAS * residual.error + _ROUNDING * abs(residual.squared_speed)
    return math.sqrt(max(residual.value, 0) + margin) / residual.norm


class _Sample(NamedTuple):
    """The `_error_speed` at one time of a path."""

    time: float
    speed: float


class PathMonitor:
    """The bound along a smooth path through each step, for a backend whose evaluations are free."""

    def __init__(self, field: VectorField) -> None:
        self._field = field

    def add(
        self, error_budget: ErrorBudget, here: PathPoint, step: TrialStep, at_output: bool
    ) -> None:
        """Add one step to the error budget."""
        field = self._field
        there = step.point
        length = there.time - here.time
        first = field.residual(here)
        last = field.residual(there, at_output)
        start = _Sample(here.time, _error_speed(first))
        end = _Sample(there.time, _error_speed(last))

        path = _Path(here, step)
        middle = (here.time + there.time) / 2
        inner_times = sorted({middle, *field.time_scale.envelopes.jumps(here.time, there.time)})
        samples = [start, *(self._sample(path, time) for time in inner_times), end]
        bound = sum(
            self._integrate(path, earlier, later, depth=0)
            for earlier, later in itertools.pairwise(samples)
        )
        # The integrator's estimate guards against what the few samples of the path may miss.
        estimate = math.hypot(length * min(start.speed, end.speed), step.error / last.norm)
        bound = max(bound, estimate)

        error_budget.bound += bound
        error_budget.step += max(bound - length * max(start.speed, end.speed), 0)
        error_budget.add_residuals(first, last, length)

    def _sample(self, path: _Path, time: float) -> _Sample:
        values, slope = path(time)
        return _Sample(time, _error_speed(self._field.residual_along(time, values, slope)))

    def _integrate(self, path: _Path, start: _Sample, end: _Sample, depth: int) -> float:
        """Integrate by the larger end of each piece, so that the sum errs on the safe side."""
        if not self._needs_halving(path, start, end, depth):
            return (end.time - start.time) * max(start.speed, end.speed)
        middle = self._sample(path, (start.time + end.time) / 2)
        first_half = self._integrate(path, start, middle, depth + 1)
        second_half = self._integrate(path, middle, end, depth + 1)
        return first_half + second_half

    def _needs_halving(self, path: _Path, start: _Sample, end: _Sample, depth: int) -> bool:
        """Return whether the two ends of a piece may say too little of what lies between them."""
        scale = self._field.time_scale
        length = end.time - start.time
        first_values, _ = path(start.time)
        last_values, _ = path(end.time)
        gate_turn = np.abs((last_values - first_values) * self._field.scales(first_values)).max()
        site_turn = length * scale.rate(start.time)
        is_coarse = max(gate_turn, site_turn) > _LARGEST_TURN

        gap = abs(start.speed - end.speed)
        is_slack = gap > _SLACK_SHARE * max(start.speed, end.speed) and gap * length > _SLACK
        # Under a drive that bends, the residual can peak between the ends.
        if depth < _DRIVEN_DEPTH:
            is_slack |= scale.envelopes.unseen_angle(start.time, end.time, degree=1) > _SLACK

        if depth < _DEEPEST and (is_coarse or is_slack):
            return True
        return not scale.envelopes.are_resolved(start.time, end.time)


class _Path:
    """The cubic Hermite interpolant of a step, bent to meet the step's middle if that is known."""

    def __init__(self, here: PathPoint, step: TrialStep) -> None:
        there = step.point
        self._start = here.time
        self._length = there.time - here.time
        chord = there.values - here.values
        first = self._length * here.velocity
        last = self._length * there.velocity
        cubic_middle = here.values + chord / 2 + (first - last) / 8
        # The bend is 16x²(1 − x)², which is 1 in the middle and leaves both ends alone.
        bend = np.zeros_like(chord) if step.middle is None else 16 * (step.middle - cubic_middle)
        square = 3 * chord - 2 * first - last + bend
        cube = first + last - 2 * chord - 2 * bend
        self._coefficients = np.array([here.values, first, square, cube, bend])

    def __call__(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return θ and its slope."""
        powers = ((time - self._start) / self._length) ** np.arange(5)
        slope = (np.arange(1, 5) * powers[:-1]) @ self._coefficients[1:] / self._length
        return powers @ self._coefficients, slope


class PointMonitor:
    """The bound from the integrator's error estimate, for a backend whose evaluations cost shots.

    The residual needs circuits of its own. It is measured at the output times, and between them
    as often as `checks_per_angle` says, or at every step under a drive.
    """

    checks_per_angle = 1 / _LARGEST_TURN

    def __init__(self, field: VectorField) -> None:
        self._field = field
        # Where the residual was last measured, if steps have been taken since.
        self._last_check: PathPoint | None = None

    def is_due(self, here: PathPoint, time: float, is_unpaid: bool = False) -> bool:
        """Return whether a step from `here` to this time ends in a check of the residual."""
        scale = self._field.time_scale
        length = time - (self._last_check or here).time
        is_far = length * scale.rate(time) * self.checks_per_angle >= 1
        is_wanted = scale.envelopes.vary or (is_far and not is_unpaid)
        return self._field.context.residuals and is_wanted

    def add(
        self, error_budget: ErrorBudget, here: PathPoint, step: TrialStep, at_output: bool
    ) -> None:
        """Add one step to the error budget."""
        field = self._field
        there = step.point
        error_budget.step += step.excess
        if step.is_unpaid:
            error_budget.unpaid_steps += 1
        if not field.context.residuals:
            return

        error_budget.bound += step.error
        if self._last_check is None:
            self._last_check = here
        # Measured at once, since the ansatz may grow before the next check.
        first = field.residual(self._last_check)
        length = there.time - self._last_check.time
        if at_output or self.is_due(here, there.time, step.is_unpaid):
            last = field.residual(there, at_output)
            error_budget.bound += length * max(_error_speed(first), _error_speed(last))
            error_budget.add_residuals(first, last, length)
            self._last_check = None
