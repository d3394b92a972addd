"""Light cones give the equation of a wide pure state, at a cost that is linear in its width."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.exact.cones.assembly import ChainRule
from vqs_cirq.simulators.exact.cones.covariances import Covariances, Moments
from vqs_cirq.simulators.exact.cones.reach import Reach, reach_of
from vqs_cirq.simulators.exact.pure import pure_equation
from vqs_cirq.symbolic.formulas.terms import Point
from vqs_cirq.symbolic.principles import Geometry
from vqs_cirq.symbolic.problem import Problem


class ConeEvaluator:
    """This evaluator is exact, unless cones are cut down to `most_wires`.

    Attributes:
        reaches: Those of the rotations, and then those of the terms of H.
    """

    def __init__(self, problem: Problem, memory_limit: int, most_wires: int | None = None) -> None:
        self._problem, self._memory_limit, self._most_wires = problem, memory_limit, most_wires
        program = self._program = problem.program
        self._count = len(program.generators)
        self._final = functools.cache(lambda pauli: self._reach(Point(len(program.gates), pauli)))
        self.reaches = [
            *map(self._reach, map(Point, program.generators, program.paulis)),
            *map(self._final, problem.hamiltonian.paulis),
        ]
        # A run observes in two ways: with the user's observables, and for the residual alone.
        self._observing = functools.lru_cache(maxsize=2)(self._final_covariances)

    def _reach(self, point: Point) -> Reach:
        return reach_of(self._program, point, self._most_wires)

    def _final_covariances(self, paulis: tuple[Pauli, ...], rows: int) -> Covariances:
        return Covariances(self._program, list(map(self._final, paulis)), self._memory_limit, rows)

    @functools.cached_property
    def covariances(self) -> Covariances:
        """These are the covariances of each rotation with the others, and with the terms of H."""
        return Covariances(self._program, self.reaches, self._memory_limit, self._count)

    @functools.cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, ChainRule]:
        """These are the pairs of rotations, those with a term, and what makes M of the former."""
        problem, first, second = self._problem, self.covariances.first, self.covariances.second
        own, driven = np.flatnonzero(second < self._count), np.flatnonzero(second >= self._count)
        is_plain = problem.principle == "mclachlan" and problem.metric == "full"
        return own, driven, ChainRule(self._program.angles, first[own], second[own], is_plain)

    def _by_parameter(self, by_angle: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        angles = self._program.angles
        return np.bincount(angles.columns, by_angle[angles.rows] * slopes, len(angles.names))

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return the system at these parameter values."""
        problem, count, pairs = self._problem, self._count, self.covariances
        angles, slopes = self._program.angles(values)
        weights = problem.weights(time)
        moments, (own, driven, assembly) = pairs(angles), self._parts
        halves, turned = slopes / 2, moments.covariances[own]
        pulls = 1j * moments.covariances[driven] * weights[pairs.second[driven] - count]
        drive, slope = (
            self._by_parameter(np.bincount(pairs.first[driven], part, count), halves)
            for part in (pulls.imag, pulls.real)
        )
        geometry = Geometry(
            metric=assembly(turned.real, halves),
            twist=assembly(turned.imag, halves, -1) if "twist" in problem.needs else np.zeros(0),
            connection=self._by_parameter(moments.means, halves),
            drive=drive,
            slope=slope,
            energy=np.array(moments.means[count:] @ weights.real),
        )
        equation = pure_equation(problem, geometry)
        if not moments.errors.any():
            return equation
        return self._with_errors(equation, moments, np.abs(halves), np.abs(weights))

    def _with_errors(
        self, equation: Equation, moments: Moments, halves: np.ndarray, weights: np.ndarray
    ) -> Equation:
        """Add the errors of an overlap's two states, even where their wires do not meet."""
        own, terms = np.split(moments.errors, [self._count])
        pairs, (turned, driven, assembly) = self.covariances, self._parts
        both = moments.errors[pairs.first] + moments.errors[pairs.second]
        near = both[driven] * weights[pairs.second[driven] - self._count]
        pulls = np.sqrt(np.bincount(pairs.first[driven], near**2, self._count))
        pulls += (weights * terms).max(initial=0) + own * weights.max(initial=0)
        matrix, vector = assembly(both[turned], halves), self._by_parameter(pulls, halves)
        return dataclasses.replace(equation, matrix_error=matrix, vector_error=vector)

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the observables and, if `squared_speed` is set, H's variance and mean."""
        terms = self._problem.hamiltonian.paulis if squared_speed else ()
        observed = (pauli for observable in observables.values() for pauli in observable.paulis)
        strings = tuple(dict.fromkeys([*terms, *observed]))
        pairs = self._observing(strings, len(terms))
        means, covariances, errors = pairs(self._program.angles(values)[0])
        weights = np.zeros(len(strings), complex)
        weights[: len(terms)] = self._problem.weights(time)[: len(terms)]
        products = (weights[pairs.first].conj() * weights[pairs.second] * covariances).real
        variance = float(products @ np.where(pairs.first == pairs.second, 1, 2))
        place = {pauli: k for k, pauli in enumerate(strings)} if observables else {}
        found, doubts = [], []
        for observable in observables.values():
            own = [place[p] for p in observable.paulis]
            factors = observable.observed_coefficients(time)
            found.append(means[own] @ factors)
            doubts.append(errors[own] @ np.abs(factors))
        # The rotations' cones are shallower than those of H, so they lose no more than these do.
        lost = 2 * float((np.abs(weights * errors) ** 2).sum())
        energy = float(means @ weights.real)
        return Observation(np.array(found), np.array(doubts), variance, lost, energy, 1.0)
