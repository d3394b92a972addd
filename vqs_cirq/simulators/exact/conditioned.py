"""The exact equations of mixed and of post-selected states, from the factors of ρ = ket·bra†."""

from __future__ import annotations

import functools

import numpy as np
import scipy.sparse

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.simulators.exact.dense import apply_operator, mean
from vqs_cirq.simulators.exact.pure import pure_equation
from vqs_cirq.simulators.exact.states import Factors, States
from vqs_cirq.symbolic.principles import GRADIENT, Geometry
from vqs_cirq.symbolic.problem import Problem


class _FactorEvaluator:
    """The part that both evaluators share: the states, and their observables."""

    def __init__(self, problem: Problem, memory_limit: int) -> None:
        self._problem = problem
        self._with_tangents = States(problem.program, memory_limit, tangents=True)
        self._state = States(problem.program, memory_limit, tangents=False)

    def _squared_speed_and_energy(self, state: Factors, time: float) -> tuple[float, float]:
        raise NotImplementedError

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the observables and, if `squared_speed` is set, what the residual needs."""
        state = self._state(values)
        means = [mean(operator, time, state.ket, state.bra) for operator in observables.values()]
        speed_squared = 0.0
        energy = 0.0
        if squared_speed:
            speed_squared, energy = self._squared_speed_and_energy(state, time)
        return Observation(
            values=np.array(means),
            errors=np.zeros(len(means)),
            squared_speed=speed_squared,
            energy=energy,
            success_probability=state.success,
        )


class PostselectedEvaluator(_FactorEvaluator):
    """The evaluator of a pure state that is post-selected on an outcome."""

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return M and V at these parameter values."""
        state = self._with_tangents(values)
        driven = apply_operator(self._problem.hamiltonian, time, state.ket).ravel()
        bras = state.tangents.reshape(len(values), -1).conj()
        geometry = Geometry.from_overlaps(
            a=bras @ bras.conj().T,
            b=bras @ state.ket.ravel(),
            c=bras @ driven,
            energy=np.array(np.vdot(state.ket, driven).real),
        )
        return pure_equation(self._problem, geometry, state.success)

    def _squared_speed_and_energy(self, state: Factors, time: float) -> tuple[float, float]:
        driven = apply_operator(self._problem.hamiltonian, time, state.ket)
        energy = float(np.vdot(state.ket, driven).real)
        return float(np.linalg.norm(driven - energy * state.ket) ** 2), energy


class MixedEvaluator(_FactorEvaluator):
    """The evaluator of M = Tr(∂ᵢρ ∂ⱼρ) and V = Tr(∂ᵢρ 𝓛(ρ)), for a mixed state.

    It forms no matrix that is larger than the purification.
    """

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return M and V at these parameter values."""
        problem = self._problem
        count = len(values)
        state = _with_smallest_environment(self._with_tangents(values))
        bra = state.bra
        flat_tangents = state.tangents.reshape(count, -1)
        if problem.principle == GRADIENT:
            driven = apply_operator(problem.hamiltonian, time, bra).ravel()
            half_gradient = (flat_tangents.conj() @ driven).real
            return Equation.exact(np.zeros((count, count)), -half_gradient, state.success)

        # With ∂ᵢρ = Tᵢ·B† + B·Tᵢ†, Mᵢⱼ is twice the real part of Tr(B†Tᵢ·B†Tⱼ) + Tr(Tᵢ†·Tⱼ·B†B).
        inner = bra.conj().T @ state.tangents
        crossed = inner.reshape(count, -1) @ inner.swapaxes(1, 2).reshape(count, -1).T
        weighted = (state.tangents @ (bra.conj().T @ bra)).reshape(count, -1)
        half = (crossed + flat_tangents.conj() @ weighted.T).real
        left, right = self._time_derivative(state, time)
        vector = 2 * (flat_tangents.conj() @ _triple_product(left, right, bra).ravel()).real
        return Equation.exact((half + half.T) * problem.kept, vector, state.success)

    def _squared_speed_and_energy(self, state: Factors, time: float) -> tuple[float, float]:
        left, right = self._time_derivative(_with_smallest_environment(state), time)
        return float(np.vdot(left, _triple_product(left, right, right)).real), 0.0

    @functools.cached_property
    def _generator_strings(self) -> tuple[list[Pauli], np.ndarray]:
        """The generator's distinct strings, identity first, and the indices of each pair's two."""
        index = {IDENTITY: 0}
        pair_indices = []
        for pair in self._problem.generator.pairs:
            pair_indices.append([index.setdefault(pauli, len(index)) for pauli in pair])
        return list(index), np.array(pair_indices, int).reshape(-1, 2)

    def _time_derivative(self, state: Factors, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return L and R with 𝓛(ρ) = L·R†."""
        generator = self._problem.generator
        paulis, pair_indices = self._generator_strings
        kets = np.array([pauli.apply(state.ket) for pauli in paulis])
        if state.bra is state.ket:
            bras = kets
        else:
            bras = np.array([pauli.apply(state.bra) for pauli in paulis])
        on_ket, on_bra = pair_indices.T
        mixing = scipy.sparse.csr_array(
            (generator.weights(time), (on_bra, on_ket)), shape=(len(paulis), len(paulis))
        )
        left = (mixing @ kets.reshape(len(paulis), -1)).reshape(kets.shape)
        if generator.normalised:
            # Subtract Tr(𝓛(ρ))·ρ, in the identity's block.
            left[0] -= np.vdot(bras, left).real * state.ket
        return np.hstack(list(left)), np.hstack(list(bras))


def _triple_product(left: np.ndarray, right: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return left·right†·last, in the cheaper order."""
    return np.linalg.multi_dot([left, right.conj().T, last])


def _with_smallest_environment(state: Factors) -> Factors:
    """Return the same ρ and ∂ρ, with an environment no larger than the system."""
    system_size, environment_size = state.ket.shape
    if environment_size <= system_size:
        return state
    basis, _ = np.linalg.qr(state.ket.conj().T)
    ket = state.ket @ basis
    return Factors(ket, ket, state.tangents @ basis, state.success)
