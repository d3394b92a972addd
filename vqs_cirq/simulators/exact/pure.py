"""The exact equation of a pure state comes from its whole state vector here."""

from __future__ import annotations

import functools

import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.simulators.exact.circuits import parameter_rows, whole_circuit
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.tangents import END, Insertion, Tangents
from vqs_cirq.symbolic.principles import Geometry
from vqs_cirq.symbolic.problem import Problem


def pure_equation(problem: Problem, geometry: Geometry, success: float = 1.0) -> Equation:
    """Return the exact equation of the problem's principle."""
    matrix, vector = geometry.system(problem.principle, problem.imaginary)
    if problem.metric != "full":
        matrix = matrix * problem.kept
    return Equation.exact(matrix, vector, success)


def whole_work(problem: Problem) -> int:
    """Estimate what one equation takes by state vector, in cells that one gate passes over."""
    program, count = problem.program, len(problem.ansatz.names)
    insertions = len(program.generators) + len(problem.hamiltonian.paulis)
    # A tangent travels a quarter of the circuit, and a product of two takes a third of a pass.
    passes = (count + 8) * len(program.gates) // 4 + insertions + count**2 // 3
    return passes << max(program.width - 3, 0)


class StateVectorEvaluator:
    """One Gram matrix of the tangents, ψ and Hψ holds A, b, C and E."""

    def __init__(self, problem: Problem, memory_limit: int) -> None:
        self._problem, self._memory_limit = problem, memory_limit
        program = problem.program
        self._circuit = whole_circuit(program)
        zero = len(program.angles.rows)
        self._driven = [
            Insertion(END, pauli, zero + 1 + k)
            for k, pauli in enumerate(problem.hamiltonian.paulis)
        ] or [Insertion(END, IDENTITY, zero)]
        rows = [*parameter_rows(program), [], self._driven]
        self._tangents = Tangents(self._circuit, rows, memory_limit, meet=True)

    @functools.cached_property
    def _final(self) -> Tangents:
        return Tangents(self._circuit, [[], self._driven], self._memory_limit, meet=False)

    def _inputs(self, values: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        angles, slopes = self._problem.program.angles(values)
        terms = self._problem.weights(time)
        return angles, np.concatenate([-0.5j * slopes, [0], terms])

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return the system at these parameter values."""
        imaginary_from = 0 if "twist" in self._problem.needs else len(values)
        gram = self._tangents.gram(*self._inputs(values, time), imaginary_from)
        overlaps = gram[:-2, :-2], gram[:-2, -2], gram[:-2, -1], gram[-2, -1]
        return pure_equation(self._problem, Geometry.from_overlaps(*overlaps))

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the observables, the variance of H and the energy."""
        state, driven = self._final.rows(*self._inputs(values, time))
        found = [
            machine.expectations(state, np.array(o.paulis, np.int64).reshape(-1, 2))
            @ o.observed_coefficients(time)
            for o in observables.values()
        ]
        energy = _dot(state, driven)
        driven -= energy * state
        # An H that is not Hermitian leaves i·Im⟨H⟩·ψ in that.
        cells, images = state.reshape(-1, 2, 8), driven.reshape(-1, 2, 8)
        loss = (cells[:, 0] * images[:, 1] - cells[:, 1] * images[:, 0]).sum()
        variance = _dot(driven, driven) - float(loss) ** 2
        return Observation(np.array(found), np.zeros(len(found)), variance, 0.0, energy, 1.0)


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    # i: every entry. Unlike np.dot, this wakes no BLAS thread to spin beside the kernels.
    return float(np.einsum("i,i", first, second))
