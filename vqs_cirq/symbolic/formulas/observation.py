"""The formula for observables, and for the squared speed ‖dψ/dt‖² that the residual needs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.formulas.formula import Formula, Outputs, sizes_of
from vqs_cirq.symbolic.formulas.mixed import PauliState, TwoCopySpeed
from vqs_cirq.symbolic.formulas.terms import TermTable
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.principles import check_success
from vqs_cirq.symbolic.problem import Problem

# Up to this many qubits, Tr 𝓛(ρ)² is measured by tomography of one copy, and beyond on two copies.
ONE_COPY_SPEED_QUBITS = 3


class _Variance:
    """The variance of H in a pure state, over the pairs of terms that can be correlated."""

    def __init__(self, problem: Problem, table: TermTable) -> None:
        self._weights = problem.weights
        self._table = table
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
        strings = [
            string if sign else IDENTITY
            for sign, (_, string) in zip(self._signs, products, strict=True)
        ]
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
        pair_weights *= np.where(self._first == self._second, 1, 2)
        return ((products - means[:, self._first] * means[:, self._second]) @ pair_weights).real


class ObservationFormula(Formula):
    """The formula for the observables, the squared speed, the energy and the success probability.

    Args:
        program: The gates of the state.
        observables: The operators whose expectations are wanted.
        moving: The problem whose squared speed and energy are wanted too. With None they are 0.
        copies: How many copies of a mixed state measure its squared speed.
    """

    name = "observables"

    def __init__(
        self,
        program: Program,
        observables: Sequence[WiredOperator],
        moving: Problem | None = None,
        copies: int = 1,
    ) -> None:
        super().__init__(program, prune=True)
        table = self.table
        self._observables = [(o, table.means(table.conditioned(o.paulis))) for o in observables]
        self._success = table.means(table.conditioned([IDENTITY]))
        self._read = list(observables)
        self._squared_speed: _Variance | PauliState | TwoCopySpeed | None = None
        if moving is not None and moving.is_mixed:
            self._squared_speed = (PauliState if copies == 1 else TwoCopySpeed)(moving, table)
        elif moving is not None:
            self._squared_speed = _Variance(moving, table)
            self._read.insert(0, moving.hamiltonian)

    def importance(self) -> dict[Pauli, float]:
        return sizes_of(self._read)

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        success = self.table.condition(terms[:, self._success])[:, 0]
        check_success(success)
        columns = [
            self.table.condition(terms[:, means]) @ observable.observed_coefficients(time) / success
            for observable, means in self._observables
        ]
        expectations = np.reshape(columns, (len(columns), len(terms))).T
        speed = self._squared_speed
        nothing = np.zeros(len(terms))
        squared_speed = speed.squared_speed(terms, time) if speed else nothing
        energy = speed.energy(terms, time) if isinstance(speed, _Variance) else nothing
        return expectations, squared_speed, energy, success
