"""How fast a problem moves, from its coefficients alone: the basis of step lengths and costs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from vqs_cirq.algorithms.stepping.envelopes import Envelopes
from vqs_cirq.model.dynamics import ImaginaryTime, Lindblad, NoJump, RealTime, Superoperator
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.results.bandwidth import HIGHEST_RATE
from vqs_cirq.symbolic.problem import Problem

# The angle by which the usual step turns a site, in radians. A second-order step then errs by about
# a part in a thousand.
_STEP_ANGLE = 0.125
# The number of times at which a drive is sampled, to plan a run's cost. A judgement, which bears on
# the plan only: each step looks at the time that it is at.
_PLANNING_POINTS = 64
# However far the motion has died away, steps keep this share of their first density, since some
# mode may decay more slowly than a site does. Checked by the ablation "steps".
_LEAST_DENSITY = 0.2
# A run that turns further than this, in radians, more likely has H in the wrong unit. A judgement.
LONG_ANGLE = 1e4
# The relative error that rounding may give a time, or a number of steps.
TIME_ROUNDING = 1e-9


class TimeScale:
    """The rate at which a problem moves during one run, and the steps that follow from it.

    Attributes:
        longest_step: The output's spacing, or a lower `max_step`.
        envelopes: The problem's functions of time.
        fading: The rate at which a site forgets its past, under dissipation or in imaginary time.
    """

    def __init__(self, problem: Problem, duration: float, longest_step: float) -> None:
        self.duration = duration
        self.longest_step = longest_step
        self.envelopes = Envelopes(problem, duration, longest_step)
        if isinstance(problem.dynamics, RealTime | ImaginaryTime | NoJump):
            self._weights = problem.weights
            terms = [(pauli.support, 1.0) for pauli in problem.hamiltonian.paulis]
        else:
            # A term of H is in two pairs. A pair that acts on both sides damps at twice its weight.
            self._weights = problem.generator.weights
            sides = [(left.support, right.support) for left, right in problem.generator.pairs]
            terms = [(left | right, 4.0 if left and right else 0.5) for left, right in sides]
        self._on_site = _incidence_matrix(terms, len(problem.system))
        self._constant_rate = None if self.envelopes.vary else self._rate_at(0.0)
        self.fading = self._fading_rate(problem)

    def _fading_rate(self, problem: Problem) -> float:
        if not isinstance(problem.dynamics, Lindblad):
            return self.rate(0.0) if problem.imaginary else 0.0
        # A term P·ρ·P damps two of the three Paulis of each of its sites, at twice its weight.
        is_damping = np.array([left == right for left, right in problem.generator.pairs], bool)
        damping_weights = np.where(is_damping, self._weights(0.0).real, 0)
        return float((self._on_site @ damping_weights).mean()) / 3

    def _rate_at(self, time: float) -> float:
        return math.sqrt((self._on_site @ np.abs(self._weights(time)) ** 2).max(initial=0))

    def rate(self, time: float) -> float:
        """Return the root of the summed squares of the terms on one site, on the busiest site."""
        return self._rate_at(time) if self._constant_rate is None else self._constant_rate

    def highest_rate(self) -> float:
        """Return the largest `rate` during the run."""
        return max(map(self.rate, self._sample_times(0)))

    def unit(self) -> float:
        """Return the energy in which a default threshold is stated.

        A term matters if it can turn the state within the run, so this is 1/duration, kept within
        the range of the coefficients. Where those are all alike, it is their size.
        """
        sizes = np.max([np.abs(self._weights(time)) for time in self._sample_times(0)], axis=0)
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
        rates = [self.rate(time) for time in self._sample_times(start)]
        return float(np.mean(rates)) * (self.duration - start)

    def steps(self, start: float, factor: float = 1.0) -> float:
        """Return how many steps of `factor` times the usual length the rest of the run takes."""
        if start >= self.duration:
            return 0
        lengths = [factor * self.step(time) for time in self._sample_times(start)]
        steps_per_interval = [pieces(self.longest_step, length) for length in lengths]
        intervals = pieces(self.duration - start, self.longest_step)
        return float(np.mean(steps_per_interval)) * intervals

    def _sample_times(self, start: float) -> list[float]:
        """Return evenly spread times in the rest of the run. With no drive, one is enough."""
        count = _PLANNING_POINTS if self.envelopes.vary else 1
        shares = (np.arange(count) + 0.5) / count
        return (start + shares * (self.duration - start)).tolist()


def _incidence_matrix(terms: Sequence[tuple[int, float]], sites: int) -> scipy.sparse.csr_array:
    """Return each term's factor on each site that it acts on, from its mask and its factor."""
    rows = []
    columns = []
    factors = []
    for column, (mask, factor) in enumerate(terms):
        for wire in bits_of(mask):
            rows.append(wire)
            columns.append(column)
            factors.append(factor)
    places = (np.array(rows, int), np.array(columns, int))
    return scipy.sparse.csr_array((np.array(factors, float), places), shape=(sites, len(terms)))


def pieces(length: float, longest: float) -> int:
    """Return the fewest equal steps of at most `longest` that make up `length`, rounding aside."""
    return max(math.ceil(length / longest - TIME_ROUNDING), 1)


def rate_for_spectra(problem: Problem, time_scale: TimeScale) -> dict[str, float]:
    """Return what a result must record, if its operators' text does not tell how fast H is."""
    hamiltonians = problem.dynamics.operators()[:1]
    is_driven = any(part.envelope for operator in hamiltonians for part in operator.parts)
    if is_driven or isinstance(problem.dynamics, Superoperator):
        return {HIGHEST_RATE: time_scale.highest_rate()}
    return {}
