"""The list of a run's grown rotations and its checkpoint, for exact and measured growth alike."""

from __future__ import annotations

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

# In real time the threshold rises with the square of the time, from this share of its full value.
# An error made early lasts, and a rotation that will be needed anyway costs no more for coming
# sooner. A judgement, whose effect the ablations measure on the workload "growth".
_FIRST_SHARE = 0.05


class GrowingAnsatz(RunAnsatz):
    """The ansatz of a run that grows. Its problem has every rotation that was ever recorded.

    A rotation that is dropped later stays there at θ = 0, so that earlier rows keep their meaning.
    """

    remedy = "Lower threshold, or widen the pool or max_parameters if growth has run out."

    def __init__(self, problem: Problem, context: RunContext, growth: Growth) -> None:
        self._start = problem
        self._growth = growth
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
        """The number of rotations that may still be added."""
        return max(self._growth.max_parameters - self._first - len(self._live_axes), 0)

    def _named(self, axes: Mapping[int, Axis]) -> dict[sympy.Symbol, Axis]:
        return {sympy.Symbol(f"{self._prefix}{k}"): axis for k, axis in axes.items()}

    def _whole_problem(self) -> Problem:
        return self._start.extended(self._named(dict(enumerate(self._axes))))

    def _under(self, dynamics: Dynamics) -> Problem:
        self._start = Problem(self._start.ansatz, dynamics)
        return self._whole_problem()

    def append(self, axes: Sequence[Axis]) -> bool:
        has_room = self.room >= len(axes)
        if has_room:
            self._append(axes)
        return has_room

    def _append(self, axes: Sequence[Axis]) -> None:
        """Add a rotation about each axis, with a parameter after all the others."""
        added = self._named(dict(enumerate(axes, start=len(self._axes))))
        self._axes += axes
        self._adopt(self.field.problem.extended(added))

    def _threshold(self, time: float) -> float:
        """Return the threshold. A mixed state's is on Σ (Tr PR)² over the strings P, or d·Tr R²."""
        problem = self.field.problem
        is_within_jump = self.field.time_scale is not self._run_time_scale
        threshold = self._growth.jump_threshold if is_within_jump else self._growth.threshold
        duration = self.field.time_scale.duration
        if isinstance(problem.dynamics, RealTime | NoJump) and duration:
            threshold *= max((time / duration) ** 2, _FIRST_SHARE)
        return threshold / 2 ** len(problem.system) if problem.is_mixed else threshold

    def recorded(self) -> None:
        self._recorded = len(self._axes)

    def state(self) -> Any:
        return {"axes": self._axes, "dropped": sorted(self._dropped)}

    def restore(self, state: Any) -> None:
        self._axes = [_stored_axis(strings, shares) for strings, shares in state["axes"]]
        self._dropped = set(map(int, state["dropped"]))
        self._recorded = len(self._axes)
        all_wires = (1 << self.field.problem.program.width) - 1
        if any(not 0 < axis.support <= all_wires for axis in self._axes):
            raise ValueError("a rotation is on no qubit of the ansatz")
        self._adopt(self._whole_problem())


def _stored_axis(strings: Any, shares: Any) -> Axis:
    paulis = tuple(Pauli(int(x), int(z)) for x, z in strings)
    return Axis(paulis, tuple(map(float, shares)))


def pad_with_zeros(values: np.ndarray, count: int) -> np.ndarray:
    """Return the values with zeros for so many more parameters."""
    return np.append(values, np.zeros(count))
