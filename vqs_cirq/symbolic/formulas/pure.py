"""M and V of a pure state come from the values of terms here.

A rotation's tangent is −(i/2)·P̃ acting on all-zeros. So with J = ∂angle/∂θ and H = Σ h·Q,
A = ¼ Jᵀ⟨P̃P̃⟩J, b = (i/2) Jᵀ⟨P̃⟩ and C = (i/2) Jᵀ⟨P̃Q̃⟩h.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from vqs_cirq.model.dynamics import NoJump
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.symbolic.formulas.formula import Formula, Outputs
from vqs_cirq.symbolic.formulas.terms import VANISHING, Sandwich, contract, contraction
from vqs_cirq.symbolic.principles import GRADIENT, Geometry, check_success
from vqs_cirq.symbolic.problem import Problem


class PureFormula(Formula):
    """This is the equation of a pure state with no post-selection."""

    name = "pure"

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem, prune)
        table, needs = self.table, problem.needs
        generators = table.generators
        terms = [table.final(pauli) for pauli in problem.hamiltonian.paulis]
        pairs = table.generator_pairs(problem.kept)
        every = np.ones((len(generators), len(terms)), bool)
        self._metric = table.covariances(generators, generators, pairs & ("metric" in needs))
        self._twist = table.commutators(generators, pairs & ("twist" in needs))
        drives, slopes = every & ("drive" in needs), every & ("slope" in needs)
        if isinstance(problem.dynamics, NoJump) and problem.hamiltonian.is_static:
            weights = problem.weights(0.0)
            drives, slopes = drives & (weights.real != 0), slopes & (weights.imag != 0)
        self._drive = table.covariances(generators, terms, drives)
        self._slope = table.commutators(terms, slopes)
        absent = np.full(len(generators), VANISHING)
        self._connection = table.means(generators) if "connection" in needs else absent
        self._energy = table.means(terms) if "energy" in needs else np.full(len(terms), VANISHING)
        # The other principles add bb†, which joins every pair of parameters.
        if problem.principle == "mclachlan":
            angles = problem.program.angles
            pattern = angles.jacobian(np.ones(len(angles.rows)))
            reached = np.unique(contraction(self._metric, pattern, pattern)[1].indices)
            self.entries = reached[problem.kept.ravel()[reached]]

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        jacobian = self.jacobian(values)
        metric = contract(terms, self._metric, jacobian, jacobian) / 4
        matrix, vector = self._system(terms, metric, jacobian, time)
        return matrix * self.problem.kept, vector, np.ones(len(terms))

    def packed(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        if self.entries is None:
            return self(terms, values, time)
        jacobian = self.jacobian(values)
        read, weights = contraction(self._metric, jacobian, jacobian)
        metric = terms[:, read] @ weights[:, self.entries] / 4
        return *self._system(terms, metric, jacobian, time), np.ones(len(terms))

    def _system(
        self, terms: np.ndarray, metric: np.ndarray, jacobian: scipy.sparse.csr_array, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        weights = problem.weights(time)
        column = scipy.sparse.csr_array(weights[:, None])
        pulls = 1j * contract(terms, self._drive, jacobian, column)[..., 0] / 2
        pulls -= contract(terms, self._slope, jacobian, column)[..., 0] / 2
        twist = np.zeros(0)
        if "twist" in problem.needs:
            upper = contract(terms, self._twist, jacobian, jacobian) / 4
            twist = upper - upper.swapaxes(1, 2)
        geometry = Geometry(
            metric,
            twist,
            connection=terms[:, self._connection] @ jacobian / 2,
            drive=pulls.imag,
            slope=pulls.real,
            energy=terms[:, self._energy] @ weights.real,
        )
        return geometry.system(problem.principle, problem.imaginary)


class PostselectedFormula(Formula):
    """This is the equation of the pure state Π|φ⟩/√p, with the derivative of p."""

    name = "post-selected"

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem, prune)
        table, generators = self.table, self.table.generators
        finals = table.conditioned([IDENTITY, *problem.hamiltonian.paulis])
        gradient_only = problem.principle == GRADIENT
        self._final_means = table.means(finals)
        self._means = table.means(generators)
        wanted = np.full((len(generators), len(finals)), not gradient_only)
        self._covariances = table.covariances(generators, finals, wanted)
        self._commutators = table.commutators(finals)
        # A global phase moves only the connection, so it needs no circuit.
        self._acts = np.array([bool(point.pauli.support) for point in generators])

        pairs = table.generator_pairs(problem.kept) & np.outer(self._acts, self._acts)
        self._real, self._imaginary = np.full((2, *pairs.shape), VANISHING)
        for k, m in np.argwhere(np.triu(pairs)).tolist():
            if "metric" in problem.needs:
                real = table.add(Sandwich(generators[k], generators[m], False))
                self._real[k, m] = self._real[m, k] = real
            if "twist" in problem.needs and k != m:
                self._imaginary[k, m] = table.add(Sandwich(generators[k], generators[m], True))

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        problem, table, full = self.problem, self.table, self.jacobian(values)
        jacobian = scipy.sparse.csr_array(full * self._acts[:, None])
        weights = problem.hamiltonian.real_coefficients(time)
        means = table.condition(terms[:, self._final_means])
        success = means[:, :1]
        check_success(success)

        centred = table.condition(terms[:, self._covariances] + 1j * terms[:, self._commutators])
        products = centred + terms[:, self._means, None] * means[:, None, :]
        upper = contract(terms, self._imaginary, jacobian, jacobian)
        a = contract(terms, self._real, jacobian, jacobian) + 1j * (upper - upper.swapaxes(1, 2))
        geometry = Geometry.from_overlaps(
            a / (4 * success[..., None]),
            0.5j * (products[..., 0] @ jacobian) / success,
            0.5j * ((products[..., 1:] @ weights) @ jacobian) / success,
            means[:, 1:] @ weights / success[:, 0],
        )
        geometry = geometry._replace(connection=geometry.connection + ~self._acts @ full / 2)
        matrix, vector = geometry.system(problem.principle, problem.imaginary)
        return matrix * problem.kept, vector, success[:, 0]
