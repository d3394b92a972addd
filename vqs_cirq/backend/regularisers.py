"""A regulariser solves M θ̇ = V where M is singular, or noisy."""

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
    """A regulariser inverts M. It is also a plain callable `(matrix, vector) -> θ̇`."""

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
    """Tikhonov's θ̇ = (M + λ)⁻¹V minimises the McLachlan distance plus λ|θ̇|².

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
        if equation.deviations is None and (
            solve := shifted_solver(equation.matrix, self.strength)
        ):
            return solve(equation.vector)
        return super().velocity(equation, dt)


@dataclasses.dataclass(frozen=True)
class Cutoff(Regulariser):
    """The truncated inverse is θ̇ = Σ uₖ(uₖ†V)/sₖ, over M's eigenpairs with sₖ above `threshold`.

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
            return _truncated(Factorisation.of(equation.matrix), self.threshold)
        inversion, scales = inversion_of(equation, dt), equation.in_angles()[1]
        floors = inversion.strength + noise_floors(inversion, dt)
        return _truncated(inversion.spectrum, floors) / np.outer(scales, scales)


def _truncated(spectrum: Factorisation, floors: np.ndarray | float) -> np.ndarray:
    kept = spectrum.values > floors
    return spectrum.inverse(kept / np.where(kept, spectrum.values, 1))


Solver = Regulariser | Callable[[np.ndarray, np.ndarray], np.ndarray]


def solver_name(solver: Solver) -> str:
    """Return what a result records of the solver."""
    is_own = isinstance(solver, Regulariser)
    return repr(solver) if is_own else getattr(solver, "__name__", "callable")


def described_solver(solver: Solver, count: int) -> dict[str, Any]:
    """Return a callable's answers to a few systems, since its name is not worth trusting."""
    if isinstance(solver, Regulariser):
        return {}
    answers = []
    for small in 10.0 ** -np.arange(1, 16, 2):
        diagonal = np.append(np.ones(count - 1), small)
        try:
            answer = solver(np.diag(diagonal), diagonal * np.linspace(1, 2, count))
            found = np.ravel(answer[0] if isinstance(answer, tuple) else answer)
            answers.append([f"{x + 0:.6g}" for x in found.tolist()])
        except Exception as error:  # The user's own code. A refusal is an answer too.
            answers.append([type(error).__name__])
    return {"solver's answers": digest(answers)}
