"""These are explicit Runge-Kutta methods with fixed steps."""

from __future__ import annotations

import math

import numpy as np

from vqs_cirq.solve.stepping.integrators.base import Integrator, TrialStep
from vqs_cirq.solve.stepping.vector_field import PathPoint, VectorField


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
