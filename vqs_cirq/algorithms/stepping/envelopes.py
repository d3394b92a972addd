"""The pulses and discontinuities of a problem's drives, found before any step could pass over one.

Each function of time is sampled on a fine grid, which is bisected wherever the function bends.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.dynamics import Superoperator
from vqs_cirq.model.operators.sums import Envelope
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

# The fewest cells of the first grid, which take hundredths of a second. The count is prime, so as
# to beat with no drive.
_FEWEST_CELLS = 16_381
# The most samples of one function. A judgement: they take seconds, and 24 MB.
_MOST_SAMPLES = 1 << 20
# The fewest cells in the longest step that the user allows. A judgement: a pulse that is as wide as
# `max_step` then has several samples.
_CELLS_IN_A_STEP = 8
# A cell is halved while its middle is off the chord by this share of the function's range. A
# judgement: a lower share finds weaker pulses, for more samples.
_ROUGH = 1e-3
# A step is short enough once a quartic through it misses under this share of what varies in it. A
# judgement: a lower share takes more steps under a smooth drive.
_UNSEEN_SHARE = 2e-3
# It is also short enough once the quartic misses under this angle, in radians. A judgement: that is
# a tenth of RK45's default tolerance.
_UNSEEN_ANGLE = 1e-7


class _Misfit(NamedTuple):
    """What a polynomial p misses of a function f over a stretch of time, in radians of the state.

    Attributes:
        missed: ∫|f − p| dt, times the operator's size.
        varied: The range of f there, times the stretch's length and the operator's size.
    """

    missed: float
    varied: float


class _Scan:
    """The samples of one function of time, which are dense where it is rough.

    Attributes:
        strength: The size of the operator that it multiplies.
        jumps: The times just before and after each discontinuity.
    """

    def __init__(self, function: Envelope, strength: float, duration: float, cells: int) -> None:
        self._function = function
        self.strength = strength
        self.jumps: list[float] = []
        grid = np.linspace(0, duration, cells + 1)
        times, values = self._refine(grid, self._sample(grid))
        is_defined = np.isfinite(values)
        self._times = times[is_defined]
        self._values = values[is_defined]

    def _refine(self, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Halve each rough cell until it is smooth. One that cannot be halved holds a jump."""
        # Only a cell beside a visible bend can hide more.
        bends = np.abs(np.diff(values, 2)) > _ROUGH * _range(values)
        rough = np.flatnonzero(np.append(bends, True) | np.append(True, bends))
        while len(rough) and len(times) < _MOST_SAMPLES:
            middles = (times[rough] + times[rough + 1]) / 2
            can_split = (times[rough] < middles) & (middles < times[rough + 1])
            jump_cells = rough[~can_split]
            self.jumps += times[jump_cells].tolist() + times[jump_cells + 1].tolist()
            rough = rough[can_split]
            middles = middles[can_split]

            middle_values = self._sample(middles)
            off_chord = np.abs(middle_values - (values[rough] + values[rough + 1]) / 2)
            times = np.insert(times, rough + 1, middles)
            values = np.insert(values, rough + 1, middle_values)
            # Each insertion has moved the later cells up by one.
            left_halves = rough + np.arange(len(rough))
            left_halves = left_halves[off_chord > _ROUGH * _range(values)]
            rough = np.sort(np.append(left_halves, left_halves + 1))
        return times, values

    def _sample(self, times: np.ndarray) -> np.ndarray:
        """Sample the function. A failure gives NaN, and is an error only if a step needs it."""
        values = np.full(len(times), np.nan, complex)
        for k, time in enumerate(times.tolist()):
            with contextlib.suppress(VqsError):
                values[k] = self._function(time)
        return values

    def misfit(self, start: float, end: float, degree: int) -> _Misfit:
        """Return what a polynomial through evenly spaced points of this stretch misses."""
        first = np.searchsorted(self._times, start, "right")
        last = np.searchsorted(self._times, end)
        if first >= last:
            return _Misfit(missed=0.0, varied=0.0)
        nodes = np.linspace(0, 1, degree + 1)
        node_values = self._sample(np.linspace(start, end, degree + 1))
        node_values[np.isnan(node_values)] = self._values[first]
        polynomial = np.linalg.solve(np.vander(nodes), node_values)

        inner_places = (self._times[first:last] - start) / (end - start)
        places = np.concatenate([[0], inner_places, [1]])
        values = np.concatenate([node_values[:1], self._values[first:last], node_values[-1:]])
        area = float(np.trapezoid(np.abs(values - np.polyval(polynomial, places)), places))
        weight = self.strength * (end - start)
        return _Misfit(missed=weight * area, varied=weight * _range(values))


def _range(values: np.ndarray) -> float:
    """Return the diagonal of the box that holds the finite ones of these complex values."""
    finite = values[np.isfinite(values)]
    return float(np.hypot(np.ptp(finite.real), np.ptp(finite.imag))) if len(finite) else 0.0


def _functions_of_time(problem: Problem) -> Iterator[tuple[Envelope, float]]:
    """Yield each function of time, with the size of what it multiplies."""
    for operator in problem.dynamics.operators():
        wired = operator.wired(problem.system)
        for function, weights in zip(wired.envelopes, wired.weights, strict=True):
            if function:
                yield function, float(np.linalg.norm(weights))
    if isinstance(problem.dynamics, Superoperator):
        for factor, *sides in problem.dynamics.terms:
            sizes = (np.linalg.norm(side.wired(problem.system).weights) for side in sides)
            yield factor, float(math.prod(sizes))


def _scan_drives(problem: Problem, duration: float, longest_step: float) -> list[_Scan]:
    """Return a scan of each function that changes during the run."""
    cells = max(int(_CELLS_IN_A_STEP * duration / longest_step), _FEWEST_CELLS)
    cells = min(cells, _MOST_SAMPLES // 2)
    scans = [
        _Scan(function, strength, duration, cells)
        for function, strength in _functions_of_time(problem)
        if not function.is_constant
    ]
    return [scan for scan in scans if scan.misfit(0, duration, degree=1).varied]


class Envelopes:
    """All of a problem's functions of time. A pulse that falls between two samples stays hidden.

    Attributes:
        vary: Whether any of them changes during the run.
    """

    def __init__(self, problem: Problem, duration: float, longest_step: float) -> None:
        self._scans = _scan_drives(problem, duration, longest_step) if duration else []
        self.vary = bool(self._scans)
        self._jumps = np.unique([time for scan in self._scans for time in scan.jumps])

    def jumps(self, start: float, end: float) -> list[float]:
        """Return the times just before and after each jump, strictly between these two."""
        return self._jumps[(start < self._jumps) & (self._jumps < end)].tolist()

    def unseen_angle(self, start: float, end: float, degree: int) -> float:
        """Return how far the state turns by what `degree` + 1 evenly spaced points do not show."""
        return sum(scan.misfit(start, end, degree).missed for scan in self._scans)

    def are_resolved(self, start: float, end: float) -> bool:
        """Return whether a few points of this stretch show all that happens in it."""
        misfits = (scan.misfit(start, end, degree=4) for scan in self._scans)
        return all(
            misfit.missed <= max(_UNSEEN_SHARE * misfit.varied, _UNSEEN_ANGLE) for misfit in misfits
        )

    def reach(self, start: float, end: float) -> float:
        """Return how far a step towards `end` can go, with no jump or hidden pulse in it."""
        end = min(self.jumps(start, end), default=end)
        while not self.are_resolved(start, end):
            end = (start + end) / 2
        return end
