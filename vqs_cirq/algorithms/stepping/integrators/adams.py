"""The Adams-Bashforth-Moulton predictor-corrector of second order, in PEC mode.

With equal steps h, it predicts θₙ + h·(3θ̇ₙ − θ̇ₙ₋₁)/2, evaluates θ̇ₙ₊₁ there, and corrects to
θₙ + h·(θ̇ₙ + θ̇ₙ₊₁)/2. That is one evaluation a step, which suits a sampler.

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

# The largest factor by which the last step's change of θ̇ is scaled up. A judgement: after a much
# shorter step that change is mostly noise.
LARGEST_RATIO = 2.0
# The correction takes back all but this share of a prediction's error, since θ̇ was measured where
# it erred. A higher share asks for shorter steps. Checked by the ablation "steps".
_LASTING = 0.5
# Beyond this many times the usual step, a correction amplifies the noise in a damped mode. Checked
# by the ablations "decay" and "steps".
_LONG = 1.5


@dataclasses.dataclass
class _Memory:
    """What the method remembers of its earlier steps. A checkpoint stores the fields by name.

    Attributes:
        length: The length of the last step, or 0 with none.
        correction: What the trapezoidal rule adds to the last point's θ.
        change: The last step's change of θ̇.
        doubt: The `_velocity_variance` of the last point.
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
        """Return the factor by which the last change of θ̇ is scaled, over this length of time."""
        return min(length / self.length, LARGEST_RATIO) if self.length else 0.0

    def expected_change(self, length: float) -> Any:
        """Return the change of θ̇ over a further `length` of time."""
        since = self.extrapolated
        return (self.ratio(since + length) - self.ratio(since)) * self.change

    def predict(self, here: PathPoint, length: float) -> Any:
        """Return θ after a further `length` of time, by Adams-Bashforth."""
        mean_velocity = here.velocity + self.expected_change(length) / 2
        return here.values + self.correction + length * mean_velocity


class Adams(Integrator):
    """Prediction by Adams-Bashforth, one evaluation, and correction by the trapezoidal rule.

    The point stays at the prediction, where M and V were measured, and the correction goes into
    the next step. Its size is the error.

    That is stable for a mode that decays at the rate γ only while γ·h < 1/2. The prediction alone
    is stable up to 1, so imaginary time, and long steps under dissipation, go without correction.
    """

    name = "adams"
    evaluations = 1
    noise_share = 1.0

    def __init__(self) -> None:
        self._memory = _Memory()
        self._is_stiff = False

    @property
    def extrapolated_time(self) -> float | None:
        """The time since the last evaluation, or None if there is no step to extrapolate from."""
        return self._memory.extrapolated if self._memory.length else None

    def attempt(self, field: VectorField, here: PathPoint, end: float) -> TrialStep:
        memory = self._memory
        scale = field.time_scale
        length = end - here.time
        whole = memory.extrapolated + length
        there = field.point(end, memory.predict(here, length))
        is_long = scale.fading > 0 and whole > _LONG * scale.usual_step(end)
        self._is_stiff = field.problem.imaginary or is_long

        correction = whole / 2 * (there.velocity - here.velocity - memory.expected_change(length))
        # The correction is a sum of three velocities, with independent noise.
        ratio = memory.ratio(whole)
        squared_weights = 1 + (1 + ratio) ** 2 + ratio**2
        variance = max(_velocity_variance(there), memory.doubt)
        error = there.length(correction)
        return TrialStep(
            there,
            error=error,
            noise=whole / 2 * math.sqrt(variance * squared_weights),
            local_error=correction,
            lasting=_LASTING,
            pending=error,
        )

    def accept(self, here: PathPoint, step: TrialStep) -> None:
        memory = self._memory
        there = step.point
        change = there.velocity - here.velocity + memory.ratio(memory.extrapolated) * memory.change
        if there.inversion:
            # Noise that is carried forward would kick θ twice.
            change = there.inversion.resolved(change).real
        correction: Any = step.local_error
        if self._is_stiff:
            # Where little but noise changes θ̇, this is Euler's method, which is the most stable.
            signal = there.length(change) ** 2
            change = change * max(1 - 2 * there.scatter / (signal + 1e-300), 0)
            correction = 0.0
        self._memory = _Memory(
            length=memory.extrapolated + (there.time - here.time),
            correction=correction,
            change=change,
            doubt=_velocity_variance(there),
            extrapolated=0,
            error=_LASTING * step.error,
        )

    def extrapolate(self, here: PathPoint, end: float, outputs: float) -> TrialStep:
        """Go on by the prediction alone, where one evaluation has to serve so many `outputs`."""
        assert here.residual is not None
        memory = self._memory
        length = end - here.time
        noise = here.noise
        residual_error = here.residual.error
        if not memory.extrapolated:
            # So long a step errs about as much as its noise, and the last one says how much.
            noise = outputs * noise + (memory.error / length) ** 2 / outputs
            residual_error = outputs**0.5 * residual_error
        point = dataclasses.replace(
            here,
            time=end,
            values=memory.predict(here, length),
            velocity=here.velocity + memory.expected_change(length),
            noise=noise,
            residual=dataclasses.replace(here.residual, error=residual_error),
            seen=None,
            is_extrapolated=True,
        )
        memory.correction = 0.0
        memory.extrapolated = memory.extrapolated + length
        return TrialStep(point)

    def forget(self) -> None:
        self._memory = _Memory()

    def state(self) -> dict[str, Any]:
        return {name: encode_array(value) for name, value in vars(self._memory).items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        fields: dict[str, Any] = {
            name: decode_array(state[name])[()] for name in vars(self._memory)
        }
        self._memory = _Memory(**fields)


def _velocity_variance(point: PathPoint) -> float:
    """Return by how much, squared, the state's velocity may differ between two measurements."""
    return point.scatter + point.shrinkage
