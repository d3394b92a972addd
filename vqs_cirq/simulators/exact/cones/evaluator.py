"""The equation of a wide pure state by light cones, at a cost that is linear in its width.

The quantum geometric tensor is a quarter of the covariances among the rotations' strings, each
carried back to the start of the circuit. V comes from their covariances with the terms of H.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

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


class _PairKinds(NamedTuple):
    """The indices of the pairs that give M, and of those that give V.

    Attributes:
        of_rotations: The pairs of two rotations.
        with_terms: The pairs of a rotation and a term of H.
        chain_rule: Makes a matrix over the parameters from a value for each pair of rotations.
    """

    of_rotations: np.ndarray
    with_terms: np.ndarray
    chain_rule: ChainRule


class ConeEvaluator:
    """The evaluator by light cones. It is exact, unless they are cut down to `most_wires`.

    Attributes:
        reaches: Those of the rotations, and then those of the terms of H.
    """

    def __init__(self, problem: Problem, memory_limit: int, most_wires: int | None = None) -> None:
        program = problem.program
        self._problem = problem
        self._program = program
        self._memory_limit = memory_limit
        self._most_wires = most_wires
        self._rotation_count = len(program.generators)
        self._final_reach = functools.cache(self._find_final_reach)
        rotations = map(Point, program.generators, program.paulis)
        self.reaches = [reach_of(program, point, most_wires) for point in rotations]
        self.reaches += [self._final_reach(pauli) for pauli in problem.hamiltonian.paulis]
        # A run observes in two ways: with the user's observables, and for the residual alone.
        self._final_covariances = functools.lru_cache(maxsize=2)(self._make_final_covariances)

    def _find_final_reach(self, pauli: Pauli) -> Reach:
        return reach_of(self._program, Point(len(self._program.gates), pauli), self._most_wires)

    def _make_final_covariances(self, paulis: tuple[Pauli, ...], rows: int) -> Covariances:
        reaches = [self._final_reach(pauli) for pauli in paulis]
        return Covariances(self._program, reaches, self._memory_limit, rows)

    @functools.cached_property
    def covariances(self) -> Covariances:
        """The covariances of each rotation with the others, and with the terms of H."""
        return Covariances(self._program, self.reaches, self._memory_limit, self._rotation_count)

    @functools.cached_property
    def _pair_kinds(self) -> _PairKinds:
        problem = self._problem
        pairs = self.covariances
        of_rotations = np.flatnonzero(pairs.second < self._rotation_count)
        with_terms = np.flatnonzero(pairs.second >= self._rotation_count)
        chain_rule = ChainRule(
            self._program.angles,
            pairs.first[of_rotations],
            pairs.second[of_rotations],
            may_be_sparse=problem.principle == "mclachlan" and problem.metric == "full",
        )
        return _PairKinds(of_rotations, with_terms, chain_rule)

    def _by_parameter(self, by_angle: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return Jᵀ·`by_angle`, where the Jacobian J of the angles has the entries `slopes`."""
        angles = self._program.angles
        return np.bincount(angles.columns, by_angle[angles.rows] * slopes, len(angles.names))

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return M and V at these parameter values."""
        problem = self._problem
        count = self._rotation_count
        pairs = self.covariances
        angles, slopes = self._program.angles(values)
        half_slopes = slopes / 2
        weights = problem.weights(time)
        moments = pairs(angles)
        of_rotations, with_terms, chain_rule = self._pair_kinds

        geometric_tensor = moments.covariances[of_rotations]
        metric = chain_rule(geometric_tensor.real, half_slopes)
        twist = np.zeros(0)
        if "twist" in problem.needs:
            twist = chain_rule(geometric_tensor.imag, half_slopes, sign=-1)

        rotations = pairs.first[with_terms]
        terms = pairs.second[with_terms] - count
        forces = 1j * moments.covariances[with_terms] * weights[terms]
        geometry = Geometry(
            metric=metric,
            twist=twist,
            connection=self._by_parameter(moments.means, half_slopes),
            drive=self._by_parameter(np.bincount(rotations, forces.imag, count), half_slopes),
            slope=self._by_parameter(np.bincount(rotations, forces.real, count), half_slopes),
            energy=np.array(moments.means[count:] @ weights.real),
        )
        equation = pure_equation(problem, geometry)
        if not moments.errors.any():
            return equation
        return self._with_truncation_errors(equation, moments, np.abs(half_slopes), np.abs(weights))

    def _with_truncation_errors(
        self, equation: Equation, moments: Moments, half_slopes: np.ndarray, weights: np.ndarray
    ) -> Equation:
        """Add the errors of an overlap's two states, even where their wires do not meet."""
        count = self._rotation_count
        pairs = self.covariances
        of_rotations, with_terms, chain_rule = self._pair_kinds
        pair_errors = moments.errors[pairs.first] + moments.errors[pairs.second]

        # The terms whose cones meet a rotation's add in quadrature.
        weighted = pair_errors[with_terms] * weights[pairs.second[with_terms] - count]
        force_errors = np.sqrt(np.bincount(pairs.first[with_terms], weighted**2, count))
        # The largest term stands for those whose cut cones do not meet it.
        rotation_errors, term_errors = np.split(moments.errors, [count])
        largest_term_error = (weights * term_errors).max(initial=0)
        force_errors += largest_term_error + rotation_errors * weights.max(initial=0)
        return dataclasses.replace(
            equation,
            matrix_error=chain_rule(pair_errors[of_rotations], half_slopes),
            vector_error=self._by_parameter(force_errors, half_slopes),
        )

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the observables and, if `squared_speed` is set, H's variance and mean."""
        terms = self._problem.hamiltonian.paulis if squared_speed else ()
        observed = (pauli for observable in observables.values() for pauli in observable.paulis)
        strings = tuple(dict.fromkeys([*terms, *observed]))
        pairs = self._final_covariances(strings, len(terms))
        angles, _ = self._program.angles(values)
        means, covariances, errors = pairs(angles)

        weights = np.zeros(len(strings), complex)
        weights[: len(terms)] = self._problem.weights(time)[: len(terms)]
        products = (weights[pairs.first].conj() * weights[pairs.second] * covariances).real
        # A pair of two different strings stands for both of its orders.
        variance = float(products @ np.where(pairs.first == pairs.second, 1, 2))
        # The rotations' cones are shallower than those of H, so they lose no more than these do.
        variance_error = 2 * float((np.abs(weights * errors) ** 2).sum())

        index_of = {pauli: k for k, pauli in enumerate(strings)} if observables else {}
        observable_means = []
        observable_errors = []
        for observable in observables.values():
            indices = [index_of[pauli] for pauli in observable.paulis]
            coefficients = observable.observed_coefficients(time)
            observable_means.append(means[indices] @ coefficients)
            observable_errors.append(errors[indices] @ np.abs(coefficients))
        return Observation(
            values=np.array(observable_means),
            errors=np.array(observable_errors),
            squared_speed=variance,
            squared_speed_error=variance_error,
            energy=float(means @ weights.real),
        )
