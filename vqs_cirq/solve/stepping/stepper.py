"""The steps from one output time to the next."""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

from vqs_cirq.solve.stepping.audits import NodeAudit, PathAudit
from vqs_cirq.solve.stepping.integrators.base import Integrator, Step
from vqs_cirq.solve.stepping.integrators.rk45 import stalled
from vqs_cirq.solve.stepping.launch import leapt, nudged
from vqs_cirq.solve.stepping.motion import Motion, Node
from vqs_cirq.solve.stepping.pace import Pace, pieces
from vqs_cirq.solve.stepping.snapshot import Tally
from vqs_cirq.solve.stepping.stretching import Stretching
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

# Beyond those that `max_step` asks for. A run that needs more in one interval has stalled.
_MOST_STEPS = 20_000
# After this many, a run can tell that the interval is hopelessly long for its rate.
_TELLING_STEPS = 200
# A share of the duration. Over less, only the time changes: it is a jump, or rounding.
_INSTANT = 1e-12
# A leap from a divergent start takes this share of the usual step, since it is of first order.
_LEAP = 0.6


class Events:
    """What may happen to the state between two steps. By default, nothing."""

    def longest_step(self, motion: Motion, node: Node) -> float:
        """From this node, so that a step ends where the next event is due."""
        return math.inf

    def before(self, motion: Motion, node: Node, length: float, tally: Tally) -> Node:
        """The node from which to take a step of at most this length."""
        return node

    def after(self, motion: Motion, here: Node, there: Node, tally: Tally) -> Node:
        """The node from which to go on, after a step between these two."""
        return there

    def state(self) -> Any:
        """Plain data for a checkpoint."""
        return None

    def restore(self, state: Any) -> None:
        """Go on from `state`."""


class Stepper:
    """Drives an integrator along a motion, and audits each step.

    `beyond` has the evaluations and observations that the session has to pay for afterwards.
    """

    def __init__(
        self,
        motion: Motion,
        integrator: Integrator,
        outputs: int,
        events: Events | None = None,
        beyond: tuple[float, float] = (0, 0),
    ) -> None:
        self.events, self._beyond = events or Events(), beyond
        self._motion, self._integrator, self._outputs = motion, integrator, outputs
        conditions = motion.conditions
        self.stretching = Stretching(motion.problem, motion.pace)
        is_free = conditions.residuals and not conditions.is_sampled
        self._audit = PathAudit(motion) if is_free else NodeAudit(motion)

    def advance(self, here: Node, end: float, done: int) -> tuple[Node, Tally]:
        """The node at the output time `end`, which has `done` before it, and what went wrong."""
        motion, integrator, tally = self._motion, self._integrator, Tally()
        start, limit = here.time, end
        if start == 0 and integrator.is_adaptive:
            launch = self._leapt if motion.conditions.is_sampled else self._nudged
            here = launch(here, end, tally)
        for count in itertools.count():
            if here.time >= end:
                break
            self._check_progress(count, start, here.time, end)
            self._tell_session(here.time, self._outputs - done)
            limit = min(limit, self._limit(here, end))
            if integrator.is_adaptive and limit - here.time <= _INSTANT * motion.pace.duration:
                here, limit = motion.start(limit, here.values), end
                integrator.forget()
                continue
            if (ready := self.events.before(motion, here, limit - here.time, tally)) is not here:
                here, limit = ready, end
                integrator.forget()
                continue
            step = integrator.step(motion, here, limit)
            if retreat := motion.retreat(here, step.node):
                here, limit = retreat.node, retreat.limit if integrator.is_adaptive else limit
                tally.bound += retreat.moved
                integrator.forget()
                continue
            tally.stretch(self.stretching.exponent(here, step.node))
            self._audit.add(tally, here, step, step.node.time >= end)
            noise = integrator.noise_share * (here.noise + step.node.noise) / 2
            tally.wander += (step.node.time - here.time) ** 2 * noise
            tally.lag += (step.node.time - here.time) * step.node.lag
            there = self.events.after(motion, here, step.node, tally)
            here, limit = motion.settled(there, tally, there.time >= end), end
            if here is not step.node:
                integrator.forget()
        return here, tally

    def _tell_session(self, time: float, outputs: int) -> None:
        motion, conditions = self._motion, self._motion.conditions
        if conditions.is_sampled:
            work = planned_work(
                motion.problem, motion.pace, self._integrator, conditions.residuals, time, outputs
            )
            motion.session.expect(work[0] + self._beyond[0], work[1] + self._beyond[1])

    def _leapt(self, start: Node, end: float, tally: Tally) -> Node:
        motion = self._motion
        limit = self._limit(start, end)
        length = (limit - start.time) / pieces(
            limit - start.time, _LEAP * motion.pace.step(start.time)
        )
        node = leapt(motion, start, start.time + length)
        if node is None:
            return start
        # The leap takes the velocity at its end for the whole step, which is of first order.
        error = length**2 * motion.pace.rate(node.time) * node.speed
        on_the_way = dataclasses.replace(start, residual=motion.residual(node))
        self._audit.add(tally, on_the_way, Step(node, error), node.time >= end)
        tally.wander += length**2 * node.noise
        return node

    def _nudged(self, start: Node, end: float, tally: Tally) -> Node:
        moved = nudged(self._motion, start)
        if moved is None:
            return start
        change = moved.values - start.values
        # Twice the length at one end covers how M changes over so small a move.
        tally.bound += 2 * moved.length(change)
        return moved

    def _limit(self, node: Node, end: float) -> float:
        motion, pace, time = self._motion, self._motion.pace, node.time
        longest = pace.longest_step
        if self._integrator.is_adaptive:
            longest = min(
                longest, motion.longest_step(time), self.events.longest_step(motion, node)
            )
        count = pieces(end - time, longest)
        limit = end if count == 1 else time + (end - time) / count
        return pace.envelopes.reach(time, limit) if self._integrator.is_adaptive else limit

    def _check_progress(self, count: int, start: float, time: float, end: float) -> None:
        pace = self._motion.pace
        most = _MOST_STEPS + pieces(end - start, pace.longest_step)
        is_behind = count == _TELLING_STEPS and (time - start) / (end - start) < count / most
        if is_behind and (angle := pace.rate(time) * (end - start)) > most:
            raise VqsError(
                f"The state turns by about {angle:.3g} radians between two output times, which "
                f"needs more than {most:,} steps. Check the units: with ħ = 1, H is in radians "
                "for each unit of time. If they are right, lower dt."
            )
        if count > most:
            raise stalled(time)


def planned_work(
    problem: Problem, pace: Pace, integrator: Integrator, residuals: bool, time: float, outputs: int
) -> tuple[float, float]:
    """A sampler's evaluations and observations from `time` on, with `outputs` still to come."""
    steps = max(integrator.planned_steps(pace, time), outputs if time < pace.duration else 0)
    observations = float(outputs)
    if residuals and steps > outputs:
        checks = steps if pace.envelopes.vary else NodeAudit.checks_per_angle * pace.angle(time)
        observations = max(observations, min(checks, steps))
    for_residuals = observations if residuals and problem.distance else 0
    return steps * integrator.evaluations + for_residuals, observations
