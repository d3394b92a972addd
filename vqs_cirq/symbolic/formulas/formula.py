"""Formulas: the rules that turn the values of measured terms into results."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import scipy.sparse

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.formulas.terms import TermTable
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.problem import Problem

Outputs = tuple[np.ndarray, ...]


class Formula:
    """A rule that asks a `TermTable` for terms, and later computes results from their values.

    Attributes:
        program: The gates of the state in which the terms are taken.
    """

    name = ""
    # Where the flattened matrix can differ from zero, if the formula can give just those entries.
    entries: np.ndarray | None = None

    def __init__(self, program: Program, prune: bool) -> None:
        self.program = program
        self.table = TermTable(program, prune)

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        """Return the results for each row of term values.

        A row ends with a zero, for `VANISHING`.
        """
        raise NotImplementedError

    def packed(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        """Return the same results, but of the matrix only its `entries`."""
        return self(terms, values, time)

    def importance(self) -> dict[Pauli, float]:
        """Weigh each string after the last gate by the size of its coefficient."""
        raise NotImplementedError


class EquationFormula(Formula):
    """A formula for M θ̇ = V, which gives the matrix, the vector and the success probability."""

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem.program, prune)
        self.problem = problem

    def importance(self) -> dict[Pauli, float]:
        return sizes_of([self.problem.hamiltonian])

    def jacobian(self, values: np.ndarray) -> scipy.sparse.csr_array:
        """Return ∂angle/∂θ."""
        angles = self.program.angles
        return angles.jacobian(angles(values)[1])


def sizes_of(operators: Iterable[WiredOperator]) -> dict[Pauli, float]:
    """Return each string's |coefficient|, summed over the operators and their functions of time."""
    sizes: dict[Pauli, float] = defaultdict(float)
    for operator in operators:
        for pauli, size in zip(operator.paulis, np.abs(operator.weights).sum(axis=0), strict=True):
            sizes[pauli] += size
    return dict(sizes)
