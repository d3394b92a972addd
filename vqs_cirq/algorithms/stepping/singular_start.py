"""These functions leave a start at which θ̇ diverges.

At a pure state, a mixed ansatz loses purity only at second order in some θ. That θ has to grow as
√t, but exactly at the start M and V both vanish along it, so no method would ever leave. A small
perturbation is enough on the exact backend: from there the equation takes θ on, and the state has
hardly moved. Shot noise hides so small a move, so a sampler takes a whole step instead.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField
from vqs_cirq.backend.cholesky import shifted_solver
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.regularised import exact_strength, inversion_of

# A start that loses less than this share of the squared speed needs no help.
_LOST_SHARE = 1e-4
# In radians. The probe's square is well above the regulariser, and the perturbation's at it.
_PROBE, _PERTURBATION = 1e-2, 1e-3
# The probe must leave less than this share of the residual.
_PROBE_DROP = 0.9
# An eigenvalue within this many errors of zero is hidden. More would hide real directions.
_SIGMAS = 4
# That step starts from this angle, which noise does not hide, and settles within this many rounds.
_FIRST_ANGLE, _ROUNDS = 0.7, 5
# It must halve the residual, and may take one in this many of the evaluations that are paid for.
_STEP_DROP, _SPARE = 0.5, 10


def perturbed_start(field: VectorField, start: PathPoint) -> PathPoint | None:
    """Return a point next to `start` that can follow better, if M is singular at `start`."""
    if not _is_behind(field, start):
        return None
    scales = field.scales(start.values)
    generic = _generic(len(scales))
    hidden = _hidden_part(field, start, generic)
    if not hidden.any():
        return None
    # Directions that M hides come first, since they move the state least.
    for direction in (hidden, generic):
        change = direction / scales
        probe = field.point(start.time, start.values + _PROBE * change)
        if field.residual(probe).value < _PROBE_DROP * field.residual(start).value:
            return field.point(start.time, start.values + _PERTURBATION * change)
    return None


def square_root_step(field: VectorField, start: PathPoint, end: float) -> PathPoint | None:
    """Return the point at `end` on a path that goes as √t along M's null space, if that follows.

    Such a path has moved by twice its last velocity times the time, and any other by once that.
    Each round goes half way to this, which for θ̇ = c/θ is Heron's rule for the square root.
    """
    if not field.problem.is_mixed or not _is_behind(field, start):
        return None
    hidden, scales = _hidden_directions(field, start), field.scales(start.values)
    if not len(hidden) or field.session.budget.affordable_evaluations() < _SPARE * _ROUNDS:
        return None
    along_hidden, length = hidden.T @ hidden, end - start.time
    change = length * scales * start.velocity + _FIRST_ANGLE * along_hidden @ _generic(len(scales))
    for _ in range(_ROUNDS):
        point = field.point(end, start.values + change / scales)
        linear = length * scales * point.velocity
        change = linear + along_hidden @ change / 2
    point = field.point(end, start.values + change / scales)
    is_better = field.residual(point).value < _STEP_DROP * field.residual(start).value
    return point if is_better else None


def _is_behind(field: VectorField, start: PathPoint) -> bool:
    residual = field.residual(start)
    lost = residual.value - _SIGMAS * residual.error
    if not field.context.capabilities.shot_noise:
        lost -= residual.avoidable
    rounding = 1e-12 * field.time_scale.rate(start.time) ** 2
    return lost > _LOST_SHARE * residual.squared_speed + rounding


def _equation(field: VectorField, start: PathPoint) -> Equation:
    equation = start.equation or field.point(start.time, start.values).equation
    assert equation is not None
    return equation


def _hidden_part(field: VectorField, start: PathPoint, angles: np.ndarray) -> np.ndarray:
    """Return the part of `angles` along which M cannot be told from zero."""
    system = _equation(field, start).in_angles()[0]
    strength = exact_strength(system.matrix)
    if system.is_sparse and (solve := shifted_solver(system.matrix, strength)):
        # A wide M's spectrum is too dear. λ/(M + λ) keeps just what lies below λ.
        part = strength * solve(strength * solve(angles))
        return part * (np.abs(part).max() > _PROBE)
    hidden = _hidden_directions(field, start)
    return hidden.T @ (hidden @ angles)


def _hidden_directions(field: VectorField, start: PathPoint) -> np.ndarray:
    """Return rows that span the directions, in angles, along which M cannot be told from zero."""
    inversion = inversion_of(_equation(field, start), 0)
    is_hidden = inversion.values <= inversion.strength + _SIGMAS * inversion.value_errors
    return inversion.spectrum.right[is_hidden].real


def _generic(count: int) -> np.ndarray:
    generator = np.random.default_rng(0)
    return generator.uniform(0.5, 1, count) * generator.choice([-1, 1], count)
