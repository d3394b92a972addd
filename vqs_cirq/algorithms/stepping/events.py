"""Events: whatever interrupts the steps, be it the growth of the ansatz or a quantum jump."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, RunContext, VectorField
from vqs_cirq.backend.protocol import Evaluator
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.rotations import Axis
from vqs_cirq.symbolic.problem import Problem, problem_of


class Rejection(NamedTuple):
    """The demand to take a step again, from `point`, and no further than `limit`.

    Attributes:
        moved: How far that point's state is from the one where the step began.
    """

    point: PathPoint
    limit: float
    moved: float = 0.0


class Event:
    """The hooks that are called before and after each step. The base class never interrupts.

    A hook that returns another point than it was given has changed the state or the ansatz. It adds
    any error that this makes to the error budget, and the integrator then starts anew.
    """

    def longest_step(self, point: PathPoint) -> float:
        """Return how far an adaptive step may go from this point."""
        return math.inf

    def before(self, point: PathPoint, length: float, error_budget: ErrorBudget) -> PathPoint:
        """Return the point from which to take a step of at most this length."""
        return point

    def rejection(self, here: PathPoint, there: PathPoint) -> Rejection | None:
        """Return where to try again, or None if the step between these two points may stand."""
        return None

    def after(
        self, here: PathPoint, there: PathPoint, error_budget: ErrorBudget, at_output: bool
    ) -> PathPoint:
        """Return the point from which to go on, after a step between these two."""
        return there

    def state(self) -> Any:
        """Return plain data for a checkpoint."""

    def restore(self, state: Any) -> None:
        """Go on from `state`."""


class RunAnsatz(Event):
    """The ansatz of a run, with its vector field. Only growth, in a subclass, changes them.

    Attributes:
        remedy: The advice of a warning, if the ansatz cannot follow the dynamics.
        caution: θ̇ is regularised as if the steps were this many times as long.
    """

    remedy = "Add layers, or let evolve_adaptive grow the ansatz."
    caution = 1.0

    def __init__(self, problem: Problem, context: RunContext) -> None:
        self.field = VectorField(context, self.caution)
        self._adopt(problem)

    def _adopt(self, problem: Problem) -> None:
        self.field.adopt(problem, self._evaluator_of(problem))

    def _evaluator_of(self, problem: Problem) -> Evaluator | None:
        return self.field.session.evaluator(problem)

    @property
    def is_slow(self) -> bool:
        """Whether the ansatz has grown too deep to be simulated for long."""
        return False

    def start(self, time: float, values: np.ndarray) -> PathPoint:
        """Return the point from which steps begin: at the start of the run, and after a jump."""
        return self.field.point(time, values)

    def switch(self, dynamics: Dynamics, context: RunContext) -> None:
        """Go on with the same ansatz, under other dynamics."""
        self.field.context = context
        self._adopt(self._under(dynamics))

    def _under(self, dynamics: Dynamics) -> Problem:
        """Return the problem of the present ansatz under these dynamics."""
        problem = self.field.problem
        return problem_of(problem.ansatz, dynamics, problem.principle)

    def append(self, axes: Sequence[Axis]) -> bool:
        """Add a rotation about each axis if the ansatz may grow by so many, and tell if it did."""
        return False

    def recorded(self) -> None:
        """Note that an output time has recorded the ansatz as it is."""
