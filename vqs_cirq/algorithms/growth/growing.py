"""Both kinds of growth keep their list of rotations, and its checkpoint, in this way."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from vqs_cirq.algorithms.growth.growth import Growth, free_prefix
from vqs_cirq.algorithms.stepping.events import RunAnsatz
from vqs_cirq.algorithms.stepping.vector_field import RunContext
from vqs_cirq.model.dynamics import Dynamics, NoJump, RealTime
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.symbolic.problem import Problem

# In real time the threshold is met with the square of the time, from this share of it. An error
# made early lasts, and a rotation that will be needed anyway costs no more for coming sooner.
_FIRST_SHARE = 0.05


class GrowingAnsatz(RunAnsatz):
    """This owns `problem`, with every rotation ever recorded.

    One that is dropped stays at θ = 0.
    """

    remedy = "Lower threshold, or widen the pool or max_parameters if growth has run out."

    def __init__(self, problem: Problem, context: RunContext, growth: Growth) -> None:
        self._start, self._growth = problem, growth
        self._first = len(problem.ansatz.names)
        self._prefix = free_prefix("g", problem.ansatz.names)
        self._axes: list[Axis] = []
        self._dropped: set[int] = set()
        self._recorded = 0
        self._run_time_scale = context.time_scale
        super().__init__(problem, context)

    @property
    def _live_axes(self) -> list[Axis]:
        return [axis for k, axis in enumerate(self._axes) if k not in self._dropped]

    @property
    def room(self) -> int:
        """This many more rotations may be added."""
        return max(self._growth.max_parameters - self._first - len(self._live_axes), 0)

    def _named(self, axes: Mapping[int, Axis]) -> dict[sympy.Symbol, Axis]:
        return {sympy.Symbol(f"{self._prefix}{k}"): axis for k, axis in axes.items()}

    def _whole(self) -> Problem:
        return self._start.extended(self._named(dict(enumerate(self._axes))))

    def _under(self, dynamics: Dynamics) -> Problem:
        self._start = Problem(self._start.ansatz, dynamics)
        return self._whole()

    def append(self, axes: Sequence[Axis]) -> bool:
        if has_room := self.room >= len(axes):
            self._append(axes)
        return has_room

    def _append(self, axes: Sequence[Axis]) -> None:
        """Add a rotation about each axis, with a parameter after all the others."""
        added = self._named(dict(zip(itertools.count(len(self._axes)), axes)))
        self._axes += axes
        self._adopt(self.field.problem.extended(added))

    def _threshold(self, time: float) -> float:
        """Return the threshold. A mixed state's is on Σ (Tr PR)² over the strings P, or d·Tr R²."""
        threshold, problem = self._growth.threshold, self.field.problem
        if self.field.time_scale is not self._run_time_scale:
            threshold = self._growth.jump_threshold
        duration = self.field.time_scale.duration
        if isinstance(problem.dynamics, RealTime | NoJump) and duration:
            threshold *= max((time / duration) ** 2, _FIRST_SHARE)
        return threshold / 2 ** len(problem.system) if problem.is_mixed else threshold

    def recorded(self) -> None:
        self._recorded = len(self._axes)

    def state(self) -> Any:
        return {"axes": self._axes, "dropped": sorted(self._dropped)}

    def restore(self, state: Any) -> None:
        self._axes = [
            Axis(tuple(Pauli(int(x), int(z)) for x, z in strings), tuple(map(float, shares)))
            for strings, shares in state["axes"]
        ]
        self._dropped, self._recorded = set(map(int, state["dropped"])), len(self._axes)
        if any(not 0 < s.support < 1 << self.field.problem.program.width for s in self._axes):
            raise ValueError("a rotation is on no qubit of the ansatz")
        self._adopt(self._whole())


def padded(values: np.ndarray, count: int) -> np.ndarray:
    """Return the values with zeros for so many more parameters."""
    return np.append(values, np.zeros(count))
