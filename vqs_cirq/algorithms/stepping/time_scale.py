"""A time scale says how fast a problem moves, from its coefficients alone."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from vqs_cirq.algorithms.stepping.envelopes import Envelopes
from vqs_cirq.model.dynamics import ImaginaryTime, Lindblad, NoJump, RealTime, Superoperator
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.results.bandwidth import HIGHEST_RATE
from vqs_cirq.symbolic.problem import Problem

# A second-order step that turns a site this far, in radians, errs by about a part in a thousand.
_STEP_ANGLE = 0.125
# Enough points to plan a run's cost. The steps themselves look at the time that they are at.
_PLANNING_POINTS = 64
# However far the motion has died away, steps keep this share of their first density, since some
# mode may decay more slowly than a site does.
_LEAST_DENSITY = 0.2
# A run that turns further than this, in radians, more likely has H in the wrong unit.
LONG_ANGLE = 1e4


class TimeScale:
    """This is a problem's time scale.

    Attributes:
        longest_step: The output's spacing, or a lower `max_step`.
        fading: The rate at which a site forgets its past, under dissipation or in imaginary time.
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
            sides = [(s.support, t.support) for s, t in problem.generator.pairs]
            terms = [(left | right, 4.0 if left and right else 0.5) for left, right in sides]
        entries = [(wire, k, c) for k, (mask, c) in enumerate(terms) for wire in bits_of(mask)]
        wires, columns, weights = np.array(entries).reshape(-1, 3).T
        places, shape = (wires.astype(int), columns.astype(int)), (len(problem.system), len(terms))
        self._on_site = scipy.sparse.csr_array((weights, places), shape)
        self._constant_rate = None if self.envelopes.vary else self._rate_at(0.0)
        self.fading = self.rate(0.0) if problem.imaginary else 0.0
        if isinstance(problem.dynamics, Lindblad):
            # A term P·ρ·P damps two of the three Paulis of each of its sites, at twice its weight.
            damps = np.array([s == t for s, t in problem.generator.pairs], bool)
            self.fading = float((self._on_site @ (damps * self._weights(0.0).real)).mean()) / 3

    def _rate_at(self, time: float) -> float:
        return math.sqrt((self._on_site @ np.abs(self._weights(time)) ** 2).max(initial=0))

    def rate(self, time: float) -> float:
        """Return the root of the summed squares of the terms on one site, on the busiest site."""
        return self._rate_at(time) if self._constant_rate is None else self._constant_rate

    def highest_rate(self) -> float:
        """Return the largest `rate` during the run."""
        return max(map(self.rate, self._ahead(0)))

    def unit(self) -> float:
        """Return the energy in which a default threshold is stated.

        A term matters if it can turn the state within the run, so this is 1/duration, kept within
        the range of the coefficients. Where those are all alike, it is their size.
        """
        sizes = np.max([np.abs(self._weights(time)) for time in self._ahead(0)], axis=0)
        sizes = sizes[(sizes > 0) & (self._on_site.sum(axis=0) > 0)]
        slowest = 1 / self.duration if self.duration else math.inf
        if not len(sizes):
            return slowest if self.duration else 1.0
        return float(np.clip(slowest, sizes.min(), sizes.max()))

    def usual_step(self, time: float) -> float:
        """Return the step that a second-order method should need at this time."""
        rate = self.rate(time)
        return _STEP_ANGLE / rate if rate else math.inf

    def step(self, time: float) -> float:
        """Return the usual step, or the longest if that is shorter."""
        return min(self.longest_step, self.usual_step(time))

    def urgency(self, time: float) -> float:
        """Return how much denser than on average the rest of the run needs its steps now.

        Under constant dissipation the motion dies away, and the steps may grow as its root does.
        """
        if self.envelopes.vary:
            return 1.0
        times = np.linspace(time, self.duration, _PLANNING_POINTS)
        densities = np.maximum(np.exp(-self.fading * times / 2), _LEAST_DENSITY)
        return float(densities[0] / densities.mean())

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


def rate_for_spectra(problem: Problem, time_scale: TimeScale) -> dict[str, float]:
    """Return what a result must record, if its operators' text does not tell how fast H is."""
    operators = problem.dynamics.operators()[:1]
    has_factors = any(part.envelope for operator in operators for part in operator.parts)
    is_told = not has_factors and not isinstance(problem.dynamics, Superoperator)
    return {} if is_told else {HIGHEST_RATE: time_scale.highest_rate()}
