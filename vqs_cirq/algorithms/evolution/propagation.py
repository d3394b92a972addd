"""Error propagation: from what each interval adds, to the trace distance from the true state.

With gₖ the exponent of interval k and aₖ the length that it adds, dₖ = exp(gₖ)·dₖ₋₁ + aₖ. Unitary
and Lindblad dynamics never widen a trace distance, and ‖R‖₁ ≤ √d·‖R‖₂ in d dimensions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from vqs_cirq.algorithms.stepping.output import Output
from vqs_cirq.model.dynamics import Lindblad, RealTime
from vqs_cirq.symbolic.problem import Problem

# The cap on the size of an interval's exponent, which only keeps its factor from overflowing.
_LARGEST_EXPONENT = 30
# The cap on a propagated length, likewise.
_LARGEST_DISTANCE = 1e6


class Propagation(NamedTuple):
    """The rule by which one run's errors are carried forward.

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
            exponents=exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT),
            to_distance=2 ** (len(problem.system) / 2) / 2 if problem.is_mixed else 1.0,
            is_bound=isinstance(problem.dynamics, RealTime | Lindblad) and not is_cut,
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
