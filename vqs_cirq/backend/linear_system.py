"""A solver turns an equation into θ̇ here, with the checks that real parameters need."""

from __future__ import annotations

import dataclasses

import numpy as np

from vqs_cirq.backend.equation import Equation, as_array
from vqs_cirq.backend.regularised import inversion_of
from vqs_cirq.backend.regularisers import Regulariser, Solver
from vqs_cirq.support.errors import VqsError

# An entry within this many standard errors of zero may be zero.
_SIGMAS = 4
# Well above what the default regulariser leaves unmet, and well below any real mismatch.
_UNMET_SHARE = 1e-4


def solved(equation: Equation, solver: Solver, principle: str, real: bool, dt: float) -> np.ndarray:
    """Return θ̇. With `real` parameters, an equation that has no real solution is an error."""
    if principle == "tdvp" and real:
        _check_solvable(equation)
    if real and np.iscomplexobj(equation.matrix):
        equation = _real_form(equation, dt)
    if isinstance(solver, Regulariser):
        return solver.velocity(equation, dt)
    try:
        answer = solver(as_array(equation.matrix), equation.vector)
    except np.linalg.LinAlgError as error:
        raise VqsError(f"The solver failed: {error}. Regularise it, as Tikhonov() does.") from error
    # NumPy's and SciPy's lstsq return the solution first, with facts about it behind.
    is_packed = isinstance(answer, tuple) and answer and np.ndim(answer[0])
    found = np.asarray(answer[0] if is_packed else answer)
    is_vector = found.dtype.kind in "iufc" and found.shape == equation.vector.shape
    if not (is_vector and np.isfinite(found).all()):
        raise VqsError(
            f"The solver must return {len(equation.vector)} finite numbers; got {found!r:.80}."
        )
    if real and np.abs(found.imag).max() > 1e-12 * np.abs(found).max():
        raise VqsError("The solver returned a complex θ̇, and the parameters are real.")
    return found.real if real else found


def _check_solvable(equation: Equation) -> None:
    if (np.abs(equation.matrix) <= _SIGMAS * equation.matrix_error + 1e-12).all():
        raise VqsError(
            "TDVP has nothing to solve here: Im A vanishes, so the equation does not determine θ̇. "
            "It needs parameters in conjugate pairs. Use principle='mclachlan'."
        )


def real_part(equation: Equation) -> Equation:
    """Return the real part of the system, and of its errors."""
    if np.isrealobj(equation.matrix):
        return equation
    draws = equation.deviations and (equation.deviations[0].real, equation.deviations[1].real)
    matrix, vector = equation.matrix.real, equation.vector.real
    return dataclasses.replace(equation, matrix=matrix, vector=vector, deviations=draws)


def _real_form(equation: Equation, dt: float) -> Equation:
    """Return Dirac-Frenkel's real part, if its solution meets the imaginary part too."""
    matrix, vector = equation.matrix, equation.vector
    real = real_part(equation)
    inversion = inversion_of(real, dt)
    inverse, found = inversion.inverse, inversion.velocity
    missed = np.linalg.norm(matrix.imag @ found - vector.imag)
    noise = np.linalg.norm(equation.vector_error + equation.matrix_error @ np.abs(found))
    # What regularisation and noise leave unmet is no sign of a complex solution.
    slack = _SIGMAS * noise * (1 + np.linalg.norm(matrix.imag @ inverse, 2))
    slack += np.linalg.norm(matrix.imag @ inverse @ (real.matrix @ found - real.vector))
    if missed > slack + _UNMET_SHARE * np.linalg.norm(vector) + 1e-10:
        raise VqsError(
            "The Dirac-Frenkel equation gives a complex θ̇ here, and the parameters are real: no "
            f"real θ̇ meets its imaginary part (off by {missed:.3g}). Use principle='mclachlan', "
            "or complex parameters with TrialState."
        )
    return real
