"""What each interval adds is carried forward here, to a distance from the true state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from vqs_cirq.algorithms.stepping.output import Output
from vqs_cirq.model.dynamics import Lindblad, RealTime
from vqs_cirq.symbolic.problem import Problem

# An interval's factor, and a distance, stay within these, so that nothing overflows.
_LARGEST_EXPONENT, _LARGEST_DISTANCE = 30, 1e6


class Propagation(NamedTuple):
    """Unitary and Lindblad dynamics never widen a trace distance, and ‖R‖₁ ≤ √d·‖R‖₂.

    Attributes:
        exponents: The logarithm of the factor by which each interval multiplies an error.
        to_distance: From the equation's norm to the trace distance, at the most.
        is_bound: Whether the factors are proven, so that the result is a bound.
    """

    exponents: np.ndarray
    to_distance: float
    is_bound: bool

    @classmethod
    def of(cls, problem: Problem, outputs: Sequence[Output], shot_noise: bool) -> Propagation:
        """Return the propagation of a run."""
        exponents = np.array([output.error_budget.exponent for output in outputs[1:]])
        # With no shots, only truncation gives the residual an error, and that is an estimate.
        is_cut = not shot_noise and any(output.error_budget.error > 0 for output in outputs)
        return cls(
            exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT),
            2 ** (len(problem.system) / 2) / 2 if problem.is_mixed else 1.0,
            isinstance(problem.dynamics, RealTime | Lindblad) and not is_cut,
        )

    def __call__(self, added: np.ndarray) -> np.ndarray:
        """Return the distances, from the length that each interval has added by its end."""
        total = [0.0]
        for factor, more in zip(np.exp(self.exponents).tolist(), added.tolist(), strict=True):
            total.append(min(total[-1] * factor + more, _LARGEST_DISTANCE))
        return self.to_distance * np.array(total)

    def at_end(self, lengths: np.ndarray) -> np.ndarray:
        """Return what is left at each interval's end, of a length that is added evenly along it."""
        return lengths * scipy.special.exprel(self.exponents)
