"""The elementary step-size control, for an error estimate of fourth order.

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

# A step aims at this share of the length that the error allows. The textbook's value, as are the
# next two: bolder ones take fewer steps, and have more of them rejected.
_SAFETY = 0.9
# A step shrinks by at most this factor at once.
_SHRINK = 0.2
# A step grows by at most this factor at once.
_GROW = 10.0


class ToleranceControl(StepControl):
    """The control that keeps θ's local error within the tolerance, absolutely and relatively."""

    is_adaptive = True
    # The length of the next step.
    _length = math.inf

    def step(self, field: VectorField, here: PathPoint, limit: float) -> TrialStep:
        room = limit - here.time
        shortest = 10 * math.ulp(here.time)
        length = max(min(self._length, room), shortest)
        most_growth = _GROW
        while length >= shortest:
            end = min(here.time + length, limit)
            step = self.integrator.attempt(field, here, end)
            error = self._error_over_tolerance(field, here, step)
            factor = _SAFETY * error**-0.2 if error else math.inf
            if error < 1:
                self.integrator.accept(here, step)
                following = (end - here.time) * min(factor, most_growth)
                # A step that only the limit kept short is no reason to shorten the next.
                was_cut = end == limit and room < self._length < math.inf
                self._length = max(following, self._length) if was_cut else following
                return step
            length = (end - here.time) * max(_SHRINK, factor)
            most_growth = 1.0
        raise stall_error(here.time)

    def _error_over_tolerance(self, field: VectorField, here: PathPoint, step: TrialStep) -> float:
        largest = np.maximum(abs(here.values), abs(step.point.values))
        sizes = 1 / field.scales(here.values) + largest
        return float(np.sqrt(np.mean(abs(step.local_error / sizes) ** 2))) / self.tolerance

    def state(self) -> dict[str, Any]:
        return super().state() | {"step": self._length if math.isfinite(self._length) else None}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._length = float(state["step"] or math.inf)


def stall_error(time: float) -> VqsError:
    """Return the error of a method that cannot make its steps short enough."""
    return VqsError(
        f"The steps stalled at t = {time:.6g}, where M is nearly singular or θ̇ jumps. Use a "
        "stronger regulariser, such as solver=Tikhonov(1e-4), or a fixed-step method."
    )
