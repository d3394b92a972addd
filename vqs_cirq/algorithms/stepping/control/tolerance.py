"""This is the elementary step-size control for an error estimate of fourth order.

With err the root mean square of the local error over its tolerance, a step is accepted if err < 1,
and the next is 0.9·err^(−1/5) times as long (Hairer, Nørsett and Wanner, section II.4).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.integrators.base import TrialStep
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField
from vqs_cirq.support.errors import VqsError

# The textbook's values. Bolder ones take fewer steps, and have more of them rejected.
_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 10.0


class ToleranceControl(StepControl):
    """This control keeps the local error of θ within the tolerance, absolutely and relatively."""

    is_adaptive = True
    _length = math.inf

    def step(self, field: VectorField, here: PathPoint, limit: float) -> TrialStep:
        room, shortest = limit - here.time, 10 * math.ulp(here.time)
        length, most_growth = max(min(self._length, room), shortest), _GROW
        while length >= shortest:
            end = min(here.time + length, limit)
            step = self.integrator.attempt(field, here, end)
            largest = np.maximum(abs(here.values), abs(step.point.values))
            sizes = 1 / field.scales(here.values) + largest
            error = float(np.sqrt(np.mean(abs(step.local_error / sizes) ** 2))) / self.tolerance
            factor = _SAFETY * error**-0.2 if error else math.inf
            if error < 1:
                self.integrator.accept(here, step)
                following = (end - here.time) * min(factor, most_growth)
                # A step that only the limit kept short is no reason to shorten the next.
                was_cut = end == limit and room < self._length < math.inf
                self._length = max(following, self._length) if was_cut else following
                return step
            length, most_growth = (end - here.time) * max(_SHRINK, factor), 1.0
        raise stalled(here.time)

    def state(self) -> dict[str, Any]:
        return super().state() | {"step": self._length if math.isfinite(self._length) else None}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._length = float(state["step"] or math.inf)


def stalled(time: float) -> VqsError:
    """Return the error of a method that cannot make its steps short enough."""
    return VqsError(
        f"The steps stalled at t = {time:.6g}, where M is nearly singular or θ̇ jumps. Use a "
        "stronger regulariser, such as solver=Tikhonov(1e-4), or a fixed-step method."
    )
