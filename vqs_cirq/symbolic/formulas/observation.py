"""Observables, and the constant of the residual, come from the values of terms here."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.formulas.formula import Formula, Outputs, sizes_of
from vqs_cirq.symbolic.formulas.mixed import PauliState, TwoCopySpeed
from vqs_cirq.symbolic.formulas.terms import TermTable
from vqs_cirq.symbolic.principles import check_success
from vqs_cirq.symbolic.problem import Problem

# Up to this many qubits, Tr 𝓛(ρ)² is measured by tomography of one copy, and beyond on two copies.
ONE_COPY_SPEED_QUBITS = 3


class _Variance:
    """This is the variance of H in a pure state, over the pairs of terms that can be correlated."""

    def __init__(self, problem: Problem, table: TermTable) -> None:
        self._weights, self._table = problem.weights, table
        paulis = problem.hamiltonian.paulis
        # Post-selection can correlate strings whose cones never meet.
        conditioned = bool(problem.program.postselect)
        pairs = [
            (k, m)
            for k, m in itertools.combinations_with_replacement(range(len(paulis)), 2)
            if conditioned or table.related(table.final(paulis[k]), table.final(paulis[m]))
        ]
        self._first, self._second = np.array(pairs, int).reshape(-1, 2).T
        products = [paulis[k].times(paulis[m]) for k, m in pairs]
        # In a Hermitian H, the two orders of anticommuting terms cancel.
        phases = np.array([phase for phase, _ in products])
        self._signs = phases if problem.is_damped else phases.real
        strings = [p if s else IDENTITY for s, (_, p) in zip(self._signs, products, strict=True)]
        self._products = table.means(table.conditioned(strings))
        self._means = table.means(table.conditioned([IDENTITY, *paulis]))

    def energy(self, terms: np.ndarray, time: float) -> np.ndarray:
        means = self._table.condition(terms[:, self._means])
        return means[:, 1:] @ self._weights(time).real / means[:, 0]

    def squared_speed(self, terms: np.ndarray, time: float) -> np.ndarray:
        raw = self._table.condition(terms[:, self._means])
        means = raw[:, 1:] / raw[:, :1]
        products = self._signs * self._table.condition(terms[:, self._products]) / raw[:, :1]
        weights = self._weights(time)
        pair_weights = weights[self._first].conj() * weights[self._second]
        pair_weights *= 2 - (self._first == self._second)
        return ((products - means[:, self._first] * means[:, self._second]) @ pair_weights).real


class ObservationFormula(Formula):
    """This gives the observables, the squared speed, the energy and the success probability.

    `copies` is how many copies of the state measure the squared speed, or 0 to leave it out.
    """

    name = "observables"

    def __init__(self, problem: Problem, observables: Sequence[WiredOperator], copies: int) -> None:
        super().__init__(problem, prune=True)
        table = self.table
        self._observables = [(o, table.means(table.conditioned(o.paulis))) for o in observables]
        self._success = table.means(table.conditioned([IDENTITY]))
        kind = (PauliState if copies == 1 else TwoCopySpeed) if problem.is_mixed else _Variance
        self._squared_speed = kind(problem, table) if copies else None

    def importance(self) -> dict[Pauli, float]:
        energy = [self.problem.hamiltonian] if isinstance(self._squared_speed, _Variance) else []
        return sizes_of([*energy, *(observable for observable, _ in self._observables)])

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        success = self.table.condition(terms[:, self._success])[:, 0]
        check_success(success)
        columns = [
            self.table.condition(terms[:, means]) @ observable.observed_coefficients(time) / success
            for observable, means in self._observables
        ]
        expectations = np.reshape(columns, (len(columns), len(terms))).T
        speed, nothing = self._squared_speed, np.zeros(len(terms))
        squared_speed = speed.squared_speed(terms, time) if speed else nothing
        energy = speed.energy(terms, time) if isinstance(speed, _Variance) else nothing
        return expectations, squared_speed, energy, success
