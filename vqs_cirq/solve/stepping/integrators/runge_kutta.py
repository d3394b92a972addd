"""Explicit Runge-Kutta methods with one step for each output time."""

from __future__ import annotations

import numpy as np

from vqs_cirq.solve.stepping.integrators.base import Field, Integrator


class _Chain(Integrator):
    """Each stage starts from the one before, at the share of the step that its node gives."""

    nodes: tuple[float, ...]
    weights: tuple[float, ...]

    def __init_subclass__(cls) -> None:
        cls.evaluations = len(cls.weights)
        cls.noise_share = sum(weight**2 for weight in cls.weights)

    def advance(self, field: Field, start: float, end: float, values: np.ndarray) -> np.ndarray:
        step = end - start
        slopes = [field(start, values)]
        for node in self.nodes:
            slopes.append(field(start + node * step, values + node * step * slopes[-1]))
        return values + step * np.dot(self.weights, slopes)


class Euler(_Chain):
    """First order."""

    name, nodes, weights = "euler", (), (1,)


class Heun(_Chain):
    """Second order."""

    name, nodes, weights = "heun", (1,), (1 / 2, 1 / 2)


class Rk4(_Chain):
    """Fourth order."""

    name, nodes, weights = "rk4", (1 / 2, 1 / 2, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
