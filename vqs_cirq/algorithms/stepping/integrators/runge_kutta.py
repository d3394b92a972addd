"""Explicit Runge-Kutta methods: θ + h·Σ bᵢkᵢ, with the slopes kᵢ = θ̇(t + cᵢh, θ + h·Σ aᵢⱼkⱼ).

The embedded pair of orders 5 and 4, which SciPy calls RK45, has the tableau of Dormand and Prince,
J. Comput. Appl. Math. 6, 19 (1980), and the midpoint of Shampine, Math. Comp. 46, 135 (1986).
"""

from __future__ import annotations

import math

import numpy as np

from vqs_cirq.algorithms.stepping.integrators.base import Integrator, TrialStep
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField

# Dormand and Prince's nodes cᵢ, as shares of the step, from the second stage on.
_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
# Their rows aᵢⱼ. The last is also the weights bⱼ of the fifth-order step.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
# The weights of the difference between the steps of orders 4 and 5.
_ERROR = (-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40)
# Shampine's weights of the mean slope up to the middle of the step.
_MIDDLE = np.divide(
    (6025192743, 0, 51252292925, -2691868925, 187940372067, -1776094331, 11237099),
    (30085553152, 1, 65400821598, 45128329728, 1594534317056, 19743644256, 235043384),
)


class _Chain(Integrator):
    """A method of fixed steps, in which each stage uses only the slope of the one before.

    Attributes:
        nodes: The share of the step at which each stage lies, from the second on.
        weights: The weight of each stage's slope in the step.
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
        length = end - here.time
        slopes = [here.velocity]
        for share in self.nodes:
            values = here.values + share * length * slopes[-1]
            stage = field.point(here.time + share * length, values, is_stage=True)
            slopes.append(stage.velocity)
        there = field.point(end, here.values + length * np.dot(self.weights, slopes))

        # The slope at the end comes free with the next step, and gives two estimates of the error.
        scale = field.time_scale
        angle = length * max(scale.rate(here.time), scale.rate(end))
        bend = self.curvature * min(angle, math.pi) ** (self.order - 1) / 2
        last_weight = self.weights[-1] if self.nodes else 0
        slope_error = bend * there.length(there.velocity - here.velocity)
        slope_error += last_weight * there.length(there.velocity - slopes[-1])
        missed_drive = scale.envelopes.unseen_angle(here.time, end, degree=max(self.order // 2, 1))
        return TrialStep(
            there,
            error=max(length * slope_error, missed_drive),
            noise=length * (bend + last_weight) * math.sqrt(2 * there.scatter),
        )


class Euler(_Chain):
    """Euler's method, θ + h·θ̇, of first order."""

    name = "euler"
    order = 1
    curvature = 1.0
    nodes = ()
    weights = (1,)


class Heun(_Chain):
    """Heun's method, the explicit trapezoidal rule, of second order."""

    name = "heun"
    order = 2
    curvature = 1 / 3
    nodes = (1,)
    weights = (1 / 2, 1 / 2)


class Rk4(_Chain):
    """The classical Runge-Kutta method, of fourth order."""

    name = "rk4"
    order = 4
    curvature = 1 / 180
    nodes = (1 / 2, 1 / 2, 1)
    weights = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class DormandPrince(Integrator):
    """RK45, whose last stage is at the step's end, and so is the next step's first."""

    name = "rk45"
    evaluations = len(_STAGES)
    noise_share = Rk4.noise_share

    def attempt(self, field: VectorField, here: PathPoint, end: float) -> TrialStep:
        length = end - here.time
        slopes = [here.velocity]
        there = here
        for share, weights in zip(_TIMES, _STAGES, strict=True):
            time = end if share == 1 else here.time + share * length
            values = here.values + length * np.dot(weights, slopes)
            there = field.point(time, values, is_stage=weights is not _STAGES[-1])
            slopes.append(there.velocity)
        local_error = length * np.dot(_ERROR, slopes)
        return TrialStep(
            there,
            error=there.length(local_error),
            local_error=local_error,
            middle=here.values + length / 2 * np.dot(_MIDDLE, slopes),
        )
