"""Steps from one output time to the next."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.integrate

from vqs_cirq.support import limits
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError

Field = Callable[[float, np.ndarray], np.ndarray]
_MOST_SUBSTEPS = 20_000


class Tableau(NamedTuple):
    """An explicit Runge-Kutta method in which each stage starts from the one before."""

    nodes: tuple[float, ...]
    weights: tuple[float, ...]


FIXED_STEP = {
    "euler": Tableau((), (1,)),
    "heun": Tableau((1,), (1 / 2, 1 / 2)),
    "rk4": Tableau((1 / 2, 1 / 2, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
}
METHODS = ("auto", *FIXED_STEP, "rk45")


def output_times(duration: float, dt: float) -> np.ndarray:
    """0, dt, 2·dt, … and at last `duration`, after a shorter step if need be."""
    duration, dt = positive("duration", duration, or_zero=True), positive("dt", dt)
    if duration / dt > limits.STEPS:
        raise VqsError(f"duration / dt is beyond the limit of {limits.STEPS:,} steps. Raise dt.")
    steps = max(math.ceil(duration / dt - 1e-9), int(duration > 0))
    return np.append(np.arange(steps) * dt, duration)


def stages(method: str) -> int:
    """The evaluations in one step, at least."""
    return len(FIXED_STEP[method].weights) if method in FIXED_STEP else 6


def noise_share(method: str) -> float:
    """The variance of a step's mean velocity, over one evaluation's. RK45 is taken as RK4."""
    return sum(weight**2 for weight in FIXED_STEP.get(method, FIXED_STEP["rk4"]).weights)


def fixed_step(
    method: str, field: Field, start: float, end: float, values: np.ndarray
) -> np.ndarray:
    """The values at `end`, after one step."""
    nodes, weights = FIXED_STEP[method]
    step = end - start
    slopes = [field(start, values)]
    for node in nodes:
        slopes.append(field(start + node * step, values + node * step * slopes[-1]))
    return values + step * np.dot(weights, slopes)


def adaptive_steps(
    field: Field, start: float, end: float, values: np.ndarray, tolerance: float, step: float
) -> tuple[np.ndarray, float]:
    """The values at `end` by SciPy's RK45, and the step with which to go on.

    Each interval starts anew from those two, so a resumed run repeats an unbroken one exactly.
    """
    solver = scipy.integrate.RK45(
        field, start, values, end, rtol=tolerance, atol=tolerance, first_step=min(step, end - start)
    )
    for _ in range(_MOST_SUBSTEPS):
        step = solver.h_abs
        solver.step()
        if solver.status != "running":
            break
    if solver.status != "finished":
        raise VqsError(
            f"RK45 stalled at t = {solver.t:.6g}, where M is nearly singular or θ̇ jumps. Use a "
            "stronger regulariser, such as solver=Tikhonov(1e-4), or a fixed-step method."
        )
    return solver.y, max(step, solver.h_abs)
