"""These are the explicit Runge-Kutta methods.

The embedded pair of orders 5 and 4, which SciPy calls RK45, has the tableau of Dormand and Prince,
J. Comput. Appl. Math. 6, 19 (1980), and the midpoint of Shampine, Math. Comp. 46, 135 (1986).
"""

from __future__ import annotations

import math

import numpy as np

from vqs_cirq.algorithms.stepping.integrators.base import Integrator, TrialStep
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField

_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40)
_MIDDLE = np.divide(
    (6025192743, 0, 51252292925, -2691868925, 187940372067, -1776094331, 11237099),
    (30085553152, 1, 65400821598, 45128329728, 1594534317056, 19743644256, 235043384),
)


class _Chain(Integrator):
    """Each stage starts from the one before, at the share of the step that its node gives.

    Attributes:
        order: The power of the step in the error of a whole run.
        curvature: On a sine of the problem's rate, a step errs by Euler's error times this,
            times (step·rate)^(order − 1).
    """

    nodes: tuple[float, ...]
    weights: tuple[float, ...]
    order: int
    curvature: float

    def __init_subclass__(cls) -> None:
        cls.evaluations = len(cls.weights)
        cls.noise_share = sum(weight**2 for weight in cls.weights)

    def attempt(self, field: VectorField, here: PathPoint, end: float) -> TrialStep:
        length, slopes = end - here.time, [here.velocity]
        for share in self.nodes:
            values = here.values + share * length * slopes[-1]
            slopes.append(field.point(here.time + share * length, values, is_stage=True).velocity)
        there = field.point(end, here.values + length * np.dot(self.weights, slopes))

        # The slope at the end comes free with the next step, and gives two estimates of the error.
        turned = length * max(field.time_scale.rate(here.time), field.time_scale.rate(end))
        bend = self.curvature * min(turned, math.pi) ** (self.order - 1) / 2
        last = self.weights[-1] if self.nodes else 0
        error = bend * there.length(there.velocity - here.velocity)
        error += last * there.length(there.velocity - slopes[-1])
        noise = length * (bend + last) * math.sqrt(2 * there.scatter)
        unseen = field.time_scale.envelopes.unseen_angle(here.time, end, max(self.order // 2, 1))
        return TrialStep(there, max(length * error, unseen), noise)


class Euler(_Chain):
    """Euler's method, θ + h·θ̇, is of first order."""

    name, order, curvature = "euler", 1, 1.0
    nodes, weights = (), (1,)


class Heun(_Chain):
    """Heun's method, the explicit trapezoidal rule, is of second order."""

    name, order, curvature = "heun", 2, 1 / 3
    nodes, weights = (1,), (1 / 2, 1 / 2)


class Rk4(_Chain):
    """The classical Runge-Kutta method is of fourth order."""

    name, order, curvature = "rk4", 4, 1 / 180
    nodes, weights = (1 / 2, 1 / 2, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class DormandPrince(Integrator):
    """This is RK45, whose last stage is at the step's end, and so is the next step's first."""

    name, evaluations, noise_share = "rk45", len(_STAGES), Rk4.noise_share

    def attempt(self, field: VectorField, here: PathPoint, end: float) -> TrialStep:
        length, there, slopes = end - here.time, here, [here.velocity]
        for share, weights in zip(_TIMES, _STAGES, strict=True):
            time = end if share == 1 else here.time + share * length
            values = here.values + length * np.dot(weights, slopes)
            there = field.point(time, values, is_stage=weights is not _STAGES[-1])
            slopes.append(there.velocity)
        error = length * np.dot(_ERROR, slopes)
        middle = here.values + length / 2 * np.dot(_MIDDLE, slopes)
        return TrialStep(there, there.length(error), local_error=error, middle=middle)
