"""The natural gradient (arXiv 1909.02108) stops here where error bars hide any further descent.

Each step is θ += η·θ̇, with the θ̇ of imaginary time. Shot noise makes a line search by energy
useless, so η follows the gradient instead: it grows while the next gradient still points along the
last step, and shrinks once it points back.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import scipy.optimize

from vqs_cirq.algorithms.minimising.saddles import past_saddles
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.regularised import inversion_of

# The first η and its limits, in units of the time in which a site turns by a radian.
_FIRST, _SHORTEST, _LONGEST = 0.15, 0.02, 1.0
# η grows and shrinks by these factors. Faster growth takes fewer steps, and overshoots more.
_GROW, _SHRINK = 1.2, 0.5
# This share of each step goes into the next, which carries θ across flat stretches.
_MOMENTUM = 0.7
# No gate turns further than this in one step, in radians.
_LARGEST_TURN = 0.4
# It stops once the mean gradient of this many steps is within this many errors of zero.
_WINDOW, _SIGMAS = 10, 1.5
# With no noise, it stops at this share of the rate.
_EXACT_GRADIENT = 1e-7
# In radians. Under noise a saddle looks like a minimum from further away, so the kick is large.
_KICK = 0.4


def minimise(
    equation: Callable[[np.ndarray], Equation],
    energy: Callable[[np.ndarray], tuple[float, float]],
    start: np.ndarray,
    rate: float,
    most_steps: int,
    progress: Callable[[int, int], None],
) -> scipy.optimize.OptimizeResult:
    """Descend from `start`, for an H that turns a site at `rate`. `energy` gives its error too."""
    done = 0

    def descent(values: np.ndarray) -> scipy.optimize.OptimizeResult:
        nonlocal done
        left = most_steps - done
        found = descend(equation, values, rate, left, lambda k: progress(done + k, most_steps))
        done += found.nit + 1
        found.fun, found.error = energy(found.x)
        return found

    def again(values: np.ndarray) -> scipy.optimize.OptimizeResult | None:
        return descent(values) if most_steps - done > _WINDOW else None

    first = descent(start)
    best = past_saddles(again, first, _KICK / first.scales, _EXACT_GRADIENT * rate)
    progress(done, done)
    best.nit = done - 1
    best.message = (
        "The gradient is within its error bars of zero."
        if best.success
        else f"The gradient had not vanished after {best.nit} steps. Raise options['maxiter']."
    )
    return best


def descend(
    equation: Callable[[np.ndarray], Equation],
    start: np.ndarray,
    rate: float,
    most_steps: int,
    progress: Callable[[int], None] = lambda done: None,
) -> scipy.optimize.OptimizeResult:
    """Go to the nearest point where the gradient vanishes. `x` is a mean over the last steps."""
    values, step, length = start, np.zeros(len(start)), _FIRST
    path: list[np.ndarray] = []
    systems: list[Equation] = []
    for count in itertools.count():
        progress(count)
        system = equation(values)
        path, systems = [*path, values][-_WINDOW:], [*systems, system][-_WINDOW:]
        scales = system.in_angles()[1]
        is_settled = len(systems) == _WINDOW and _is_settled(systems, rate)
        if is_settled or count >= most_steps:
            break
        velocity = inversion_of(system, length / rate).velocity.real
        if system.vector @ step < -_SIGMAS * np.linalg.norm(system.vector_error * step):
            length, step = max(_SHRINK * length, _SHORTEST), 0 * step
        elif system.vector @ step > 0:
            length = min(_GROW * length, _LONGEST)
        step = _MOMENTUM * step + length / rate * velocity
        turn = np.abs(step * scales).max()
        step = step * min(_LARGEST_TURN / max(turn, 1e-300), 1)
        values = values + step
    return scipy.optimize.OptimizeResult(
        x=np.mean(path, axis=0) if is_settled and system.shots else values,
        jac=-2 * system.vector,
        nit=count,
        success=is_settled,
        scales=scales,
    )


def _is_settled(systems: list[Equation], rate: float) -> bool:
    gradients = np.array([system.vector for system in systems])
    noise = np.linalg.norm([system.vector_error for system in systems]) / len(systems)
    # Steps that swing about a minimum have a small mean, but each of them must be small too.
    typical = np.linalg.norm(gradients) / len(systems)
    is_calm = typical < 2 * _SIGMAS * noise + _EXACT_GRADIENT * rate
    mean = np.linalg.norm(gradients.mean(axis=0))
    return bool(is_calm and mean < _SIGMAS * noise + _EXACT_GRADIENT * rate)
