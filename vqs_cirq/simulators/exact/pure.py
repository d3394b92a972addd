"""The exact equation of a pure state, from its whole state vector.

Every principle's M and V follow from the overlaps A = ⟨∂ψ|∂ψ⟩, b = ⟨∂ψ|ψ⟩, C = ⟨∂ψ|H|ψ⟩ and
E = ⟨ψ|H|ψ⟩. All four are blocks of one Gram matrix: that of the tangents, ψ and Hψ.
"""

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
    program = problem.program
    count = len(problem.ansatz.names)
    insertions = len(program.generators) + len(problem.hamiltonian.paulis)
    # A tangent travels a quarter of the circuit, and a product of two takes a third of a pass.
    passes = (count + 8) * len(program.gates) // 4 + insertions + count**2 // 3
    return passes << max(program.width - 3, 0)


class StateVectorEvaluator:
    """The evaluator of a pure state with no post-selection, by state vector."""

    def __init__(self, problem: Problem, memory_limit: int) -> None:
        self._problem = problem
        self._memory_limit = memory_limit
        program = problem.program
        self._circuit = whole_circuit(program)
        # The weights are the Jacobian's entries, then a zero, then the coefficients of H.
        zero_weight = len(program.angles.rows)
        self._hamiltonian_row = [
            Insertion(END, pauli, zero_weight + 1 + k)
            for k, pauli in enumerate(problem.hamiltonian.paulis)
        ]
        if not self._hamiltonian_row:
            # A row with no insertion would be ψ, and not 0.
            self._hamiltonian_row = [Insertion(END, IDENTITY, zero_weight)]
        rows = [*parameter_rows(program), [], self._hamiltonian_row]
        self._tangents = Tangents(self._circuit, rows, memory_limit, meet=True)

    @functools.cached_property
    def _final_states(self) -> Tangents:
        """The simulator of ψ and Hψ, at the end of the circuit."""
        return Tangents(self._circuit, [[], self._hamiltonian_row], self._memory_limit, meet=False)

    def _angles_and_weights(self, values: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        angles, slopes = self._problem.program.angles(values)
        coefficients = self._problem.weights(time)
        return angles, np.concatenate([-0.5j * slopes, [0], coefficients])

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return M and V at these parameter values."""
        angles, weights = self._angles_and_weights(values, time)
        # Only the Berry curvature needs the imaginary parts among the tangents.
        imaginary_from = 0 if "twist" in self._problem.needs else len(values)
        gram = self._tangents.gram(angles, weights, imaginary_from)
        geometry = Geometry.from_overlaps(
            a=gram[:-2, :-2], b=gram[:-2, -2], c=gram[:-2, -1], energy=gram[-2, -1]
        )
        return pure_equation(self._problem, geometry)

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the observables, the variance of H and the energy."""
        angles, weights = self._angles_and_weights(values, time)
        state, driven = self._final_states.rows(angles, weights)
        means = []
        for observable in observables.values():
            masks = np.array(observable.paulis, np.int64).reshape(-1, 2)
            string_means = machine.expectations(state, masks)
            means.append(string_means @ observable.observed_coefficients(time))
        energy = _dot(state, driven)
        driven -= energy * state
        # An H that is not Hermitian leaves i·Im⟨H⟩·ψ in that.
        loss = _imaginary_dot(state, driven)
        variance = _dot(driven, driven) - float(loss) ** 2
        return Observation(
            values=np.array(means),
            errors=np.zeros(len(means)),
            squared_speed=variance,
            energy=energy,
        )


def _imaginary_dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return Im⟨first|second⟩, for rows in the kernels' layout."""
    # The axes are the cell, the real or imaginary part, and the lane.
    left = first.reshape(-1, 2, 8)
    right = second.reshape(-1, 2, 8)
    return (left[:, 0] * right[:, 1] - left[:, 1] * right[:, 0]).sum()


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return Re⟨first|second⟩, for rows in the kernels' layout."""
    # i: every entry. Unlike np.dot, this wakes no BLAS thread to spin beside the kernels.
    return float(np.einsum("i,i", first, second))
