"""Regularisers, which solve M θ̇ = V where M is singular or noisy: Tikhonov's, and a cutoff."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from vqs_cirq.backend.cholesky import shifted_solver
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.regularised import Factorisation, default_velocity, inversion_of, noise_floors
from vqs_cirq.support.checks import positive
from vqs_cirq.support.digests import digest


class Regulariser:
    """A rule for inverting M. It is also a plain callable `(matrix, vector) -> θ̇`."""

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """Return the matrix that takes V to θ̇, for steps of `dt`."""
        raise NotImplementedError

    def velocity(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """Return θ̇, for steps of `dt`."""
        return self.inverse(equation, dt) @ equation.vector

    def __call__(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self.velocity(Equation.exact(np.asarray(matrix), np.asarray(vector)))


@dataclasses.dataclass(frozen=True)
class Tikhonov(Regulariser):
    """Tikhonov regularisation: θ̇ = (M + λ)⁻¹V, which minimises the McLachlan distance plus λ|θ̇|².

    With no `strength`, λ is 10⁻⁶ of M's largest entry, once each parameter is scaled to the angle
    that it turns. On a sampler each direction of M then gets a further λ of its own from the error
    bars, and θ̇ shrinks towards that of a product formula, where the ansatz is one. That is an
    empirical-Bayes estimator: the mean under a Gaussian prior whose width is fitted to the data.

    >>> import vqs_cirq as vqs
    >>> system = vqs.equation(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0"), [0])
    >>> vqs.Tikhonov(0.25).velocity(system)  # M = 1/4 and V = 1/2.
    array([1.])
    """

    strength: float | None = None

    def __post_init__(self) -> None:
        if self.strength is not None:
            positive("strength", self.strength)

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """Return the matrix that takes V to θ̇, for steps of `dt`."""
        if self.strength is None:
            return inversion_of(equation, dt).inverse
        spectrum = Factorisation.of(equation.matrix)
        return spectrum.inverse(1 / (np.maximum(spectrum.values, 0) + self.strength))

    def velocity(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """Return θ̇, for steps of `dt`."""
        if self.strength is None:
            return default_velocity(equation, dt)
        if equation.deviations is None:
            solve = shifted_solver(equation.matrix, self.strength)
            if solve:
                return solve(equation.vector)
        return super().velocity(equation, dt)


@dataclasses.dataclass(frozen=True)
class Cutoff(Regulariser):
    """The truncated pseudo-inverse: θ̇ = Σ uₖ(uₖ†V)/sₖ, over M's eigenvalues sₖ above `threshold`.

    By default the threshold is 10⁻⁶ of M's largest entry, plus each direction's noise floor.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> vqs.evolve(ansatz, dynamics, [0], duration=1, dt=1, solver=vqs.Cutoff()).parameters.round(6)
    array([[0.],
           [2.]])
    """

    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            positive("threshold", self.threshold)

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """Return the matrix that takes V to θ̇, for steps of `dt`."""
        if self.threshold is not None:
            return _truncated_inverse(Factorisation.of(equation.matrix), self.threshold)
        inversion = inversion_of(equation, dt)
        _, scales = equation.in_angles()
        floors = inversion.strength + noise_floors(inversion, dt)
        return _truncated_inverse(inversion.spectrum, floors) / np.outer(scales, scales)


def _truncated_inverse(spectrum: Factorisation, floors: np.ndarray | float) -> np.ndarray:
    """Return the inverse over the directions whose values exceed their floors."""
    is_above = spectrum.values > floors
    filters = np.zeros(len(spectrum.values))
    filters[is_above] = 1 / spectrum.values[is_above]
    return spectrum.inverse(filters)


Solver = Regulariser | Callable[[np.ndarray, np.ndarray], np.ndarray]


def solver_name(solver: Solver) -> str:
    """Return what a result records of the solver."""
    if isinstance(solver, Regulariser):
        return repr(solver)
    return getattr(solver, "__name__", "callable")


def describe_solver(solver: Solver, count: int) -> dict[str, Any]:
    """Return a digest of a callable's answers to a few systems of `count` parameters.

    It identifies the solver in a checkpoint, since a name is not worth trusting. The systems are
    ever closer to singular, which is where solvers differ.
    """
    if isinstance(solver, Regulariser):
        return {}
    answers = []
    for smallest_value in 10.0 ** -np.arange(1, 16, 2):
        diagonal = np.append(np.ones(count - 1), smallest_value)
        try:
            answer = solver(np.diag(diagonal), diagonal * np.linspace(1, 2, count))
            solution = np.ravel(answer[0] if isinstance(answer, tuple) else answer)
            # Adding zero turns −0.0 into 0.0, which prints otherwise.
            answers.append([f"{entry + 0:.6g}" for entry in solution.tolist()])
        except Exception as error:  # The solver is the user's code. A refusal is an answer too.
            answers.append([type(error).__name__])
    return {"solver's answers": digest(answers)}
