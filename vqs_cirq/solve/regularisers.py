"""Solving M θ̇ = V where M is singular, or noisy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from vqs_cirq.support.errors import VqsError, positive
from vqs_cirq.symbolic.equation import Equation
from vqs_cirq.symbolic.regularised import default_strength, spectrum, tikhonov_inverse


class Regulariser:
    """A regularised inverse of M. It is also a plain callable `(matrix, vector) -> θ̇`."""

    def inverse(self, equation: Equation) -> np.ndarray:
        """The matrix that takes V to θ̇."""
        raise NotImplementedError

    def __call__(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self.inverse(Equation.exact(np.asarray(matrix), np.asarray(vector))) @ vector


@dataclasses.dataclass(frozen=True)
class Tikhonov(Regulariser):
    """θ̇ = (M + λ)⁻¹V, which minimises the McLachlan distance plus λ|θ̇|².

    By default λ is 10⁻⁶ of M's largest entry, or the noise floor of M if that is larger.
    """

    strength: float | None = None

    def __post_init__(self) -> None:
        if self.strength is not None:
            positive("strength", self.strength)

    def inverse(self, equation: Equation) -> np.ndarray:
        """The matrix that takes V to θ̇."""
        return tikhonov_inverse(equation, self.strength)


@dataclasses.dataclass(frozen=True)
class Cutoff(Regulariser):
    """θ̇ = Σ uₖ(uₖ†V)/sₖ over the eigenpairs of M with sₖ above `threshold`.

    By default the threshold is twice the default strength of `Tikhonov`.
    """

    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            positive("threshold", self.threshold)

    def inverse(self, equation: Equation) -> np.ndarray:
        """The matrix that takes V to θ̇."""
        left, values, right = spectrum(equation.matrix)
        kept = values > (self.threshold or 2 * default_strength(equation))
        return right[kept].conj().T / values[kept] @ left[:, kept].conj().T


Solver = Regulariser | Callable[[np.ndarray, np.ndarray], np.ndarray]


def velocity(equation: Equation, solver: Solver, principle: str, real: bool) -> np.ndarray:
    """θ̇. With `real` parameters, an equation that has no real solution is an error."""
    if principle == "tdvp" and real:
        _check_solvable(equation)
    if real and np.iscomplexobj(equation.matrix):
        equation = _real_form(equation)
    if isinstance(solver, Regulariser):
        return solver.inverse(equation) @ equation.vector
    try:
        found = np.asarray(solver(equation.matrix, equation.vector))
    except np.linalg.LinAlgError as error:
        raise VqsError(f"The solver failed: {error}. Regularise it, as Tikhonov() does.") from error
    if found.shape != equation.vector.shape or not np.isfinite(found).all():
        raise VqsError(
            f"The solver must return {len(equation.vector)} finite numbers; got {found!r:.80}."
        )
    if real and np.abs(found.imag).max() > 1e-12:
        raise VqsError("The solver returned a complex θ̇, and the parameters are real.")
    return found.real if real else found


def _check_solvable(equation: Equation) -> None:
    if (np.abs(equation.matrix) <= 4 * equation.matrix_error + 1e-12).all():
        raise VqsError(
            "TDVP has nothing to solve here: Im A vanishes, so the equation does not determine θ̇. "
            "It needs parameters in conjugate pairs. Use principle='mclachlan'."
        )


def _real_form(equation: Equation) -> Equation:
    """The real part of the Dirac-Frenkel equation, if its solution also meets the imaginary part."""
    matrix, vector = equation.matrix, equation.vector
    real = dataclasses.replace(equation, matrix=matrix.real, vector=vector.real)
    inverse = tikhonov_inverse(real)
    found = inverse @ real.vector
    missed = np.linalg.norm(matrix.imag @ found - vector.imag)
    noise = np.linalg.norm(equation.vector_error + equation.matrix_error @ np.abs(found))
    # What regularisation and noise leave unmet is no sign of a complex solution.
    slack = 4 * noise * (1 + np.linalg.norm(matrix.imag @ inverse, 2))
    slack += np.linalg.norm(matrix.imag @ inverse @ (real.matrix @ found - real.vector))
    if missed > slack + 1e-4 * np.linalg.norm(vector) + 1e-10:
        raise VqsError(
            "The Dirac-Frenkel equation gives a complex θ̇ here, and the parameters are real: no "
            f"real θ̇ meets its imaginary part (off by {missed:.3g}). Use principle='mclachlan', "
            "or complex parameters with TrialState."
        )
    return real
