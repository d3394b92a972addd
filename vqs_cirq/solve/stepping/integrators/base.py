"""What the loop asks of an integrator."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.solve.stepping.motion import Motion, Node
from vqs_cirq.solve.stepping.pace import Pace, pieces

# An error counts as the step's own beyond this many times what noise alone would make of it.
NOISE_MARGIN = 2


class Step(NamedTuple):
    """Where a step ends.

    Attributes:
        error: The method's own estimate of how far it has left the path, shot noise included.
        noise: What that estimate would be from shot noise alone.
        middle: θ half way, if the method knows it better than a cubic through the ends does.
        is_unpaid: Whether it would have been shorter, had the budget allowed.
        lasting: The share of the error that later steps do not take back.
    """

    node: Node
    error: float = 0.0
    noise: float = 0.0
    middle: np.ndarray | None = None
    is_unpaid: bool = False
    lasting: float = 1.0

    @property
    def excess(self) -> float:
        """The part of the lasting error that stands above the noise."""
        return math.sqrt(
            max((self.lasting * self.error) ** 2 - (NOISE_MARGIN * self.noise) ** 2, 0)
        )


class Integrator:
    """One is made for each run, so it may remember earlier steps, as a multistep method does.

    Attributes:
        evaluations: The fewest in one step.
        noise_share: The variance of a step's mean velocity, over that of one evaluation.
        is_adaptive: Whether it chooses its own steps, and so may be made to stop at a pulse.
        tolerances: The default, on the exact backend and on a sampler, where a tighter one would
            only chase the noise.
    """

    name: str
    evaluations: int
    noise_share: float
    is_adaptive = False
    tolerances = (1e-6, 0.03)

    def __init__(self, tolerance: float) -> None:
        self.tolerance = tolerance

    def step(self, motion: Motion, here: Node, limit: float) -> Step:
        """One step from `here`. It ends at the time `limit`; an adaptive one may end sooner."""
        raise NotImplementedError

    def planned_steps(self, pace: Pace, start: float) -> float:
        """How many steps the rest of the run should take."""
        return pieces(pace.duration - start, pace.longest_step) if start < pace.duration else 0

    def fewest_evaluations(self, pace: Pace) -> float:
        """With which it gets through the run, if it can skip output times."""
        return math.inf

    def forget(self) -> None:
        """The field has jumped or the ansatz has grown, so earlier slopes say nothing any more."""

    def state(self) -> dict[str, Any]:
        """What it remembers, as plain data for a checkpoint."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
