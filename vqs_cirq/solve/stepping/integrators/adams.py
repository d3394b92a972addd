"""A second-order multistep method whose steps follow the shot noise."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.solve.stepping.integrators.base import Integrator, Step
from vqs_cirq.solve.stepping.motion import Motion, Node
from vqs_cirq.solve.stepping.pace import Pace, pieces
from vqs_cirq.support.stored import decode_array, encode_array

# Steps stay within these multiples of the pace's. A shorter one would cost too many shots.
_SHORTEST, _LONGEST = 1 / 64, 8
# A step changes by at most these factors at once. It aims a little below what the error allows.
_SHRINK, _GROW, _SAFETY = 0.25, 2.0, 0.8
# An error this near the noise's own size gives no sign that the step is too long.
_QUIET = 2
# The correction takes back most of a prediction's error, but θ̇ was measured where it erred.
_LASTING = 0.5
# In radians at a site. With less than one evaluation for each, no curve would be worth its time.
_LONGEST_COAST = 0.5


@dataclasses.dataclass
class _Memory:
    """What the steps before have left.

    Attributes:
        factor: The next step, over the pace's.
        correction: What the trapezoidal rule adds to the last node's θ.
        change: The last step's change of θ̇. `length` is that step's length, or 0 with none.
        doubt: That of the last node.
        coasted: The time since the last evaluation.
        error: The lasting error of the last step.
    """

    factor: float = 1.0
    length: float = 0.0
    correction: Any = 0.0
    change: Any = 0.0
    doubt: float = 0.0
    coasted: float = 0.0
    error: float = 0.0

    def ratio(self, length: float) -> float:
        """After a much shorter step, the change of θ̇ is mostly noise, and is not blown up."""
        return min(length / self.length, _GROW) if self.length else 0.0

    def expected(self, length: float) -> Any:
        """The change of θ̇ over this time since the last evaluation."""
        return self.ratio(length) * self.change


class Adams(Integrator):
    """Predict by Adams-Bashforth, evaluate once, and correct by the trapezoidal rule.

    The node stays at the prediction, where M and V were measured, and the correction goes into the
    next step. Its size is the error, and a step is repeated if that stands above both the
    tolerance and the noise. Where a time budget pays for fewer evaluations than there are output
    times, it coasts through some of them on the prediction alone.
    """

    name, evaluations, noise_share, is_adaptive = "adams", 1, 1.0, True
    tolerances = (1e-4, 1e-3)

    def __init__(self, tolerance: float) -> None:
        super().__init__(tolerance)
        self._memory = _Memory()

    def planned_steps(self, pace: Pace, start: float) -> float:
        # A short step is often a passing need, so the rest is planned half way to the usual one.
        return pace.steps(start, math.sqrt(self._memory.factor))

    def fewest_evaluations(self, pace: Pace) -> float:
        return math.ceil(pace.angle(0) / _LONGEST_COAST) + 1

    def step(self, motion: Motion, here: Node, limit: float) -> Step:
        pace, memory = motion.pace, self._memory
        usual, room = pace.step(here.time), limit - here.time
        if (stride := self._stride(motion, here)) > memory.coasted + room * (1 + 1e-9):
            return self._coast(here, limit, max(stride / room, 1))
        later = pieces(pace.duration - limit, pace.longest_step) if limit < pace.duration else 0
        while True:
            wanted = self._within_pace(pace, here.time, min(memory.factor * usual, room))
            # The budget's evaluations are spread evenly over the time that is left.
            paid = motion.session.affordable_evaluations() * room / (pace.duration - here.time)
            needed = pieces(room, wanted)
            count = max(int(min(needed, paid)), 1)
            end = limit if count == 1 else here.time + room / count
            motion.session.expect_at_least(count + later)
            step, correction = self._attempt(motion, here, end)
            length, is_too_long = end - here.time, step.excess > self.tolerance
            is_unpaid = count < needed or (is_too_long and count + 1 > paid)
            if not is_too_long or is_unpaid or length <= _SHORTEST * usual:
                break
            shorter = max(_SAFETY * (self.tolerance / step.excess) ** (1 / 3), _SHRINK)
            memory.factor = max(shorter * length / usual, _SHORTEST)
        factor = self._next_factor(step, length / usual)
        change = step.node.velocity - here.velocity + memory.expected(memory.coasted)
        if step.node.inversion:
            # Noise that is carried forward would kick θ twice.
            change = step.node.inversion.resolved(change).real
        self._memory = _Memory(
            factor,
            memory.coasted + length,
            correction,
            change,
            _doubt(step.node),
            error=_LASTING * step.error,
        )
        return step._replace(is_unpaid=is_unpaid)

    def _stride(self, motion: Motion, here: Node) -> float:
        """The time from one evaluation to the next, with all that can be paid for."""
        if here.residual is None or not self._memory.length:
            return 0.0
        left = motion.pace.duration - here.time + self._memory.coasted
        return left / max(motion.session.affordable_evaluations(), 1)

    def _coast(self, here: Node, end: float, outputs: float) -> Step:
        """One evaluation serves this many outputs, so its errors count that much more in each."""
        memory, length = self._memory, end - here.time
        expected = memory.expected(memory.coasted + length) - memory.expected(memory.coasted)
        assert here.residual is not None
        weight, noise = 1.0, here.noise
        if not memory.coasted:
            # So long a step errs about as much as its noise, and the last one says how much.
            weight, noise = outputs, outputs * noise + (memory.error / length) ** 2 / outputs
        node = dataclasses.replace(
            here,
            time=end,
            values=here.values + memory.correction + length * (here.velocity + expected / 2),
            velocity=here.velocity + expected,
            noise=noise,
            residual=dataclasses.replace(here.residual, error=weight**0.5 * here.residual.error),
            seen=None,
            is_coasted=True,
        )
        memory.correction, memory.coasted = 0.0, memory.coasted + length
        return Step(node)

    def _within_pace(self, pace: Pace, start: float, length: float) -> float:
        """Shorten the step, at no cost in shots, until it suits the envelopes along it."""
        while pace.envelopes.vary and (
            pace.envelopes.unseen_angle(start, start + length, 1) > self.tolerance
            or length > _GROW * self._memory.factor * pace.step(start + length)
        ):
            length /= 2
        return length

    def _attempt(self, motion: Motion, here: Node, end: float) -> tuple[Step, np.ndarray]:
        memory, length = self._memory, end - here.time
        whole = memory.coasted + length
        ratio, expected = (
            memory.ratio(whole),
            memory.expected(whole) - memory.expected(memory.coasted),
        )
        values = here.values + memory.correction + length * (here.velocity + expected / 2)
        there = motion.node(end, values)
        correction = whole / 2 * (there.velocity - here.velocity - expected)
        # The correction is a sum of three velocities, each with noise of its own.
        noise = (
            whole
            / 2
            * math.sqrt(max(_doubt(there), memory.doubt) * (1 + (1 + ratio) ** 2 + ratio**2))
        )
        return Step(there, there.length(correction), noise, lasting=_LASTING), correction

    def _next_factor(self, step: Step, taken: float) -> float:
        factor = self._memory.factor
        allowed = taken * _SAFETY * (self.tolerance / max(_LASTING * step.error, 1e-300)) ** (1 / 3)
        if step.error < _QUIET * step.noise:
            allowed = max(allowed, min(_GROW * factor, 1))
        return float(np.clip(allowed, factor, min(_GROW * factor, _LONGEST)))

    def forget(self) -> None:
        self._memory = _Memory(min(self._memory.factor, 1))

    def state(self) -> dict[str, Any]:
        return {name: encode_array(value) for name, value in vars(self._memory).items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        fields: dict[str, Any] = {k: decode_array(state[k])[()] for k in vars(self._memory)}
        self._memory = _Memory(**fields)


def _doubt(node: Node) -> float:
    """By how much, squared, the state's velocity may differ between two measurements of it."""
    return node.scatter + node.shrinkage
