"""The loop of steps from one output time to the next, with the events that may interrupt it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.control.tolerance import stall_error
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

# The most attempts in one interval, beyond those that `max_step` asks for. A judgement: a run that
# needs more has stalled, and a higher limit would only delay the error.
_MOST_STEPS = 20_000
# After this many, a run can tell that the interval is hopelessly long for its rate. A judgement.
_TELLING_STEPS = 200
# A share of the duration. Over less, only the time changes: it is a jump of H, or rounding.
_INSTANT = 1e-12
# The step from a divergent start takes this share of the usual step, since it is of first order.
# Checked by the ablation "steps".
_FIRST_STEP = 0.6


class Work(NamedTuple):
    """A number of evaluations of M and V, and of measurements of the observables."""

    evaluations: float
    observations: float


_NO_WORK = Work(evaluations=0, observations=0)


class Stepper:
    """The driver of a step control along the vector field, which adds up each step's errors.

    Args:
        outputs: The number of output times.
        events: What may interrupt the steps, beside the ansatz itself.
        later_work: What the session has to pay for after the last output time.
    """

    def __init__(
        self,
        ansatz: RunAnsatz,
        control: StepControl,
        outputs: int,
        events: Sequence[Event] = (),
        later_work: Work = _NO_WORK,
    ) -> None:
        field = ansatz.field
        self._ansatz = ansatz
        self._field = field
        self._control = control
        self._outputs = outputs
        self._events = (*events, ansatz)
        self._later_work = later_work
        self.error_growth = ErrorGrowth(field.problem, field.time_scale)
        self._has_free_evaluations = field.context.capabilities.free_evaluations
        follows_path = self._has_free_evaluations and field.context.residuals
        self._monitor = PathMonitor(field) if follows_path else PointMonitor(field)

    def advance(self, here: PathPoint, end: float, done: int) -> tuple[PathPoint, ErrorBudget]:
        """Step to the output time `end`, which has `done` before it, and add up the errors."""
        control = self._control
        monitor = self._monitor
        error_budget = ErrorBudget()
        start = here.time
        if isinstance(monitor, PointMonitor):
            self._field.is_observed = lambda time: time >= end or monitor.is_due(here, time)
        if start == 0 and control.is_adaptive:
            here = self._leave_singularity(here, end, error_budget)

        limit = end
        attempts = 0
        while here.time < end:
            self._check_progress(attempts, start, here.time, end)
            attempts += 1
            self._update_budget(here.time, outputs_left=self._outputs - done)
            step = self._attempt(here, min(limit, self._furthest_time(here, end)), error_budget)
            if isinstance(step, Rejection):
                error_budget.bound += step.moved
                here = step.point
                limit = min(step.limit, end) if control.is_adaptive else end
                control.forget()
            else:
                here = self._accept(here, step, end, error_budget)
                limit = end
                if here is not step.point:
                    control.forget()
        return here, error_budget

    def _attempt(
        self, here: PathPoint, limit: float, error_budget: ErrorBudget
    ) -> TrialStep | Rejection:
        """Take one step, unless an event comes before it or rejects it."""
        length = limit - here.time
        if self._control.is_adaptive and length <= _INSTANT * self._field.time_scale.duration:
            return Rejection(self._ansatz.start(limit, here.values), limit=math.inf)
        for event in self._events:
            prepared = event.before(here, length, error_budget)
            if prepared is not here:
                return Rejection(prepared, limit=math.inf)
        step = self._control.step(self._field, here, limit)
        for event in self._events:
            rejection = event.rejection(here, step.point)
            if rejection is not None:
                return rejection
        return step

    def _accept(
        self, here: PathPoint, step: TrialStep, end: float, error_budget: ErrorBudget
    ) -> PathPoint:
        """Add the step's errors to the error budget, and return the point from which to go on."""
        there = step.point
        at_output = there.time >= end
        error_budget.amplify(self.error_growth.exponent(here, there))
        self._monitor.add(error_budget, here, step, at_output)
        self._add_drift(error_budget, here, step)
        for event in self._events:
            there = event.after(here, there, error_budget, there.time >= end)
        return there

    def _add_drift(self, error_budget: ErrorBudget, here: PathPoint, step: TrialStep) -> None:
        """Add what the error bars and the warnings need to know of a step's shot noise."""
        there = step.point
        length = there.time - here.time
        noise = self._control.integrator.noise_share * (here.noise + there.noise) / 2
        error_budget.noise_variance += length**2 * noise
        if not there.inversion:
            return
        directions = there.inversion.directions
        angle = length * self._field.time_scale.rate(here.time + length / 2)
        error_budget.shrinkage_bias += length * there.shrinkage_bias
        error_budget.pending_variance = step.pending**2 / max(directions, 1)
        error_budget.angle += angle
        if _spans_all_states(self._field.problem, directions):
            error_budget.spanned_angle += angle

    def _update_budget(self, time: float, outputs_left: int) -> None:
        """Tell a sampler's budget how much work is still to come."""
        if self._has_free_evaluations:
            return
        field = self._field
        work = planned_work(
            field.problem,
            field.time_scale,
            self._control,
            residuals=field.context.residuals,
            time=time,
            outputs=outputs_left,
        )
        field.session.budget.expect(
            work.evaluations + self._later_work.evaluations,
            work.observations + self._later_work.observations,
        )

    def _leave_singularity(
        self, start: PathPoint, end: float, error_budget: ErrorBudget
    ) -> PathPoint:
        """Leave a start at which θ̇ diverges, and return any other as it is."""
        field = self._field
        if field.context.capabilities.shot_noise:
            return self._take_square_root_step(start, end, error_budget)
        moved = perturbed_start(field, start)
        if moved is None:
            return start
        # Twice the length at one end covers how M changes over so small a move.
        error_budget.bound += 2 * moved.length(moved.values - start.values)
        return moved

    def _take_square_root_step(
        self, start: PathPoint, end: float, error_budget: ErrorBudget
    ) -> PathPoint:
        field = self._field
        room = self._furthest_time(start, end) - start.time
        length = room / pieces(room, _FIRST_STEP * field.time_scale.step(start.time))
        point = square_root_step(field, start, start.time + length)
        if point is None:
            return start
        # It takes the velocity at its end for the whole step, which is of first order.
        error = length**2 * field.time_scale.rate(point.time) * point.speed
        on_the_way = dataclasses.replace(start, residual=field.residual(point))
        step = TrialStep(point, error)
        self._monitor.add(error_budget, on_the_way, step, at_output=point.time >= end)
        error_budget.noise_variance += length**2 * point.noise
        return point

    def _furthest_time(self, point: PathPoint, end: float) -> float:
        """Return the latest time at which a step from this point towards `end` may stop."""
        time_scale = self._field.time_scale
        is_adaptive = self._control.is_adaptive
        longest = time_scale.longest_step
        if is_adaptive:
            for event in self._events:
                longest = min(longest, event.longest_step(point))
        room = end - point.time
        count = pieces(room, longest)
        limit = end if count == 1 else point.time + room / count
        return time_scale.envelopes.reach(point.time, limit) if is_adaptive else limit

    def _check_progress(self, attempts: int, start: float, time: float, end: float) -> None:
        """Raise an error if the steps from `start` have stalled, or can never reach `end`."""
        time_scale = self._field.time_scale
        most = _MOST_STEPS + pieces(end - start, time_scale.longest_step)
        share_done = (time - start) / (end - start)
        if attempts == _TELLING_STEPS and share_done < attempts / most:
            angle = time_scale.rate(time) * (end - start)
            if angle > most:
                raise VqsError(
                    f"The state turns by about {angle:.3g} radians between two output times, which "
                    f"needs more than {most:,} steps. Check the units: with ħ = 1, H is in radians "
                    "for each unit of time. If they are right, lower dt."
                )
        if attempts > most:
            raise stall_error(time)


def _spans_all_states(problem: Problem, directions: int) -> bool:
    """Return whether so many eigenvalues of M are as many as the states have real dimensions."""
    if problem.distance or not problem.has_circuit:
        return False
    size = 2 ** len(problem.system)
    dimensions = size**2 - 1 if problem.is_mixed else 2 * size - 2 + problem.counts_phase
    return bool(directions >= dimensions)


def planned_work(
    problem: Problem,
    time_scale: TimeScale,
    control: StepControl,
    *,
    residuals: bool,
    time: float,
    outputs: int,
) -> Work:
    """Return a sampler's work from `time` on, with so many `outputs` to come."""
    steps = control.planned_steps(time_scale, time)
    if time < time_scale.duration:
        steps = max(steps, outputs)

    observations = float(outputs)
    if residuals and steps > outputs:
        checks = PointMonitor.checks_per_angle * time_scale.angle(time)
        observations = steps if time_scale.envelopes.vary else max(outputs, min(checks, steps))

    evaluations = steps * control.integrator.evaluations
    if residuals and problem.distance:
        evaluations += observations  # The residual has an M and a V of its own.
    return Work(evaluations, observations)
