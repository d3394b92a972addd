"""The way out of a singular start, at which θ̇ diverges. The method is this package's.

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

# A start that loses less than this share of the squared speed needs no help. A judgement: a lower
# share would spend evaluations on probes of starts that follow well.
_LOST_SHARE = 1e-4
# The share of H's squared scale below which a residual is rounding.
_ROUNDING = 1e-12
# The length of a probe, in radians. Its square is well above the regulariser's strength.
_PROBE = 1e-2
# The length of the perturbation, in radians. Its square is at the regulariser's strength.
_PERTURBATION = 1e-3
# The probe must leave less than this share of the residual. Checked by the ablation "warnings".
_PROBE_DROP = 0.9
# An eigenvalue of M within this many standard errors of zero is hidden. A judgement: more would
# hide real directions.
_SIGMAS = 4
# The first guess of a sampler's step, in radians. A judgement: shot noise must not hide it.
_FIRST_ANGLE = 0.7
# The iterations in which that step settles. A judgement: each costs an evaluation.
_ROUNDS = 5
# That step must leave less than this share of the residual. Checked by the ablation "decay".
_STEP_DROP = 0.5
# It may take one in this many of the evaluations that the budget pays for. A judgement: the rest of
# the run needs the others.
_SPARE = 10


def perturbed_start(field: VectorField, start: PathPoint) -> PathPoint | None:
    """Return a point next to `start` that can follow better, if M is singular at `start`."""
    if not _falls_behind(field, start):
        return None
    scales = field.scales(start.values)
    generic = _generic_angles(len(scales))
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
    if not field.problem.is_mixed or not _falls_behind(field, start):
        return None
    hidden = _hidden_directions(field, start)
    if not len(hidden) or field.session.budget.affordable_evaluations() < _SPARE * _ROUNDS:
        return None

    scales = field.scales(start.values)
    along_hidden = hidden.T @ hidden
    length = end - start.time
    first_guess = _FIRST_ANGLE * along_hidden @ _generic_angles(len(scales))
    change = length * scales * start.velocity + first_guess
    for _ in range(_ROUNDS):
        point = field.point(end, start.values + change / scales)
        linear = length * scales * point.velocity
        change = linear + along_hidden @ change / 2

    point = field.point(end, start.values + change / scales)
    is_better = field.residual(point).value < _STEP_DROP * field.residual(start).value
    return point if is_better else None


def _falls_behind(field: VectorField, start: PathPoint) -> bool:
    """Return whether the start loses a significant part of the true velocity."""
    residual = field.residual(start)
    lost = residual.value - _SIGMAS * residual.error
    if not field.context.capabilities.shot_noise:
        lost -= residual.avoidable
    rounding = _ROUNDING * field.time_scale.rate(start.time) ** 2
    return lost > _LOST_SHARE * residual.squared_speed + rounding


def _equation_at(field: VectorField, start: PathPoint) -> Equation:
    """Return M and V at the start. The first point of a resumed run has to evaluate them anew."""
    equation = start.equation or field.point(start.time, start.values).equation
    assert equation is not None
    return equation


def _hidden_part(field: VectorField, start: PathPoint, angles: np.ndarray) -> np.ndarray:
    """Return the part of `angles` along which M cannot be told from zero."""
    system = _equation_at(field, start).in_angles()[0]
    strength = exact_strength(system.matrix)
    solve = shifted_solver(system.matrix, strength) if system.is_sparse else None
    if solve is not None:
        # A wide M is too costly to diagonalise. λ/(M + λ) keeps just what lies below λ.
        part = strength * solve(strength * solve(angles))
        return part if np.abs(part).max() > _PROBE else np.zeros_like(part)
    hidden = _hidden_directions(field, start)
    return hidden.T @ (hidden @ angles)


def _hidden_directions(field: VectorField, start: PathPoint) -> np.ndarray:
    """Return rows that span the directions, in angles, along which M cannot be told from zero."""
    inversion = inversion_of(_equation_at(field, start), 0)
    is_hidden = inversion.values <= inversion.strength + _SIGMAS * inversion.value_errors
    return inversion.spectrum.right[is_hidden].real


def _generic_angles(count: int) -> np.ndarray:
    """Return angles of order 1 that have no symmetry, and are the same in every run."""
    generator = np.random.default_rng(0)
    return generator.uniform(0.5, 1, count) * generator.choice([-1, 1], count)
