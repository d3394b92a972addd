"""M and V of a pure state, with or without post-selection, from the values of terms.

A rotation's tangent is −(i/2)·P̃ acting on all-zeros. So with J = ∂angle/∂θ and H = Σ h·Q, the
overlaps of `symbolic.principles` are A = ¼ Jᵀ⟨P̃P̃⟩J, b = (i/2) Jᵀ⟨P̃⟩ and C = (i/2) Jᵀ⟨P̃Q̃⟩h.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from vqs_cirq.model.dynamics import NoJump
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.symbolic.formulas.formula import EquationFormula, Outputs
from vqs_cirq.symbolic.formulas.terms import VANISHING, Sandwich, contract, contraction
from vqs_cirq.symbolic.principles import GRADIENT, Geometry, check_success
from vqs_cirq.symbolic.problem import Problem


class PureFormula(EquationFormula):
    """The equation of a pure state with no post-selection."""

    name = "pure"

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem, prune)
        table = self.table
        needs = problem.needs
        generators = table.generators
        finals = [table.final(pauli) for pauli in problem.hamiltonian.paulis]

        pairs = table.generator_pairs(problem.kept)
        self._metric = table.covariances(generators, generators, pairs & ("metric" in needs))
        self._twist = table.commutators(generators, pairs & ("twist" in needs))

        shape = (len(generators), len(finals))
        wanted_drives = np.full(shape, "drive" in needs)
        wanted_slopes = np.full(shape, "slope" in needs)
        if isinstance(problem.dynamics, NoJump) and problem.hamiltonian.is_static:
            # H's Hermitian part acts as in real time, and the rest as in imaginary time.
            weights = problem.weights(0.0)
            wanted_drives &= weights.real != 0
            wanted_slopes &= weights.imag != 0
        self._drive = table.covariances(generators, finals, wanted_drives)
        self._slope = table.commutators(finals, wanted_slopes)

        self._connection = np.full(len(generators), VANISHING)
        if "connection" in needs:
            self._connection = table.means(generators)
        self._energy = np.full(len(finals), VANISHING)
        if "energy" in needs:
            self._energy = table.means(finals)

        # The other principles add bb†, which joins every pair of parameters.
        if problem.principle == "mclachlan":
            self.entries = self._nonzero_entries()

    def _nonzero_entries(self) -> np.ndarray:
        """Return the places in the flattened metric that some measured term feeds."""
        angles = self.problem.program.angles
        pattern = angles.jacobian(np.ones(len(angles.rows)))
        _, weights = contraction(self._metric, pattern, pattern)
        reached = np.unique(weights.indices)
        return reached[self.problem.kept.ravel()[reached]]

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        jacobian = self.jacobian(values)
        metric = contract(terms, self._metric, jacobian, jacobian) / 4
        matrix, vector = self._system(terms, metric, jacobian, time)
        return matrix * self.problem.kept, vector, np.ones(len(terms))

    def packed(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        if self.entries is None:
            return self(terms, values, time)
        jacobian = self.jacobian(values)
        indices, weights = contraction(self._metric, jacobian, jacobian)
        metric = terms[:, indices] @ weights[:, self.entries] / 4
        matrix, vector = self._system(terms, metric, jacobian, time)
        return matrix, vector, np.ones(len(terms))

    def _system(
        self, terms: np.ndarray, metric: np.ndarray, jacobian: scipy.sparse.csr_array, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        weights = problem.weights(time)
        column = scipy.sparse.csr_array(weights[:, None])
        force = 1j * contract(terms, self._drive, jacobian, column)[..., 0] / 2
        force -= contract(terms, self._slope, jacobian, column)[..., 0] / 2
        twist = np.zeros(0)
        if "twist" in problem.needs:
            upper = contract(terms, self._twist, jacobian, jacobian) / 4
            twist = upper - upper.swapaxes(1, 2)
        geometry = Geometry(
            metric=metric,
            twist=twist,
            connection=terms[:, self._connection] @ jacobian / 2,
            drive=force.imag,
            slope=force.real,
            energy=terms[:, self._energy] @ weights.real,
        )
        return geometry.system(problem.principle, problem.imaginary)


class PostselectedFormula(EquationFormula):
    """The equation of the post-selected pure state Π|φ⟩/√p, with the derivative of p."""

    name = "post-selected"

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem, prune)
        table = self.table
        generators = table.generators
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
        self._real = np.full(pairs.shape, VANISHING)
        self._imaginary = np.full(pairs.shape, VANISHING)
        for k, m in np.argwhere(np.triu(pairs)).tolist():
            if "metric" in problem.needs:
                index = table.add(Sandwich(generators[k], generators[m], imaginary=False))
                self._real[k, m] = index
                self._real[m, k] = index
            if "twist" in problem.needs and k != m:
                index = table.add(Sandwich(generators[k], generators[m], imaginary=True))
                self._imaginary[k, m] = index

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        problem = self.problem
        table = self.table
        jacobian_with_phases = self.jacobian(values)
        jacobian = scipy.sparse.csr_array(jacobian_with_phases * self._acts[:, None])
        weights = problem.hamiltonian.real_coefficients(time)
        means = table.condition(terms[:, self._final_means])
        success = means[:, :1]
        check_success(success)

        # ⟨P̃ Π̃ Q̃⟩ for each generator P, with the identity and then each term of H for Q.
        centred = table.condition(terms[:, self._covariances] + 1j * terms[:, self._commutators])
        products = centred + terms[:, self._means, None] * means[:, None, :]
        upper = contract(terms, self._imaginary, jacobian, jacobian)
        a = contract(terms, self._real, jacobian, jacobian) + 1j * (upper - upper.swapaxes(1, 2))
        geometry = Geometry.from_overlaps(
            a=a / (4 * success[..., None]),
            b=0.5j * (products[..., 0] @ jacobian) / success,
            c=0.5j * ((products[..., 1:] @ weights) @ jacobian) / success,
            energy=means[:, 1:] @ weights / success[:, 0],
        )
        from_global_phases = ~self._acts @ jacobian_with_phases / 2
        geometry = geometry._replace(connection=geometry.connection + from_global_phases)
        matrix, vector = geometry.system(problem.principle, problem.imaginary)
        return matrix * problem.kept, vector, success[:, 0]
