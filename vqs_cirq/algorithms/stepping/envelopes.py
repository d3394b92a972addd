"""The pulses and jumps of a problem's functions of time are found here, before any step."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from vqs_cirq.model.dynamics import Superoperator
from vqs_cirq.model.operators.sums import Envelope
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

# The first scan takes hundredths of a second. Its count is prime, so as to beat with no drive.
_FEWEST_CELLS, _MOST_SAMPLES = 16_381, 1 << 20
# It also has this many cells in the longest step that the user allows.
_CELLS_IN_A_STEP = 8
# A cell is halved while its middle is off the chord by this share of the function's range.
_ROUGH = 1e-3
# A step is short enough once a quartic through it misses under this share of what varies in it,
# or under this angle, in radians.
_UNSEEN_SHARE, _UNSEEN_ANGLE = 2e-3, 1e-7


class _Scan:
    """A scan samples a function, densely where it is rough. `strength` is its operator's size."""

    def __init__(self, function: Envelope, strength: float, duration: float, cells: int) -> None:
        self._function, self.strength = function, strength
        times = np.linspace(0, duration, cells + 1)
        values = self._sampled(times)
        # Only a cell beside a visible bend can hide more.
        bends = np.abs(np.diff(values, 2)) > _ROUGH * _range(values)
        rough = np.flatnonzero(np.append(bends, True) | np.append(True, bends))
        self.jumps: list[float] = []
        while len(rough) and len(times) < _MOST_SAMPLES:
            middles = (times[rough] + times[rough + 1]) / 2
            splits = (times[rough] < middles) & (middles < times[rough + 1])
            self.jumps += [*times[rough[~splits]].tolist(), *times[rough[~splits] + 1].tolist()]
            rough, middles = rough[splits], middles[splits]
            found = self._sampled(middles)
            off_chord = np.abs(found - (values[rough] + values[rough + 1]) / 2)
            times = np.insert(times, rough + 1, middles)
            values = np.insert(values, rough + 1, found)
            left_halves = (rough + np.arange(len(rough)))[off_chord > _ROUGH * _range(values)]
            rough = np.sort(np.append(left_halves, left_halves + 1))
        defined = np.isfinite(values)
        self._times, self._values = times[defined], values[defined]

    def _sampled(self, times: np.ndarray) -> np.ndarray:
        """Sample the function. A failure is NaN here, and an error only if a step needs it."""
        values = np.full(len(times), np.nan, complex)
        for k, time in enumerate(times.tolist()):
            with contextlib.suppress(VqsError):
                values[k] = self._function(time)
        return values

    def unseen(self, start: float, end: float, degree: int) -> tuple[float, float]:
        """Return ∫|f − p| for a polynomial p through even points, and range times length."""
        first = np.searchsorted(self._times, start, "right")
        last = np.searchsorted(self._times, end)
        if first >= last:
            return 0.0, 0.0
        nodes = np.linspace(0, 1, degree + 1)
        known = self._sampled(np.linspace(start, end, degree + 1))
        known[np.isnan(known)] = self._values[first]
        ends = known[[0, -1]]
        places = np.concatenate([[0], (self._times[first:last] - start) / (end - start), [1]])
        values = np.concatenate([ends[:1], self._values[first:last], ends[1:]])
        fitted = np.polyval(np.linalg.solve(np.vander(nodes), known), places)
        weight = self.strength * (end - start)
        area = float(np.trapezoid(np.abs(values - fitted), places))
        return weight * area, weight * _range(values)


def _range(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.hypot(np.ptp(known.real), np.ptp(known.imag))) if len(known) else 0.0


def _functions(problem: Problem) -> Iterator[tuple[Envelope, float]]:
    for operator in problem.dynamics.operators():
        wired = operator.wired(problem.system)
        for function, weights in zip(wired.envelopes, wired.weights, strict=True):
            if function:
                yield function, float(np.linalg.norm(weights))
    if isinstance(problem.dynamics, Superoperator):
        for factor, *sides in problem.dynamics.terms:
            sizes = (np.linalg.norm(side.wired(problem.system).weights) for side in sides)
            yield factor, float(math.prod(sizes))


class Envelopes:
    """These are all of a problem's functions of time.

    A pulse that falls between two samples stays hidden.

    Attributes:
        vary: Whether any of them changes during the run.
    """

    def __init__(self, problem: Problem, duration: float, longest_step: float) -> None:
        self._scans = []
        if duration:
            cells = max(int(_CELLS_IN_A_STEP * duration / longest_step), _FEWEST_CELLS)
            cells = min(cells, _MOST_SAMPLES // 2)
            driven = [(f, strength) for f, strength in _functions(problem) if not f.is_constant]
            scans = (_Scan(f, strength, duration, cells) for f, strength in driven)
            self._scans = [scan for scan in scans if scan.unseen(0, duration, 1)[1]]
        self.vary = bool(self._scans)
        self._jumps = np.unique([time for scan in self._scans for time in scan.jumps])

    def jumps(self, start: float, end: float) -> list[float]:
        """Return the times just before and after each jump, strictly between these two."""
        return self._jumps[(start < self._jumps) & (self._jumps < end)].tolist()

    def unseen_angle(self, start: float, end: float, degree: int) -> float:
        """Return how far the state turns by what `degree` + 1 evenly spaced points do not show."""
        return sum(scan.unseen(start, end, degree)[0] for scan in self._scans)

    def are_resolved(self, start: float, end: float) -> bool:
        """Tell whether a few points of this stretch show all that happens in it."""
        found = (scan.unseen(start, end, 4) for scan in self._scans)
        return all(angle <= max(_UNSEEN_SHARE * varied, _UNSEEN_ANGLE) for angle, varied in found)

    def reach(self, start: float, end: float) -> float:
        """Return how far a step towards `end` can go, with no jump or hidden pulse in it."""
        end = min([end, *self.jumps(start, end)[:1]])
        while not self.are_resolved(start, end):
            end = (start + end) / 2
        return end
