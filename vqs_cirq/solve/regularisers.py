"""Solving M θ̇ = V where M is singular, or noisy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from vqs_cirq.support.errors import VqsError, positive
from vqs_cirq.symbolic.equation import Equation
from vqs_cirq.symbolic.regularised import Spectrum, default_inverse, exact_strength, noise_floors


class Regulariser:
    """A regularised inverse of M. It is also a plain callable `(matrix, vector) -> θ̇`."""

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """The matrix that takes V to θ̇, for steps of `dt`."""
        raise NotImplementedError

    def __call__(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self.inverse(Equation.exact(np.asarray(matrix), np.asarray(vector))) @ vector


@dataclasses.dataclass(frozen=True)
class Tikhonov(Regulariser):
    """θ̇ = (M + λ)⁻¹V, which minimises the McLachlan distance plus λ|θ̇|².

    With no `strength`, λ is 10⁻⁶ of M's largest entry, and it follows the error bars: each
    eigenvalue s first becomes √(s² + f²), where f is the noise floor of its own direction.
    """

    strength: float | None = None

    def __post_init__(self) -> None:
        if self.strength is not None:
            positive("strength", self.strength)

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """The matrix that takes V to θ̇, for steps of `dt`."""
        if self.strength is None:
            return default_inverse(equation, dt)
        spectrum = Spectrum.of(equation.matrix)
        return spectrum.inverse(1 / (np.maximum(spectrum.values, 0) + self.strength))


@dataclasses.dataclass(frozen=True)
class Cutoff(Regulariser):
    """θ̇ = Σ uₖ(uₖ†V)/sₖ over the eigenpairs of M with sₖ above `threshold`.

    By default the threshold is 10⁻⁶ of M's largest entry, plus each direction's noise floor.
    """

    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            positive("threshold", self.threshold)

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """The matrix that takes V to θ̇, for steps of `dt`."""
        spectrum = Spectrum.of(equation.matrix)
        floors = exact_strength(equation.matrix) + noise_floors(equation, spectrum, dt)
        kept = spectrum.values > (self.threshold or floors)
        return spectrum.inverse(kept / np.where(kept, spectrum.values, 1))


Solver = Regulariser | Callable[[np.ndarray, np.ndarray], np.ndarray]


def velocity(
    equation: Equation, solver: Solver, principle: str, real: bool, dt: float
) -> np.ndarray:
    """θ̇. With `real` parameters, an equation that has no real solution is an error."""
    if principle == "tdvp" and real:
        _check_solvable(equation)
    if real and np.iscomplexobj(equation.matrix):
        equation = _real_form(equation, dt)
    if isinstance(solver, Regulariser):
        return solver.inverse(equation, dt) @ equation.vector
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


def real_part(equation: Equation) -> Equation:
    """The real part of the system, and of its errors."""
    draws = equation.deviations and (equation.deviations[0].real, equation.deviations[1].real)
    matrix, vector = equation.matrix.real, equation.vector.real
    return dataclasses.replace(equation, matrix=matrix, vector=vector, deviations=draws)


def _real_form(equation: Equation, dt: float) -> Equation:
    """The real part of the Dirac-Frenkel equation, if its solution meets the imaginary part."""
    matrix, vector = equation.matrix, equation.vector
    real = real_part(equation)
    inverse = default_inverse(real, dt)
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
