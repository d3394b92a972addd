"""Leaving a start at which θ̇ diverges.

At a pure state, a mixed ansatz loses purity only at second order in some θ. That θ has to grow as
√t, but exactly at the start M and V both vanish along it, so no method would ever leave. A small
nudge is enough on the exact backend: from there the equation itself takes θ on, and the state has
hardly moved. Shot noise hides so small a move, so a sampler leaps over a whole step instead.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.backend.cholesky import shifted_solver
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.regularised import exact_strength, inversion_of
from vqs_cirq.solve.stepping.motion import Motion, Node

# A start that loses less than this share of the flow needs no help.
_LOST_SHARE = 1e-4
# In radians. The square of the probe is well above the regulariser, and that of the nudge at it.
_PROBE, _NUDGE = 1e-2, 1e-3
# The probe must leave less than this share of the residual.
_GAIN = 0.9
_SIGMAS = 4
# A leap starts from this angle, which noise does not hide, and settles within this many rounds.
_FIRST_LEAP, _ROUNDS = 0.7, 5
# It must halve the residual, and may take one in this many of the evaluations that are paid for.
_LEAP_GAIN, _SPARE = 0.5, 10


def nudged(motion: Motion, start: Node) -> Node | None:
    """A node next to `start` that can follow better, if M is singular there and there is one."""
    if not _is_behind(motion, start):
        return None
    scales = motion.scales(start.values)
    generic = _generic(len(scales))
    hidden = _hidden_part(motion, start, generic)
    if not hidden.any():
        return None
    # Directions that M hides come first, since they move the state least.
    for direction in (hidden, generic):
        change = direction / scales
        probe = motion.node(start.time, start.values + _PROBE * change)
        if motion.residual(probe).value < _GAIN * motion.residual(start).value:
            return motion.node(start.time, start.values + _NUDGE * change)
    return None


def leapt(motion: Motion, start: Node, end: float) -> Node | None:
    """The node at `end` on a path that goes as √t along the hidden directions, if that follows.

    Such a path has moved by twice its last velocity times the time, and any other by once that.
    Each round goes half way to this, which for θ̇ = c/θ is Heron's rule for the square root.
    """
    if not motion.problem.is_mixed or not _is_behind(motion, start):
        return None
    hidden, scales = _hidden_directions(motion, start), motion.scales(start.values)
    if not len(hidden) or motion.session.affordable_evaluations() < _SPARE * _ROUNDS:
        return None
    along_hidden, length = hidden.T @ hidden, end - start.time
    change = length * scales * start.velocity + _FIRST_LEAP * along_hidden @ _generic(len(scales))
    for _ in range(_ROUNDS):
        node = motion.node(end, start.values + change / scales)
        linear = length * scales * node.velocity
        change = linear + along_hidden @ change / 2
    node = motion.node(end, start.values + change / scales)
    is_better = motion.residual(node).value < _LEAP_GAIN * motion.residual(start).value
    return node if is_better else None


def _is_behind(motion: Motion, start: Node) -> bool:
    residual = motion.residual(start)
    lost = residual.value - _SIGMAS * residual.error
    if not motion.conditions.is_sampled:
        lost -= residual.avoidable
    return lost > _LOST_SHARE * residual.flow + 1e-12


def _equation(motion: Motion, start: Node) -> Equation:
    equation = start.equation or motion.node(start.time, start.values).equation
    assert equation is not None
    return equation


def _hidden_part(motion: Motion, start: Node, angles: np.ndarray) -> np.ndarray:
    """The part of `angles` along which M cannot be told from zero."""
    system = _equation(motion, start).in_angles()[0]
    strength = exact_strength(system.matrix)
    if system.is_sparse and (solve := shifted_solver(system.matrix, strength)):
        # A wide M's spectrum is too dear. λ/(M + λ) keeps just what lies below λ.
        part = strength * solve(strength * solve(angles))
        return part * (np.abs(part).max() > _PROBE)
    hidden = _hidden_directions(motion, start)
    return hidden.T @ (hidden @ angles)


def _hidden_directions(motion: Motion, start: Node) -> np.ndarray:
    """The rows span the directions, in angles, along which M cannot be told from zero."""
    inversion = inversion_of(_equation(motion, start), 0)
    is_hidden = inversion.values <= inversion.strength + _SIGMAS * inversion.value_errors
    return inversion.spectrum.right[is_hidden].real


def _generic(count: int) -> np.ndarray:
    generator = np.random.default_rng(0)
    return generator.uniform(0.5, 1, count) * generator.choice([-1, 1], count)
