"""Fixed steps, and the base of the controls that size, accept and reject steps, as in diffrax."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from vqs_cirq.algorithms.stepping.integrators.base import Integrator, TrialStep
from vqs_cirq.algorithms.stepping.time_scale import TimeScale, pieces
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField


class StepControl:
    """The control that accepts every step, and makes each as long as it may be.

    Attributes:
        is_adaptive: Whether it chooses the steps itself, and so may be made to stop at a pulse.
        exact_tolerance: The default tolerance with no shot noise.
        sampled_tolerance: The default on a sampler, where a tighter one would only chase the noise.
    """

    is_adaptive = False
    exact_tolerance = 1e-6
    sampled_tolerance = 0.03

    def __init__(self, integrator: Integrator, tolerance: float) -> None:
        self.integrator = integrator
        self.tolerance = tolerance

    def step(self, field: VectorField, here: PathPoint, limit: float) -> TrialStep:
        """Take one step from `here`. It ends at the time `limit`, or sooner if it is adaptive."""
        step = self.integrator.attempt(field, here, limit)
        self.integrator.accept(here, step)
        return step

    def planned_steps(self, time_scale: TimeScale, start: float) -> float:
        """Return how many steps the rest of the run should take."""
        time_left = time_scale.duration - start
        return pieces(time_left, time_scale.longest_step) if time_left > 0 else 0

    def fewest_evaluations(self, time_scale: TimeScale) -> float:
        """Return with how few evaluations it gets through the run, if it can skip output times."""
        return math.inf

    def forget(self) -> None:
        """Drop what earlier steps have shown, since the field has changed."""
        self.integrator.forget()

    def state(self) -> dict[str, Any]:
        """Return what it and its integrator remember, as plain data for a checkpoint."""
        return self.integrator.state()

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self.integrator.restore(state)
