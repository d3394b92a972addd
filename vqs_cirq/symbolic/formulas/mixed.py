"""McLachlan's principle for mixed states, measured on one copy of the state or on two.

The equation is M·θ̇ = V, with M = Tr(∂ᵢρ ∂ⱼρ) and V = Tr(∂ᵢρ 𝓛(ρ)) (Yuan, Endo, Zhao, Li and
Benjamin, arXiv 1812.08767). σ is the system's state after post-selection, p = Tr σ and ρ = σ/p.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.symbolic.formulas.formula import EquationFormula, Outputs
from vqs_cirq.symbolic.formulas.terms import VANISHING, Overlap, Point, TermTable, contract
from vqs_cirq.symbolic.principles import check_success
from vqs_cirq.symbolic.problem import Problem


class PauliState:
    """State tomography: ρ and 𝓛(ρ) as vectors of all the system's Pauli expectations."""

    def __init__(self, problem: Problem, table: TermTable) -> None:
        self._generator = problem.generator
        self._table = table
        self.dimension = 2**problem.program.system_width
        paulis = [Pauli(x, z) for x, z in itertools.product(range(self.dimension), repeat=2)]
        self.points = table.conditioned(paulis)
        self._means = table.means(self.points)
        # Each pair (S, T) of the generator takes a string P to S·P·T: a phase, and another string.
        shape = (len(self._generator.pairs), len(paulis))
        self._targets = np.zeros(shape, int)
        self._phases = np.zeros(shape, complex)
        for row, (left, right) in enumerate(self._generator.pairs):
            for column, pauli in enumerate(paulis):
                left_phase, left_product = left.times(pauli)
                right_phase, product = left_product.times(right)
                self._targets[row, column] = product.x * self.dimension + product.z
                self._phases[row, column] = left_phase * right_phase

    def __call__(self, terms: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return p, the expectations in ρ, and those in 𝓛(ρ)."""
        unnormalised = self._table.condition(terms[:, self._means])
        success = unnormalised[:, :1]
        check_success(success)
        state = unnormalised / success
        size = state.shape[1]
        transfer = np.zeros((size, size))
        entries = (self._generator.weights(time)[:, None] * self._phases).real
        np.add.at(transfer, (np.arange(size), self._targets), entries)
        derivative = state @ transfer
        if self._generator.normalised:
            derivative = derivative - derivative[:, :1] * state
        return success, state, derivative

    def squared_speed(self, terms: np.ndarray, time: float) -> np.ndarray:
        """Return tr 𝓛(ρ)²."""
        _, _, derivative = self(terms, time)
        return (derivative**2).sum(axis=1) / self.dimension


class OneCopyFormula(EquationFormula):
    """The equation from Pauli expectations of one copy, and their parameter shifts.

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
        by_parameter = self.jacobian(values).toarray().T @ by_angle / success[..., None]
        # The quotient rule: ∂ρ = ∂σ/p − ρ·∂p/p.
        tangents = by_parameter - by_parameter[..., :1] * state[:, None, :]
        scale = self._state.dimension * (1 if self.problem.is_mixed else 2)
        matrix = tangents @ tangents.swapaxes(1, 2) / scale
        vector = (tangents @ derivative[..., None])[..., 0] / scale
        return matrix * self.problem.kept, vector, success[:, 0]


class _Traces:
    """The sums Re Σ w·Tr(A X B σ) over pairs (A, B), for each X: σ or one of its derivatives.

    With `fixed_weights`, the real or imaginary part of a trace is left out if its weight vanishes.
    """

    def __init__(
        self,
        table: TermTable,
        firsts: Sequence[Point | None],
        pairs: Sequence[tuple[Pauli, Pauli]],
        fixed_weights: np.ndarray | None,
    ) -> None:
        self._real = np.full((len(firsts), len(pairs)), VANISHING)
        self._imaginary = np.full((len(firsts), len(pairs)), VANISHING)
        # Exchanging A and B conjugates the trace, so one order is measured.
        self._signs = np.array([1 if left <= right else -1 for left, right in pairs])
        rounding = 0 if fixed_weights is None else 1e-15 * np.abs(fixed_weights).max(initial=0)
        for row, first in enumerate(firsts):
            if first and not first.pauli.support:
                continue  # A global phase does not move σ.
            for column, pair in enumerate(pairs):
                weight = 1 + 1j if fixed_weights is None else fixed_weights[column]
                left, right = sorted(pair)
                if abs(weight.real) > rounding:
                    term = Overlap(first, second=None, left=left, right=right, imaginary=False)
                    self._real[row, column] = table.add(term)
                if abs(weight.imag) > rounding and left != right:
                    term = Overlap(first, second=None, left=left, right=right, imaginary=True)
                    self._imaginary[row, column] = table.add(term)

    def __call__(self, terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
        imaginary = terms[:, self._imaginary] @ (self._signs * weights.imag)
        return terms[:, self._real] @ weights.real - imaginary


def _plain_overlap(first: Point | None, second: Point | None) -> Overlap:
    """Return the term Tr(X Y), where each is σ or its derivative by a point's angle."""
    return Overlap(first, second, left=IDENTITY, right=IDENTITY, imaginary=False)


class _NormalisationValues(NamedTuple):
    """The numbers that turn traces of σ into traces of ρ, each as a column over the rows.

    Attributes:
        success: p.
        rate: λ = Tr 𝓛(ρ) where the generator subtracts λρ, and otherwise 0.
        purity: Tr σ².
        purity_flow: Tr(σ 𝓛(σ)).
    """

    success: np.ndarray
    rate: np.ndarray
    purity: np.ndarray
    purity_flow: np.ndarray


class _Normalisation:
    """The terms behind `_NormalisationValues`.

    Attributes:
        matters: Whether σ or its derivative has to be normalised at all.
    """

    def __init__(self, problem: Problem, table: TermTable) -> None:
        generator = problem.generator
        self._table = table
        self._generator = generator
        self.matters = generator.normalised or bool(problem.program.postselect)
        self.pairs = [(right, left) for left, right in generator.pairs]
        self.fixed_weights = generator.weights(0.0) if generator.is_static else None
        products = [a.times(b) for a, b in self.pairs] if generator.normalised else []
        self._phases = np.array([phase for phase, _ in products], complex)
        strings = [string for _, string in products]
        self._means = table.means(table.conditioned([IDENTITY, *strings]))
        self._purity = table.add(_plain_overlap(None, None)) if self.matters else VANISHING
        self._purity_flow = _Traces(
            table,
            firsts=[None] if self.matters else [],
            pairs=self.pairs,
            fixed_weights=self.fixed_weights,
        )

    def __call__(self, terms: np.ndarray, weights: np.ndarray) -> _NormalisationValues:
        means = self._table.condition(terms[:, self._means])
        success = means[:, :1]
        check_success(success)
        rate = np.zeros_like(success)
        if self._generator.normalised:
            rate = means[:, 1:] @ (self._phases * weights).real[:, None] / success
        return _NormalisationValues(
            success=success,
            rate=rate,
            purity=terms[:, [self._purity]],
            purity_flow=self._purity_flow(terms, weights).sum(axis=1, keepdims=True),
        )


class TwoCopyFormula(EquationFormula):
    """The equation from overlaps of two copies of the state, as swap tests measure them."""

    name = "two copies"

    def __init__(self, problem: Problem, prune: bool) -> None:
        super().__init__(problem, prune)
        table = self.table
        generators = table.generators
        normalisation = _Normalisation(problem, table)
        self._normalisation = normalisation

        acts = np.array([bool(point.pauli.support) for point in generators])
        pairs = table.generator_pairs(problem.kept) & np.outer(acts, acts)
        self._gram = np.full(pairs.shape, VANISHING)
        for k, m in np.argwhere(np.triu(pairs)).tolist():
            index = table.add(_plain_overlap(generators[k], generators[m]))
            self._gram[k, m] = index
            self._gram[m, k] = index
        # Tr(∂σ 𝓛(σ)) for each angle.
        self._driven = _Traces(table, generators, normalisation.pairs, normalisation.fixed_weights)
        # Tr(∂σ σ) for each angle.
        self._along = _Traces(
            table,
            generators,
            pairs=[(IDENTITY, IDENTITY)],
            fixed_weights=np.ones(1) if normalisation.matters else np.zeros(1),
        )
        self._success_slopes = table.commutators(table.conditioned([IDENTITY]))

    def __call__(self, terms: np.ndarray, values: np.ndarray, time: float) -> Outputs:
        jacobian = self.jacobian(values)
        weights = self.problem.generator.weights(time)
        success, rate, purity, purity_flow = self._normalisation(terms, weights)
        # The quotient rule gives ∂ρ = (∂σ − growth·σ)/p, with growth = ∂p/p.
        growth = -self.table.condition(terms[:, self._success_slopes])[..., 0] @ jacobian / success
        along = self._along(terms, np.ones(1)) @ jacobian

        cross = growth[:, :, None] * (along - growth * purity / 2)[:, None, :]
        matrix = contract(terms, self._gram, jacobian, jacobian) - cross - cross.swapaxes(1, 2)
        matrix *= self.problem.kept / success[..., None] ** 2

        vector = self._driven(terms, weights) @ jacobian - rate * along
        vector -= growth * (purity_flow - rate * purity)
        return matrix, vector / success**2, success[:, 0]


class TwoCopySpeed:
    """The squared speed tr 𝓛(ρ)² from two copies, by Tr(SσT S′σT′) = Tr(T′S σ TS′ σ)."""

    def __init__(self, problem: Problem, table: TermTable) -> None:
        generator = problem.generator
        self._generator = generator
        self._normalisation = _Normalisation(problem, table)
        index: dict[tuple[Pauli, Pauli], int] = {}
        targets = []
        phases = []
        for (s, t), (s_prime, t_prime) in itertools.product(generator.pairs, repeat=2):
            left_phase, left = t_prime.times(s)
            right_phase, right = t.times(s_prime)
            targets.append(index.setdefault((left, right), len(index)))
            phases.append(left_phase * right_phase)
        self._targets = np.array(targets, int)
        self._phases = np.array(phases, complex)
        self._size = len(index)
        fixed = self._trace_weights(generator.weights(0.0)) if generator.is_static else None
        self._traces = _Traces(table, firsts=[None], pairs=list(index), fixed_weights=fixed)

    def _trace_weights(self, weights: np.ndarray) -> np.ndarray:
        """Return the weight of each distinct trace, from those of the generator's pairs."""
        total = np.zeros(self._size, complex)
        np.add.at(total, self._targets, np.kron(weights, weights) * self._phases)
        return total

    def squared_speed(self, terms: np.ndarray, time: float) -> np.ndarray:
        """Return tr 𝓛(ρ)²."""
        weights = self._generator.weights(time)
        success, rate, purity, purity_flow = self._normalisation(terms, weights)
        linear_part = self._traces(terms, self._trace_weights(weights))
        total = linear_part - 2 * rate * purity_flow + rate**2 * purity
        return (total / success**2)[:, 0]
