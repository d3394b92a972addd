"""These formulas give M = Tr(∂ᵢρ ∂ⱼρ) and V = Tr(∂ᵢρ 𝓛(ρ)), with one copy of the state or two.

Here σ is the system's state after post-selection, p = Tr σ and ρ = σ/p.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.symbolic.formulas.formula import Formula, Outputs
from vqs_cirq.symbolic.formulas.terms import VANISHING, Overlap, Point, TermTable, contract
from vqs_cirq.symbolic.principles import check_success
from vqs_cirq.symbolic.problem import Problem


class PauliState:
    """This writes ρ and 𝓛(ρ) as vectors of all the system's Pauli expectations."""

    def __init__(self, problem: Problem, table: TermTable) -> None:
        self._generator, self._table = problem.generator, table
        self.dimension = 2**problem.program.system_width
        paulis = [Pauli(x, z) for x, z in itertools.product(range(self.dimension), repeat=2)]
        self.points = table.conditioned(paulis)
        self._means = table.means(self.points)
        shape = (len(self._generator.pairs), len(paulis))
        self._targets, self._phases = np.zeros(shape, int), np.zeros(shape, complex)
        for row, (left, right) in enumerate(self._generator.pairs):
            for column, pauli in enumerate(paulis):
                first, half = left.times(pauli)
                second, whole = half.times(right)
                self._targets[row, column] = whole.x * self.dimension + whole.z
                self._phases[row, column] = first * second

    def __call__(self, terms: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return p, the expectations in ρ, and those in 𝓛(ρ)."""
        raw = self._table.condition(terms[:, self._means])
        success = raw[:, :1]
        check_success(success)
        state = raw / success
        transfer = np.zeros((state.shape[1],) * 2)
        entries = (self._generator.weights(time)[:, None] * self._phases).real
        np.add.at(transfer, (np.arange(state.shape[1]), self._targets), entries)
        derivative = state @ transfer
        if self._generator.normalised:
            derivative = derivative - derivative[:, :1] * state
        return success, state, derivative

    def squared_speed(self, terms: np.ndarray, time: float) -> np.ndarray:
        """Return tr 𝓛(ρ)²."""
        return (self(terms, time)[2] ** 2).sum(axis=1) / self.dimension


class OneCopyFormula(Formula):
    """This gives the equation from Pauli expectations of one copy, and their shifts.

    It also serves a post-selected pure state, whose M and V are half of these traces.
    """

    name = "one copy"

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem, prune)
        self._state = PauliState(problem, self.table)
        self._commutators = self.table.commutators(self._state.points)

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        success, state, derivative = self._state(terms, time)
        by_angle = -self.table.condition(terms[:, self._commutators])
        raw = self.jacobian(values).toarray().T @ by_angle / success[..., None]
        tangents = raw - raw[..., :1] * state[:, None, :]
        scale = self._state.dimension * (1 if self.problem.is_mixed else 2)
        matrix = tangents @ tangents.swapaxes(1, 2) / scale
        vector = (tangents @ derivative[..., None])[..., 0] / scale
        return matrix * self.problem.kept, vector, success[:, 0]


class _Traces:
    """This is re Σ w·Tr(A X B σ) over pairs (A, B), for each X: σ or one of its derivatives."""

    def __init__(
        self,
        table: TermTable,
        firsts: Sequence[Point | None],
        pairs: Sequence[tuple[Pauli, Pauli]],
        fixed_weights: np.ndarray | None,
    ) -> None:
        self._real, self._imaginary = np.full((2, len(firsts), len(pairs)), VANISHING)
        # Exchanging A and B conjugates the trace, so one order is measured.
        self._signs = np.array([1 if left <= right else -1 for left, right in pairs])
        rounding = 0 if fixed_weights is None else 1e-15 * np.abs(fixed_weights).max(initial=0)
        for (row, first), (column, pair) in itertools.product(enumerate(firsts), enumerate(pairs)):
            if first and not first.pauli.support:
                continue
            weight = 1 + 1j if fixed_weights is None else fixed_weights[column]
            left, right = sorted(pair)
            if abs(weight.real) > rounding:
                self._real[row, column] = table.add(Overlap(first, None, left, right, False))
            if abs(weight.imag) > rounding and left != right:
                self._imaginary[row, column] = table.add(Overlap(first, None, left, right, True))

    def __call__(self, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
        imaginary = terms[:, self._imaginary] @ (self._signs * weights.imag)
        return terms[:, self._real] @ weights.real - imaginary


class _Normalisation:
    """These are p, λ = Tr 𝓛(ρ) where the generator subtracts λρ, Tr σ² and Tr(σ 𝓛(σ))."""

    def __init__(self, problem: Problem, table: TermTable) -> None:
        self._table, self._generator = table, problem.generator
        generator = self._generator
        self.matters = generator.normalised or bool(problem.program.postselect)
        self.pairs = [(right, left) for left, right in generator.pairs]
        self.fixed_weights = generator.weights(0.0) if generator.is_static else None
        products = [a.times(b) for a, b in self.pairs] if generator.normalised else []
        self._phases = np.array([phase for phase, _ in products], complex)
        self._means = table.means(table.conditioned([IDENTITY, *(p for _, p in products)]))
        self._purity = (
            table.add(Overlap(None, None, IDENTITY, IDENTITY, False)) if self.matters else VANISHING
        )
        self._own = _Traces(table, [None] if self.matters else [], self.pairs, self.fixed_weights)

    def __call__(self, terms: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        means = self._table.condition(terms[:, self._means])
        success = means[:, :1]
        check_success(success)
        rate = np.zeros_like(success)
        if self._generator.normalised:
            rate = means[:, 1:] @ (self._phases * weights).real[:, None] / success
        own = self._own(terms, weights).sum(axis=1, keepdims=True)
        return success, rate, terms[:, [self._purity]], own


class TwoCopyFormula(Formula):
    """This gives the equation from overlaps of two copies of the state."""

    name = "two copies"

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem, prune)
        table, generators = self.table, self.table.generators
        self._norm = norm = _Normalisation(problem, table)
        acts = np.array([bool(point.pauli.support) for point in generators])
        pairs = table.generator_pairs(problem.kept) & np.outer(acts, acts)
        self._gram = np.full(pairs.shape, VANISHING)
        for k, m in np.argwhere(np.triu(pairs)).tolist():
            term = Overlap(generators[k], generators[m], IDENTITY, IDENTITY, False)
            self._gram[k, m] = self._gram[m, k] = table.add(term)
        self._driven = _Traces(table, generators, norm.pairs, norm.fixed_weights)
        self._along = _Traces(table, generators, [(IDENTITY, IDENTITY)], np.ones(1) * norm.matters)
        self._success_slopes = table.commutators(table.conditioned([IDENTITY]))

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        jacobian, weights = self.jacobian(values), self.problem.generator.weights(time)
        success, rate, purity, own = self._norm(terms, weights)
        growth = -self.table.condition(terms[:, self._success_slopes])[..., 0] @ jacobian / success
        along = self._along(terms, np.ones(1)) @ jacobian
        cross = growth[:, :, None] * (along - growth * purity / 2)[:, None, :]
        matrix = contract(terms, self._gram, jacobian, jacobian) - cross - cross.swapaxes(1, 2)
        vector = self._driven(terms, weights) @ jacobian - rate * along
        vector -= growth * (own - rate * purity)
        matrix *= self.problem.kept / success[..., None] ** 2
        return matrix, vector / success**2, success[:, 0]


class TwoCopySpeed:
    """This gives tr 𝓛(ρ)² from two copies, by Tr(SσT S′σT′) = Tr(T′S σ TS′ σ)."""

    def __init__(self, problem: Problem, table: TermTable) -> None:
        self._generator = generator = problem.generator
        self._norm = _Normalisation(problem, table)
        index: dict[tuple[Pauli, Pauli], int] = {}
        targets, phases = [], []
        for (s, t), (s2, t2) in itertools.product(generator.pairs, repeat=2):
            (first, left), (second, right) = t2.times(s), t.times(s2)
            targets.append(index.setdefault((left, right), len(index)))
            phases.append(first * second)
        self._targets, self._phases = np.array(targets, int), np.array(phases, complex)
        self._size = len(index)
        fixed = self._squared(generator.weights(0.0)) if generator.is_static else None
        self._traces = _Traces(table, [None], list(index), fixed)

    def _squared(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros(self._size, complex)
        np.add.at(total, self._targets, np.kron(weights, weights) * self._phases)
        return total

    def squared_speed(self, terms: np.ndarray, time: float) -> np.ndarray:
        """Return tr 𝓛(ρ)²."""
        weights = self._generator.weights(time)
        success, rate, purity, own = self._norm(terms, weights)
        total = self._traces(terms, self._squared(weights)) - 2 * rate * own + rate**2 * purity
        return (total / success**2)[:, 0]
