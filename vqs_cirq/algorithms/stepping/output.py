"""The record of an output time: the state, McLachlan's distance, and the errors made so far."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

# The cap on the logarithm of one step's amplification. Beyond it an error has swamped the state.
_LARGEST_EXPONENT = 10


@dataclasses.dataclass(frozen=True)
class Residual:
    """The squared McLachlan distance at one point, θ̇†Mθ̇ − 2Re(V†θ̇) + ‖dψ/dt‖².

    Attributes:
        value: Its estimate. Shot noise can make that negative.
        error: The standard error of the value.
        squared_speed: The squared norm of the true velocity.
        scatter: The part that is shot noise in θ̇. It differs from step to step.
        avoidable: The part that a better θ̇ would remove, which is no fault of the ansatz.
        device: How much of it a device's noise could have made up.
        norm: The norm of a trial state which is not normalised.
    """

    value: float = math.nan
    error: float = math.nan
    squared_speed: float = 0.0
    scatter: float = 0.0
    avoidable: float = 0.0
    device: float = 0.0
    norm: float = 1.0


@dataclasses.dataclass
class ErrorBudget:
    """The errors made since the previous output time, as integrals over time.

    Lengths are in the norm of the equation: that of the state vector, or Hilbert-Schmidt's.
    `bound`, `step` and `pending_variance` are as they stand at the interval's end.

    Attributes:
        bound: An upper bound on the length by which the path has left the true dynamics.
        root: The residual's root.
        step: The integrator's own error, where it stands above the shot noise.
        noise_variance: The variance that shot noise has given the state in a typical direction.
        shrinkage_bias: How far the regulariser may have held the state back in a typical direction.
        pending_variance: The square of the last step's pending correction in a typical direction.
        angle: The integral of `TimeScale.rate`.
        spanned_angle: The part of that in which M resolved every direction that a state can take.
        square: The residual, less its scatter.
        variance: The variance of `square`.
        error: The residual's standard error.
        error_root: The root of that standard error.
        avoidable: The part of the residual that a better θ̇ would remove.
        device: The part of the residual that a device's noise could have made up.
        unpaid_steps: How many steps were too long because the budget could pay for no more.
        exponent: The logarithm of the factor by which an earlier error has been multiplied.
    """

    bound: float = 0.0
    root: float = 0.0
    step: float = 0.0
    noise_variance: float = 0.0
    shrinkage_bias: float = 0.0
    pending_variance: float = 0.0
    angle: float = 0.0
    spanned_angle: float = 0.0
    square: float = 0.0
    variance: float = 0.0
    error: float = 0.0
    error_root: float = 0.0
    avoidable: float = 0.0
    device: float = 0.0
    unpaid_steps: float = 0.0
    exponent: float = 0.0

    @property
    def spanned_share(self) -> float:
        """The share of the interval in which the ansatz was seen to be able to move any way."""
        return self.spanned_angle / self.angle if self.angle else 0.0

    def amplify(self, exponent: float) -> None:
        """Multiply the errors so far by exp(`exponent`)."""
        factor = math.exp(min(exponent, _LARGEST_EXPONENT))
        self.exponent += exponent
        self.bound *= factor
        self.step *= factor

    def add(self, other: ErrorBudget) -> None:
        """Add the errors of an evolution that took none of the run's time, such as a jump."""
        for name in vars(self).keys() - {"exponent", "pending_variance"}:
            setattr(self, name, getattr(self, name) + getattr(other, name))

    def add_residuals(self, first: Residual, second: Residual, length: float) -> None:
        """Add a stretch of time with these residuals at its ends, by the trapezoidal rule."""
        for end in (first, second):
            weight = length / 2 / end.norm**2
            self.root += length / 2 * math.sqrt(max(end.value - end.scatter, 0)) / end.norm
            self.square += weight * (end.value - end.scatter)
            # Each end also counts in the stretch next to this one, which doubles its variance.
            self.variance += 2 * (weight * end.error) ** 2
            self.error += weight * end.error
            self.error_root += length / 2 * math.sqrt(end.error) / end.norm
            self.avoidable += weight * end.avoidable
            self.device += weight * end.device


@dataclasses.dataclass(frozen=True)
class Output:
    """The state of a run at one output time. A checkpoint stores the fields by their names.

    Attributes:
        values: θ.
        velocity: θ̇.
        errors: The standard errors of the `expectations`.
        unmitigated: The `expectations` before any correction of a device's errors.
        speed: The length of the state's velocity.
        noise: The variance that shot noise gives that velocity in a typical direction.
        bias: As in `Equation`.
    """

    values: np.ndarray
    velocity: np.ndarray
    expectations: np.ndarray
    errors: np.ndarray
    unmitigated: np.ndarray
    success_probability: float
    speed: float
    noise: float
    bias: float
    residual: Residual
    error_budget: ErrorBudget
