"""The exact equations of mixed and of post-selected states come from their factors."""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.simulators.exact.dense import apply_operator, mean
from vqs_cirq.simulators.exact.pure import pure_equation
from vqs_cirq.simulators.exact.states import Factors, States
from vqs_cirq.symbolic.principles import GRADIENT, Geometry
from vqs_cirq.symbolic.problem import Problem


class _FactorEvaluator:
    def __init__(self, problem: Problem, memory_limit: int) -> None:
        self._problem = problem
        self._with_tangents = States(problem.program, memory_limit, tangents=True)
        self._state = States(problem.program, memory_limit, tangents=False)

    def _squared_speed(self, state: Factors, time: float) -> tuple[float, float]:
        raise NotImplementedError

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the observables and, if `squared_speed` is set, what the residual needs."""
        state = self._state(values)
        found = np.array([mean(o, time, state.ket, state.bra) for o in observables.values()])
        norm, energy = self._squared_speed(state, time) if squared_speed else (0.0, 0.0)
        return Observation(found, np.zeros(len(found)), norm, 0.0, energy, state.success)


class PostselectedEvaluator(_FactorEvaluator):
    """This evaluates a pure state that is conditioned on an outcome."""

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return the system at these parameter values."""
        state = self._with_tangents(values)
        driven = apply_operator(self._problem.hamiltonian, time, state.ket).ravel()
        bras = state.tangents.reshape(len(values), -1).conj()
        energy = np.array(np.vdot(state.ket, driven).real)
        overlaps = bras @ bras.conj().T, bras @ state.ket.ravel(), bras @ driven, energy
        return pure_equation(self._problem, Geometry.from_overlaps(*overlaps), state.success)

    def _squared_speed(self, state: Factors, time: float) -> tuple[float, float]:
        driven = apply_operator(self._problem.hamiltonian, time, state.ket)
        energy = float(np.vdot(state.ket, driven).real)
        return float(np.linalg.norm(driven - energy * state.ket) ** 2), energy


class MixedEvaluator(_FactorEvaluator):
    """This gives M = Tr(∂ᵢρ ∂ⱼρ) and V = Tr(∂ᵢρ 𝓛(ρ)), with no matrix beyond the purification."""

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return the system at these parameter values."""
        problem, count = self._problem, len(values)
        state = _narrowed(self._with_tangents(values))
        bra, tangents = state.bra, state.tangents
        flat = tangents.reshape(count, -1)
        if problem.principle == GRADIENT:
            slope = (flat.conj() @ apply_operator(problem.hamiltonian, time, bra).ravel()).real
            return Equation.exact(np.zeros((count, count)), -slope, state.success)

        inner = bra.conj().T @ tangents
        weighted = (tangents @ (bra.conj().T @ bra)).reshape(count, -1)
        crossed = inner.reshape(count, -1) @ inner.swapaxes(1, 2).reshape(count, -1).T
        half = (crossed + flat.conj() @ weighted.T).real
        left, right = self._time_derivative(state, time)
        vector = 2 * (flat.conj() @ _triple_product(left, right, bra).ravel()).real
        return Equation.exact((half + half.T) * problem.kept, vector, state.success)

    def _squared_speed(self, state: Factors, time: float) -> tuple[float, float]:
        left, right = self._time_derivative(_narrowed(state), time)
        return float(np.vdot(left, _triple_product(left, right, right)).real), 0.0

    @functools.cached_property
    def _basis(self) -> tuple[list, np.ndarray]:
        """These are the generator's distinct strings, and the numbers of those in each pair."""
        index = {IDENTITY: 0}
        pairs = self._problem.generator.pairs
        numbers = [[index.setdefault(pauli, len(index)) for pauli in pair] for pair in pairs]
        return list(index), np.array(numbers, int).reshape(-1, 2)

    def _time_derivative(self, state: Factors, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return L and R with 𝓛(ρ) = L·R†."""
        generator, (paulis, numbers) = self._problem.generator, self._basis
        kets = np.array([pauli.apply(state.ket) for pauli in paulis])
        bras = kets if state.bra is state.ket else np.array([p.apply(state.bra) for p in paulis])
        mixing = scipy.sparse.csr_array(
            (generator.weights(time), (numbers[:, 1], numbers[:, 0])), shape=(len(paulis),) * 2
        )
        left = (mixing @ kets.reshape(len(paulis), -1)).reshape(kets.shape)
        if generator.normalised:
            left[0] -= np.vdot(bras, left).real * state.ket
        return np.hstack(list(left)), np.hstack(list(bras))


def _triple_product(left: np.ndarray, right: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return left·right†·last, in the cheaper order."""
    return np.linalg.multi_dot([left, right.conj().T, last])


def _narrowed(state: Factors) -> Factors:
    """Return the same ρ and ∂ρ, with an environment no larger than the system."""
    if state.ket.shape[1] <= state.ket.shape[0]:
        return state
    basis = np.linalg.qr(state.ket.conj().T)[0]
    ket = state.ket @ basis
    return Factors(ket, ket, state.tangents @ basis, state.success)
