"""The base of the integrators, which try a step. A `StepControl` decides what is accepted."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField

# An error is put down to the step beyond this many times what noise alone would make of it. A
# higher margin lets longer steps pass, and a lower one shortens steps in pursuit of the noise.
# Checked by the ablation "shots".
_NOISE_MARGIN = 2


class TrialStep(NamedTuple):
    """The end of a step that has been tried, and how far it may have left the path.

    Attributes:
        error: The method's own estimate of that distance in the state, shot noise included.
        noise: What that estimate would be from shot noise alone.
        local_error: The same estimate for each parameter, if the method has one.
        middle: θ half way, if the method knows it better than a cubic through the ends does.
        is_unpaid: Whether it would have been shorter, had the budget allowed.
        lasting: The share of the error that later steps do not take back.
        pending: The length of a correction that the method has found, and the point does not have.
    """

    point: PathPoint
    error: float = 0.0
    noise: float = 0.0
    local_error: np.ndarray | None = None
    middle: np.ndarray | None = None
    is_unpaid: bool = False
    lasting: float = 1.0
    pending: float = 0.0

    @property
    def excess(self) -> float:
        """The part of the lasting error that stands above the noise."""
        error = self.lasting * self.error
        noise = _NOISE_MARGIN * self.noise
        return math.sqrt(max(error**2 - noise**2, 0))


class Integrator:
    """A method for one step. Each run has its own instance, which may remember earlier steps.

    Attributes:
        name: The value of `method` that chooses it.
        evaluations: How many evaluations of M and V one step takes.
        noise_share: The variance of a step's mean velocity, over that of one evaluation.
    """

    name: str
    evaluations: int
    noise_share: float

    def attempt(self, field: VectorField, here: PathPoint, end: float) -> TrialStep:
        """Try one step from `here` to the time `end`, and remember nothing of it."""
        raise NotImplementedError

    def accept(self, here: PathPoint, step: TrialStep) -> None:
        """Remember the step that has been accepted."""

    def forget(self) -> None:
        """Drop the earlier slopes, since the field has jumped or the ansatz has grown."""

    def state(self) -> dict[str, Any]:
        """Return what it remembers, as plain data for a checkpoint."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
