"""The solution of M θ̇ = V by any solver, with the checks that real parameters need."""

from __future__ import annotations

import dataclasses

import numpy as np

from vqs_cirq.backend.equation import Equation, as_array
from vqs_cirq.backend.regularised import inversion_of
from vqs_cirq.backend.regularisers import Regulariser, Solver
from vqs_cirq.support.errors import VqsError

# An entry within this many standard errors of zero may be zero. A judgement: normal noise passes it
# in fewer than one entry in ten thousand.
_SIGMAS = 4
# The share of |V| by which a real θ̇ may miss the imaginary part of the equation. A judgement: well
# above what the default regulariser leaves unmet, and well below any real mismatch.
_UNMET_SHARE = 1e-4
# A miss below this is rounding, however small V is.
_UNMET_FLOOR = 1e-10
# An entry of M below this is rounding, and so is an imaginary part below this share of θ̇.
_ROUNDING = 1e-12


def solve_for_velocity(
    equation: Equation, solver: Solver, principle: str, real: bool, dt: float
) -> np.ndarray:
    """Return θ̇. With `real` parameters, an equation that has no real solution is an error."""
    if principle == "tdvp" and real:
        _check_solvable(equation)
    if real and np.iscomplexobj(equation.matrix):
        equation = _reduce_to_real(equation, dt)
    if isinstance(solver, Regulariser):
        return solver.velocity(equation, dt)
    velocity = _call_user_solver(solver, equation)
    if not real:
        return velocity
    if np.abs(velocity.imag).max() > _ROUNDING * np.abs(velocity).max():
        raise VqsError("The solver returned a complex θ̇, and the parameters are real.")
    return velocity.real


def _call_user_solver(solver: Solver, equation: Equation) -> np.ndarray:
    """Return the θ̇ of a plain callable, once it is seen to be a finite vector of the right size."""
    try:
        answer = solver(as_array(equation.matrix), equation.vector)
    except np.linalg.LinAlgError as error:
        raise VqsError(f"The solver failed: {error}. Regularise it, as Tikhonov() does.") from error
    # NumPy's and SciPy's lstsq return the solution first, with facts about it behind.
    is_packed = isinstance(answer, tuple) and len(answer) > 0 and np.ndim(answer[0]) > 0
    velocity = np.asarray(answer[0] if is_packed else answer)
    is_vector = velocity.dtype.kind in "iufc" and velocity.shape == equation.vector.shape
    if not (is_vector and np.isfinite(velocity).all()):
        raise VqsError(
            f"The solver must return {len(equation.vector)} finite numbers; got {velocity!r:.80}."
        )
    return velocity


def _check_solvable(equation: Equation) -> None:
    """Refuse a TDVP equation whose matrix cannot be told from zero."""
    may_be_zero = np.abs(equation.matrix) <= _SIGMAS * equation.matrix_error + _ROUNDING
    if may_be_zero.all():
        raise VqsError(
            "TDVP has nothing to solve here: Im A vanishes, so the equation does not determine θ̇. "
            "It needs parameters in conjugate pairs. Use principle='mclachlan'."
        )


def real_part(equation: Equation) -> Equation:
    """Return the real part of the system, and of its errors."""
    if np.isrealobj(equation.matrix):
        return equation
    deviations = None
    if equation.deviations is not None:
        matrix_draws, vector_draws = equation.deviations
        deviations = (matrix_draws.real, vector_draws.real)
    return dataclasses.replace(
        equation,
        matrix=equation.matrix.real,
        vector=equation.vector.real,
        deviations=deviations,
    )


def _reduce_to_real(equation: Equation, dt: float) -> Equation:
    """Return Dirac-Frenkel's real part, if its solution meets the imaginary part too."""
    matrix = equation.matrix
    vector = equation.vector
    real = real_part(equation)
    inversion = inversion_of(real, dt)
    velocity = inversion.velocity
    missed = np.linalg.norm(matrix.imag @ velocity - vector.imag)

    # What noise and regularisation leave unmet is no sign of a complex solution. An error in the
    # real part reaches the imaginary part through θ̇, by this matrix.
    transfer = matrix.imag @ inversion.inverse
    noise = np.linalg.norm(equation.vector_error + equation.matrix_error @ np.abs(velocity))
    by_noise = _SIGMAS * noise * (1 + np.linalg.norm(transfer, ord=2))
    by_regulariser = np.linalg.norm(transfer @ (real.matrix @ velocity - real.vector))
    allowed = by_noise + by_regulariser + _UNMET_SHARE * np.linalg.norm(vector) + _UNMET_FLOOR
    if missed > allowed:
        raise VqsError(
            "The Dirac-Frenkel equation gives a complex θ̇ here, and the parameters are real: no "
            f"real θ̇ meets its imaginary part (off by {missed:.3g}). Use principle='mclachlan', "
            "or complex parameters with TrialState."
        )
    return real
