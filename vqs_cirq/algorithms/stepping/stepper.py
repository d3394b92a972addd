"""The stepper takes the steps from one output time to the next."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence

from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.control.tolerance import stalled
from vqs_cirq.algorithms.stepping.error_growth import ErrorGrowth
from vqs_cirq.algorithms.stepping.error_monitors import PathMonitor, PointMonitor
from vqs_cirq.algorithms.stepping.events import Event, Rejection, RunAnsatz
from vqs_cirq.algorithms.stepping.integrators.base import TrialStep
from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.algorithms.stepping.singular_start import perturbed_start, square_root_step
from vqs_cirq.algorithms.stepping.time_scale import TimeScale, pieces
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

# Beyond those that `max_step` asks for. A run that needs more in one interval has stalled.
_MOST_STEPS = 20_000
# After this many, a run can tell that the interval is hopelessly long for its rate.
_TELLING_STEPS = 200
# A share of the duration. Over less, only the time changes: it is a jump, or rounding.
_INSTANT = 1e-12
# The step from a divergent start takes this share of the usual step, since it is of first order.
_FIRST_STEP = 0.6


class Stepper:
    """A stepper drives a step control along the vector field, and adds up each step's errors.

    Args:
        events: What may interrupt the steps, beside the ansatz itself.
        beyond: The evaluations and observations that the session has to pay for afterwards.
    """

    def __init__(
        self,
        ansatz: RunAnsatz,
        control: StepControl,
        outputs: int,
        events: Sequence[Event] = (),
        beyond: tuple[float, float] = (0, 0),
    ) -> None:
        self._ansatz, self._events, self._control = ansatz, (*events, ansatz), control
        self._field, self._outputs, self._beyond = (field := ansatz.field), outputs, beyond
        self.error_growth = ErrorGrowth(field.problem, field.time_scale)
        self._is_free = field.context.capabilities.free_evaluations
        is_dense = self._is_free and field.context.residuals
        self._monitor = PathMonitor(field) if is_dense else PointMonitor(field)

    def advance(self, here: PathPoint, end: float, done: int) -> tuple[PathPoint, ErrorBudget]:
        """Step to the output time `end`, which has `done` before it, and add up what went wrong."""
        control, error_budget, start, limit = self._control, ErrorBudget(), here.time, end
        if isinstance(monitor := self._monitor, PointMonitor):
            self._field.is_observed = lambda time: time >= end or monitor.is_due(here, time)
        if start == 0 and control.is_adaptive:
            here = self._off_singularity(here, end, error_budget)
        for count in itertools.count():
            if here.time >= end:
                break
            self._check_progress(count, start, here.time, end)
            self._tell_budget(here.time, self._outputs - done)
            step = self._attempt(here, min(limit, self._limit(here, end)), error_budget)
            if isinstance(step, Rejection):
                error_budget.bound += step.moved
                here, limit = step.point, min(step.limit, end) if control.is_adaptive else end
            else:
                here, limit = self._accepted(here, step, end, error_budget), end
            if isinstance(step, Rejection) or here is not step.point:
                control.forget()
        return here, error_budget

    def _attempt(
        self, here: PathPoint, limit: float, error_budget: ErrorBudget
    ) -> TrialStep | Rejection:
        """Take one step, unless an event comes before it or rejects it."""
        length = limit - here.time
        if self._control.is_adaptive and length <= _INSTANT * self._field.time_scale.duration:
            return Rejection(self._ansatz.start(limit, here.values), math.inf)
        for event in self._events:
            if (ready := event.before(here, length, error_budget)) is not here:
                return Rejection(ready, math.inf)
        step = self._control.step(self._field, here, limit)
        return next(filter(None, (e.rejection(here, step.point) for e in self._events)), step)

    def _accepted(
        self, here: PathPoint, step: TrialStep, end: float, error_budget: ErrorBudget
    ) -> PathPoint:
        there, length = step.point, step.point.time - here.time
        error_budget.amplify(self.error_growth.exponent(here, there))
        self._monitor.add(error_budget, here, step, there.time >= end)
        noise = self._control.integrator.noise_share * (here.noise + there.noise) / 2
        error_budget.noise_variance += length**2 * noise
        error_budget.shrinkage_bias += length * there.shrinkage_bias
        for event in self._events:
            there = event.after(here, there, error_budget, there.time >= end)
        return there

    def _tell_budget(self, time: float, outputs: int) -> None:
        if not self._is_free:
            field, (evaluations, observations) = self._field, self._beyond
            own = field.problem, field.time_scale, self._control, field.context.residuals
            work = planned_work(*own, time, outputs)
            field.session.budget.expect(work[0] + evaluations, work[1] + observations)

    def _off_singularity(
        self, start: PathPoint, end: float, error_budget: ErrorBudget
    ) -> PathPoint:
        """Leave a start at which θ̇ diverges, and return any other as it is."""
        field = self._field
        if not field.context.capabilities.shot_noise:
            if moved := perturbed_start(field, start):
                # Twice the length at one end covers how M changes over so small a move.
                error_budget.bound += 2 * moved.length(moved.values - start.values)
            return moved or start
        room = self._limit(start, end) - start.time
        length = room / pieces(room, _FIRST_STEP * field.time_scale.step(start.time))
        if point := square_root_step(field, start, start.time + length):
            # It takes the velocity at its end for the whole step, which is of first order.
            error = length**2 * field.time_scale.rate(point.time) * point.speed
            on_the_way = dataclasses.replace(start, residual=field.residual(point))
            self._monitor.add(error_budget, on_the_way, TrialStep(point, error), point.time >= end)
            error_budget.noise_variance += length**2 * point.noise
        return point or start

    def _limit(self, point: PathPoint, end: float) -> float:
        time_scale = self._field.time_scale
        time = point.time
        is_adaptive = self._control.is_adaptive
        own = [event.longest_step(point) for event in self._events if is_adaptive]
        count = pieces(end - time, min([time_scale.longest_step, *own]))
        limit = end if count == 1 else time + (end - time) / count
        return time_scale.envelopes.reach(time, limit) if is_adaptive else limit

    def _check_progress(self, count: int, start: float, time: float, end: float) -> None:
        time_scale = self._field.time_scale
        most = _MOST_STEPS + pieces(end - start, time_scale.longest_step)
        is_behind = count == _TELLING_STEPS and (time - start) / (end - start) < count / most
        if is_behind and (angle := time_scale.rate(time) * (end - start)) > most:
            raise VqsError(
                f"The state turns by about {angle:.3g} radians between two output times, which "
                f"needs more than {most:,} steps. Check the units: with ħ = 1, H is in radians "
                "for each unit of time. If they are right, lower dt."
            )
        if count > most:
            raise stalled(time)


def planned_work(
    problem: Problem,
    time_scale: TimeScale,
    control: StepControl,
    residuals: bool,
    time: float,
    outputs: int,
) -> tuple[float, float]:
    """Return a sampler's evaluations and observations from `time` on, with `outputs` to come."""
    steps = max(control.planned_steps(time_scale, time), outputs * (time < time_scale.duration))
    observations = float(outputs)
    if residuals and steps > outputs:
        checks = PointMonitor.checks_per_angle * time_scale.angle(time)
        observations = steps if time_scale.envelopes.vary else max(outputs, min(checks, steps))
    for_residuals = observations if residuals and problem.distance else 0
    return steps * control.integrator.evaluations + for_residuals, observations
