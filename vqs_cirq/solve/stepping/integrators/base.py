"""What the loop asks of an integrator."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Field = Callable[[float, np.ndarray], np.ndarray]


class Integrator:
    """One is made for each run, so it may remember earlier steps, as a multistep method does.

    Attributes:
        evaluations: The fewest in one step.
        noise_share: The variance of a step's mean velocity, over that of one evaluation.
    """

    name: str
    evaluations: int
    noise_share: float

    def __init__(self, tolerance: float, duration: float) -> None:
        self.tolerance, self.step = tolerance, duration

    def advance(self, field: Field, start: float, end: float, values: np.ndarray) -> np.ndarray:
        """The values at `end`."""
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        """What it remembers, as plain data for a checkpoint."""
        return {"step": self.step}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self.step = float(state["step"])
