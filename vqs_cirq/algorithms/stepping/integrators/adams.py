"""This is the Adams-Bashforth-Moulton predictor and corrector of second order, in PEC mode.

See Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, chapter III.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from vqs_cirq.algorithms.stepping.integrators.base import Integrator, TrialStep
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, VectorField
from vqs_cirq.support.stored import decode_array, encode_array

# After a much shorter step the change of θ̇ is mostly noise, so it is scaled up by at most this.
LARGEST_RATIO = 2.0
# The correction takes back all but this share of a prediction's error, since θ̇ was measured where
# it erred. A higher share asks for shorter steps.
_LASTING = 0.5
# Beyond this many times the usual step, a correction amplifies the noise in a damped mode.
_LONG = 1.5


@dataclasses.dataclass
class _Memory:
    """This is what the method remembers of its earlier steps.

    Attributes:
        length: That of the last step, or 0 with none. `change` is that step's change of θ̇.
        correction: What the trapezoidal rule adds to the last point's θ.
        doubt: The `velocity_variance` of the last point.
        extrapolated: The time that has been extrapolated over since the last evaluation.
        error: The lasting error of the last step.
    """

    length: float = 0.0
    correction: Any = 0.0
    change: Any = 0.0
    doubt: float = 0.0
    extrapolated: float = 0.0
    error: float = 0.0

    def ratio(self, length: float) -> float:
        return min(length / self.length, LARGEST_RATIO) if self.length else 0.0

    def expected(self, length: float) -> Any:
        """Return the change of θ̇ over a further `length` of time."""
        since = self.extrapolated
        return (self.ratio(since + length) - self.ratio(since)) * self.change

    def predicted(self, here: PathPoint, length: float) -> Any:
        return here.values + self.correction + length * (here.velocity + self.expected(length) / 2)


class Adams(Integrator):
    """This predicts by Adams-Bashforth, evaluates once, and corrects by the trapezoidal rule.

    The point stays at the prediction, where M and V were measured, and the correction goes into
    the next step. Its size is the error.

    That is stable for a mode that decays at the rate γ only while γ·h < 1/2. The prediction alone
    is stable up to 1, so imaginary time, and long steps under dissipation, go without correction.
    """

    name, evaluations, noise_share = "adams", 1, 1.0

    def __init__(self) -> None:
        self._memory, self._is_stiff = _Memory(), False

    @property
    def extrapolated_time(self) -> float | None:
        """So long ago was the last evaluation, if a step before it allows to extrapolate."""
        return self._memory.extrapolated if self._memory.length else None

    def attempt(self, field: VectorField, here: PathPoint, end: float) -> TrialStep:
        memory, length = self._memory, end - here.time
        whole = memory.extrapolated + length
        there = field.point(end, memory.predicted(here, length))
        is_long = field.time_scale.fading > 0 and whole > _LONG * field.time_scale.usual_step(end)
        self._is_stiff = field.problem.imaginary or is_long
        correction = whole / 2 * (there.velocity - here.velocity - memory.expected(length))
        # The correction is a sum of three velocities, each with noise of its own.
        weights = 1 + (1 + memory.ratio(whole)) ** 2 + memory.ratio(whole) ** 2
        noise = whole / 2 * math.sqrt(max(_velocity_variance(there), memory.doubt) * weights)
        return TrialStep(there, there.length(correction), noise, correction, lasting=_LASTING)

    def accept(self, here: PathPoint, step: TrialStep) -> None:
        memory, there = self._memory, step.point
        change = there.velocity - here.velocity + memory.ratio(memory.extrapolated) * memory.change
        if there.inversion:
            # Noise that is carried forward would kick θ twice.
            change = there.inversion.resolved(change).real
        length, variance = memory.extrapolated + (there.time - here.time), _velocity_variance(there)
        correction: Any = step.local_error
        if self._is_stiff:
            # Where little but noise changes θ̇, this is Euler's method, which is the most stable.
            signal = there.length(change) ** 2
            correction, change = 0.0, change * max(1 - 2 * there.scatter / (signal + 1e-300), 0)
        self._memory = _Memory(length, correction, change, variance, 0, _LASTING * step.error)

    def extrapolate(self, here: PathPoint, end: float, outputs: float) -> TrialStep:
        """Go on by the prediction alone, where one evaluation has to serve so many `outputs`."""
        memory, length = self._memory, end - here.time
        assert here.residual is not None
        weight, noise = 1.0, here.noise
        if not memory.extrapolated:
            # So long a step errs about as much as its noise, and the last one says how much.
            weight, noise = outputs, outputs * noise + (memory.error / length) ** 2 / outputs
        point = dataclasses.replace(
            here,
            time=end,
            values=memory.predicted(here, length),
            velocity=here.velocity + memory.expected(length),
            noise=noise,
            residual=dataclasses.replace(here.residual, error=weight**0.5 * here.residual.error),
            seen=None,
            is_extrapolated=True,
        )
        memory.correction, memory.extrapolated = 0.0, memory.extrapolated + length
        return TrialStep(point)

    def forget(self) -> None:
        self._memory = _Memory()

    def state(self) -> dict[str, Any]:
        return {name: encode_array(value) for name, value in vars(self._memory).items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        fields: dict[str, Any] = {k: decode_array(state[k])[()] for k in vars(self._memory)}
        self._memory = _Memory(**fields)


def _velocity_variance(point: PathPoint) -> float:
    """Return by how much, squared, the state's velocity may differ between two measurements."""
    return point.scatter + point.shrinkage
