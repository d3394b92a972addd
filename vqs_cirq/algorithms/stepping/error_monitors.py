"""These monitors add up how far each step leaves the true dynamics, from the run's own data.

For any path θ(t), the state leaves the true dynamics no faster than the root of the residual that
has the path's own slope in place of θ̇. So one integral covers the ansatz, solver and integrator.

The bound ‖ψ − φ‖ ≤ ∫ √residual dt is that of Zoufal, Sutter and Woerner, arXiv 2108.00022.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from vqs_cirq.algorithms.stepping.integrators.base import TrialStep
from vqs_cirq.algorithms.stepping.output import ErrorBudget, Residual
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField

# A residual is a difference of numbers as large as the squared speed, and loses this share of it.
_ROUNDING = 1e-14
# A measured residual is taken this many standard errors high.
RESIDUAL_SIGMAS = 3
# Between two points of the path, no site or gate turns further than this, in radians.
_LARGEST_TURN = 0.5
# A piece is halved while its ends differ by this share, unless that adds less than this length.
_SLACK_SHARE, _SLACK = 0.25, 1e-4
# Halvings of half a step, apart from those that a pulse needs.
_DEEPEST, _DRIVEN_DEPTH = 4, 2


def _speed(residual: Residual) -> float:
    """Return an upper bound on the speed at which the state leaves the true dynamics."""
    doubt = RESIDUAL_SIGMAS * residual.error + _ROUNDING * abs(residual.squared_speed)
    return math.sqrt(max(residual.value, 0) + doubt) / residual.norm


class PathMonitor:
    """This looks along a smooth path through each step, which needs evaluations to be free."""

    def __init__(self, field: VectorField) -> None:
        self._field = field

    def add(
        self, error_budget: ErrorBudget, here: PathPoint, step: TrialStep, at_output: bool
    ) -> None:
        """Take one step into the error budget."""
        field, there = self._field, step.point
        first, last = field.residual(here), field.residual(there, at_output)
        path = _Path(here, step)
        middle = (here.time + there.time) / 2
        inner = sorted({middle, *field.time_scale.envelopes.jumps(here.time, there.time)})
        speeds, length = (_speed(first), _speed(last)), there.time - here.time
        points = [(here.time, speeds[0]), *(self._point(path, t) for t in inner)]
        points.append((there.time, speeds[1]))
        bound = sum(self._integral(path, a, b, 0) for a, b in itertools.pairwise(points))
        # The method's own estimate guards against what the few points of the path may miss.
        bound = max(bound, math.hypot(length * min(speeds), step.error / last.norm))
        error_budget.bound += bound
        error_budget.step += max(bound - length * max(speeds), 0)
        error_budget.add_residuals(first, last, length)

    def _point(self, path: _Path, time: float) -> tuple[float, float]:
        return time, _speed(self._field.residual_along(time, *path(time)))

    def _integral(
        self, path: _Path, start: tuple[float, float], end: tuple[float, float], depth: int
    ) -> float:
        """Integrate by the larger end of each piece, so that the sum errs on the safe side."""
        field, (first, last), speeds = self._field, (start[0], end[0]), (start[1], end[1])
        length, gap = last - first, abs(speeds[0] - speeds[1])
        values = path(first)[0]
        turned = np.abs((path(last)[0] - values) * field.scales(values)).max()
        is_coarse = max(turned, length * field.time_scale.rate(first)) > _LARGEST_TURN
        is_slack = gap > _SLACK_SHARE * max(speeds) and gap * length > _SLACK
        # Under a drive that bends, the residual can peak between the ends.
        if depth < _DRIVEN_DEPTH:
            is_slack |= field.time_scale.envelopes.unseen_angle(first, last, 1) > _SLACK
        is_done = depth >= _DEEPEST or not (is_coarse or is_slack)
        if is_done and field.time_scale.envelopes.are_resolved(first, last):
            return length * max(speeds)
        middle = self._point(path, (first + last) / 2)
        halves = (start, middle), (middle, end)
        return sum(self._integral(path, *half, depth + 1) for half in halves)


class _Path:
    """This cubic has the values and slopes of a step's ends, and meets its middle if known."""

    def __init__(self, here: PathPoint, step: TrialStep) -> None:
        there = step.point
        self._start, self._length = here.time, there.time - here.time
        chord = there.values - here.values
        first, last = self._length * here.velocity, self._length * there.velocity
        cubic_middle = here.values + chord / 2 + (first - last) / 8
        # The bend is 16x²(1 − x)², which is 1 in the middle and leaves both ends alone.
        bend = 16 * (0 * chord if step.middle is None else step.middle - cubic_middle)
        square, cube = 3 * chord - 2 * first - last + bend, first + last - 2 * chord - 2 * bend
        self._coefficients = np.array([here.values, first, square, cube, bend])

    def __call__(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return θ and its slope."""
        powers = ((time - self._start) / self._length) ** np.arange(5)
        slope = (np.arange(1, 5) * powers[:-1]) @ self._coefficients[1:] / self._length
        return powers @ self._coefficients, slope


class PointMonitor:
    """This trusts the integrator's own estimate, for a backend whose evaluations cost shots.

    The residual needs circuits of its own. It is measured at the output times, and between them
    as often as `checks_per_angle` says, or at every step under a drive.
    """

    checks_per_angle = 1 / _LARGEST_TURN

    def __init__(self, field: VectorField) -> None:
        self._field = field
        self._checked: PathPoint | None = None

    def is_due(self, here: PathPoint, time: float, is_unpaid: bool = False) -> bool:
        """Tell whether a step from here to this time ends in a check of the residual."""
        scale, length = self._field.time_scale, time - (self._checked or here).time
        is_far = length * scale.rate(time) * self.checks_per_angle >= 1
        is_wanted = scale.envelopes.vary or (is_far and not is_unpaid)
        return self._field.context.residuals and is_wanted

    def add(
        self, error_budget: ErrorBudget, here: PathPoint, step: TrialStep, at_output: bool
    ) -> None:
        """Take one step into the error budget."""
        field, there = self._field, step.point
        error_budget.step += step.excess
        error_budget.unpaid_steps += step.is_unpaid
        if not field.context.residuals:
            return
        error_budget.bound += step.error
        checked = self._checked = self._checked or here
        first = field.residual(checked)  # Now, since the ansatz may grow before the next check.
        length = there.time - checked.time
        if at_output or self.is_due(here, there.time, step.is_unpaid):
            last = field.residual(there, at_output)
            error_budget.bound += length * max(_speed(first), _speed(last))
            error_budget.add_residuals(first, last, length)
            self._checked = None
