"""A time scale says how fast a problem moves, from its coefficients alone."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from vqs_cirq.model.dynamics import ImaginaryTime, NoJump, RealTime
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.solve.stepping.envelopes import Envelopes
from vqs_cirq.symbolic.problem import Problem

# A second-order step that turns a site this far, in radians, errs by about a part in a thousand.
_STEP_ANGLE = 0.125
# Enough points to plan a run's cost. The steps themselves look at the time that they are at.
_PLANNING_POINTS = 64
# A run that turns further than this, in radians, more likely has H in the wrong unit.
LONG_ANGLE = 1e4


class TimeScale:
    """This is a problem's time scale.

    `longest_step` is the output's spacing, or a lower `max_step`.
    """

    def __init__(self, problem: Problem, duration: float, longest_step: float) -> None:
        self.duration, self.longest_step = duration, longest_step
        self.envelopes = Envelopes(problem, duration, longest_step)
        if isinstance(problem.dynamics, RealTime | ImaginaryTime | NoJump):
            self._weights = problem.weights
            terms = [(pauli.support, 1.0) for pauli in problem.hamiltonian.paulis]
        else:
            # A term of H is in two pairs. A pair that acts on both sides damps at twice its weight.
            self._weights = problem.generator.weights
            pairs = problem.generator.pairs
            terms = [
                (s.support | t.support, 4.0 if s.support and t.support else 0.5) for s, t in pairs
            ]
        entries = [
            (wire, k, weight) for k, (mask, weight) in enumerate(terms) for wire in bits_of(mask)
        ]
        wires, columns, weights = np.array(entries).reshape(-1, 3).T
        self._on_site = scipy.sparse.csr_array(
            (weights, (wires.astype(int), columns.astype(int))),
            shape=(len(problem.system), len(terms)),
        )
        self._constant_rate = None if self.envelopes.vary else self._rate_at(0.0)

    def _rate_at(self, time: float) -> float:
        return math.sqrt((self._on_site @ np.abs(self._weights(time)) ** 2).max(initial=0))

    def rate(self, time: float) -> float:
        """Return the root of the summed squares of the terms on one site, on the busiest site."""
        return self._rate_at(time) if self._constant_rate is None else self._constant_rate

    def step(self, time: float) -> float:
        """Return the step that a second-order method should need at this time."""
        rate = self.rate(time)
        return min(self.longest_step, _STEP_ANGLE / rate) if rate else self.longest_step

    def angle(self, start: float) -> float:
        """Return ∫ rate dt, from `start` to the end of the run."""
        return float(np.mean([self.rate(t) for t in self._ahead(start)])) * (self.duration - start)

    def steps(self, start: float, factor: float = 1.0) -> float:
        """Return how many steps of `factor` times the usual length the rest of the run takes."""
        if start >= self.duration:
            return 0
        within = [pieces(self.longest_step, factor * self.step(t)) for t in self._ahead(start)]
        return float(np.mean(within)) * pieces(self.duration - start, self.longest_step)

    def _ahead(self, start: float) -> list[float]:
        count = _PLANNING_POINTS if self.envelopes.vary else 1
        return (start + (np.arange(count) + 0.5) / count * (self.duration - start)).tolist()


def pieces(length: float, longest: float) -> int:
    """Return the fewest equal steps of at most `longest` that make up `length`, rounding aside."""
    return max(math.ceil(length / longest - 1e-9), 1)
