"""Step-size control under shot noise and within a budget. The method is this package's.

A second-order step of length h errs as h³, so the next one is (tolerance/error)^(1/3) times as
long, as in the elementary control. But only the error that stands above the shot noise counts, and
no more steps are taken than the budget pays for.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.integrators.adams import LARGEST_RATIO, Adams
from vqs_cirq.algorithms.stepping.integrators.base import TrialStep
from vqs_cirq.algorithms.stepping.time_scale import TIME_ROUNDING, TimeScale, pieces
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField

# The shortest step, over the time scale's. A judgement: shorter ones would cost too many shots.
_SHORTEST = 1 / 64
# The longest step, over the time scale's. A longer one could pass over a change that the error
# estimate has not yet seen. Checked by the ablation "steps", as are the next three.
_LONGEST = 8
# A step shrinks by at most this factor at once.
_SHRINK = 0.25
# A step aims at this share of the length that the error allows. A bolder value takes fewer steps,
# and repeats more of them.
_SAFETY = 0.8
# An error within this many times the noise's own size gives no sign that the step is too long.
_QUIET = 2
# The most that a site may turn between two evaluations, in radians. A judgement: with fewer
# evaluations, no curve would be worth its time.
_LONGEST_EXTRAPOLATION = 0.5


class NoiseControl(StepControl):
    """The control that repeats a step whose error stands above both the tolerance and the noise.

    It takes no more steps than the budget pays for. Where that is fewer than there are output
    times, it extrapolates through some of them.
    """

    integrator: Adams
    is_adaptive = True
    exact_tolerance = 1e-4
    sampled_tolerance = 1e-3
    # The length of the next step, over the time scale's.
    _factor = 1.0

    def planned_steps(self, time_scale: TimeScale, start: float) -> float:
        # A short step is often a passing need, so the rest is planned half way to the usual one.
        return time_scale.steps(start, math.sqrt(self._factor))

    def fewest_evaluations(self, time_scale: TimeScale) -> float:
        return math.ceil(time_scale.angle(0) / _LONGEST_EXTRAPOLATION) + 1

    def step(self, field: VectorField, here: PathPoint, limit: float) -> TrialStep:
        extrapolated = self._extrapolate_if_unpaid(field, here, limit)
        if extrapolated is not None:
            return extrapolated

        scale = field.time_scale
        budget = field.session.budget
        usual = scale.step(here.time)
        room = limit - here.time
        # The budget's evaluations are spread over the time that is left.
        budget_share = min(scale.urgency(here.time) * room / (scale.duration - here.time), 1)
        later_steps = 0
        if limit < scale.duration:
            later_steps = pieces(scale.duration - limit, scale.longest_step)

        while True:
            wanted = min(self._factor * usual, room)
            needed_steps = pieces(room, self._shorten_for_envelopes(scale, here.time, wanted))
            paid_steps = budget_share * budget.affordable_evaluations()
            count = max(int(min(needed_steps, paid_steps)), 1)
            end = limit if count == 1 else here.time + room / count
            budget.expect_at_least(count + later_steps)

            step = self.integrator.attempt(field, here, end)
            length = end - here.time
            is_too_long = step.excess > self.tolerance
            is_unpaid = count < needed_steps or (is_too_long and count + 1 > paid_steps)
            if not is_too_long or is_unpaid or length <= _SHORTEST * usual:
                break
            shorter = max(_SAFETY * (self.tolerance / step.excess) ** (1 / 3), _SHRINK)
            self._factor = max(shorter * length / usual, _SHORTEST)

        self._lengthen(step, factor_taken=length / usual)
        self.integrator.accept(here, step)
        return step._replace(is_unpaid=is_unpaid)

    def _extrapolate_if_unpaid(
        self, field: VectorField, here: PathPoint, limit: float
    ) -> TrialStep | None:
        """Go to `limit` with no evaluation, if the budget cannot pay for one so soon."""
        time_since = self.integrator.extrapolated_time
        if here.residual is None or time_since is None:
            return None
        scale = field.time_scale
        room = limit - here.time
        time_left = scale.duration - here.time
        evaluations = scale.urgency(here.time) * field.session.budget.affordable_evaluations()
        stride = (time_left + time_since) / max(evaluations, 1)
        if stride > time_since + room * (1 + TIME_ROUNDING):
            return self.integrator.extrapolate(here, limit, outputs=max(stride / room, 1))
        return None

    def _shorten_for_envelopes(self, scale: TimeScale, start: float, length: float) -> float:
        """Shorten the step, at no cost in shots, until it suits the functions of time along it."""
        while scale.envelopes.vary and (
            scale.envelopes.unseen_angle(start, start + length, degree=1) > self.tolerance
            or length > LARGEST_RATIO * self._factor * scale.step(start + length)
        ):
            length /= 2
        return length

    def _lengthen(self, step: TrialStep, factor_taken: float) -> None:
        """Make the next step as much longer as the error of this one allows."""
        error = max(step.lasting * step.error, 1e-300)
        largest = LARGEST_RATIO * self._factor
        allowed = factor_taken * _SAFETY * (self.tolerance / error) ** (1 / 3)
        if step.error < _QUIET * step.noise:
            allowed = max(allowed, min(largest, 1))
        self._factor = float(np.clip(allowed, self._factor, min(largest, _LONGEST)))

    def forget(self) -> None:
        super().forget()
        self._factor = min(self._factor, 1)

    def state(self) -> dict[str, Any]:
        return super().state() | {"factor": self._factor}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._factor = float(state["factor"])
