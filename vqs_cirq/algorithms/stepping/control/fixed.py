"""A step control sizes, accepts and rejects an integrator's steps, as in diffrax."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from vqs_cirq.algorithms.stepping.integrators.base import Integrator, TrialStep
from vqs_cirq.algorithms.stepping.time_scale import TimeScale, pieces
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField


class StepControl:
    """This control accepts every step, and makes each as long as it may be.

    Attributes:
        is_adaptive: Whether it chooses its own steps, and so may be made to stop at a pulse.
        tolerances: The default with no shot noise, and with it, where a tighter one would only
            chase the noise.
    """

    is_adaptive = False
    tolerances = (1e-6, 0.03)

    def __init__(self, integrator: Integrator, tolerance: float) -> None:
        self.integrator, self.tolerance = integrator, tolerance

    def step(self, field: VectorField, here: PathPoint, limit: float) -> TrialStep:
        """Take one step from `here`. It ends at the time `limit`, or sooner if it is adaptive."""
        step = self.integrator.attempt(field, here, limit)
        self.integrator.accept(here, step)
        return step

    def planned_steps(self, time_scale: TimeScale, start: float) -> float:
        """Return how many steps the rest of the run should take."""
        left = time_scale.duration - start
        return pieces(left, time_scale.longest_step) if left > 0 else 0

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
