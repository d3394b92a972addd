"""This step control follows the shot noise, and keeps within a budget."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.integrators.adams import LARGEST_RATIO, Adams
from vqs_cirq.algorithms.stepping.integrators.base import TrialStep
from vqs_cirq.algorithms.stepping.time_scale import TimeScale, pieces
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField

# Steps stay within these multiples of the time scale's. Shorter ones would cost too many shots,
# and longer ones could step over a change that the error estimate has not yet seen.
_SHORTEST, _LONGEST = 1 / 64, 8
# A step shrinks by at most this factor at once, and aims this far below what the error allows.
# Bolder values take fewer steps, and repeat more of them.
_SHRINK, _SAFETY = 0.25, 0.8
# An error this near the noise's own size gives no sign that the step is too long.
_QUIET = 2
# In radians at a site. With less than one evaluation for each, no curve would be worth its time.
_LONGEST_EXTRAPOLATION = 0.5


class NoiseControl(StepControl):
    """This control repeats a step whose error stands above both the tolerance and the noise.

    It takes no more steps than the budget pays for. Where that is fewer than there are output
    times, it extrapolates through some of them.
    """

    integrator: Adams
    is_adaptive = True
    tolerances = (1e-4, 1e-3)
    # The next step, over the time scale's.
    _factor = 1.0

    def planned_steps(self, time_scale: TimeScale, start: float) -> float:
        # A short step is often a passing need, so the rest is planned half way to the usual one.
        return time_scale.steps(start, math.sqrt(self._factor))

    def fewest_evaluations(self, time_scale: TimeScale) -> float:
        return math.ceil(time_scale.angle(0) / _LONGEST_EXTRAPOLATION) + 1

    def step(self, field: VectorField, here: PathPoint, limit: float) -> TrialStep:
        scale, budget = field.time_scale, field.session.budget
        usual, room, left = scale.step(here.time), limit - here.time, scale.duration - here.time
        urgency = scale.urgency(here.time)
        # The budget's evaluations are spread over the time that is left.
        if here.residual is not None and (since := self.integrator.extrapolated_time) is not None:
            stride = (left + since) / max(urgency * budget.affordable_evaluations(), 1)
            if stride > since + room * (1 + 1e-9):
                return self.integrator.extrapolate(here, limit, max(stride / room, 1))
        later = pieces(scale.duration - limit, scale.longest_step) if limit < scale.duration else 0
        while True:
            wanted = min(self._factor * usual, room)
            needed = pieces(room, self._within_envelopes(scale, here.time, wanted))
            affordable = budget.affordable_evaluations()
            paid = min(urgency * room / left, 1) * affordable
            count = max(int(min(needed, paid)), 1)
            end = limit if count == 1 else here.time + room / count
            budget.expect_at_least(count + later)
            step = self.integrator.attempt(field, here, end)
            length, is_too_long = end - here.time, step.excess > self.tolerance
            is_unpaid = count < needed or (is_too_long and count + 1 > paid)
            if not is_too_long or is_unpaid or length <= _SHORTEST * usual:
                break
            shorter = max(_SAFETY * (self.tolerance / step.excess) ** (1 / 3), _SHRINK)
            self._factor = max(shorter * length / usual, _SHORTEST)
        self._lengthen(step, length / usual)
        self.integrator.accept(here, step)
        return step._replace(is_unpaid=is_unpaid)

    def _within_envelopes(self, scale: TimeScale, start: float, length: float) -> float:
        """Shorten the step, at no cost in shots, until it suits the functions of time along it."""
        while scale.envelopes.vary and (
            scale.envelopes.unseen_angle(start, start + length, 1) > self.tolerance
            or length > LARGEST_RATIO * self._factor * scale.step(start + length)
        ):
            length /= 2
        return length

    def _lengthen(self, step: TrialStep, taken: float) -> None:
        error, most = max(step.lasting * step.error, 1e-300), LARGEST_RATIO * self._factor
        allowed = taken * _SAFETY * (self.tolerance / error) ** (1 / 3)
        if step.error < _QUIET * step.noise:
            allowed = max(allowed, min(most, 1))
        self._factor = float(np.clip(allowed, self._factor, min(most, _LONGEST)))

    def forget(self) -> None:
        super().forget()
        self._factor = min(self._factor, 1)

    def state(self) -> dict[str, Any]:
        return super().state() | {"factor": self._factor}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._factor = float(state["factor"])
