"""Where a run begins. On a sampler that may be at other angles than the user's, or with fewer.

The state is the same, but shot noise harms it less. conditioning.py searches for those angles.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.evolution.conditioning import condition_start
from vqs_cirq.algorithms.growth.resting import resting
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.results.result import Result
from vqs_cirq.symbolic.problem import Problem


class Start(NamedTuple):
    """The problem that is evolved and its first values, beside those that the user has stated.

    Attributes:
        moving: Which of the stated parameters are evolved. The others rest at 0.
    """

    problem: Problem
    values: np.ndarray
    stated: Problem
    stated_values: np.ndarray
    moving: np.ndarray

    @classmethod
    def as_given(cls, problem: Problem, values: np.ndarray) -> Start:
        """Return the start that changes nothing."""
        return cls(
            problem=problem,
            values=values,
            stated=problem,
            stated_values=values,
            moving=np.ones(len(values), bool),
        )

    @property
    def is_changed(self) -> bool:
        """Whether it differs from the stated one."""
        return not np.array_equal(self.values, self.stated_values)

    @property
    def around(self) -> dict[str, float] | None:
        """The first values by name, if they are not the stated ones."""
        if np.array_equal(self.values, self.stated_values[self.moving]):
            return None
        return dict(zip(self.problem.ansatz.names, self.values.tolist(), strict=True))

    def best_for_sampling(self, may_rest: bool) -> Start:
        """Return the start of the same state that shot noise harms least."""
        problem = self.stated
        is_pure_circuit = problem.has_circuit and not (
            problem.is_mixed or problem.program.postselect
        )
        if not is_pure_circuit or problem.distance or problem.principle != "mclachlan":
            return self
        # A product formula is a better guide than a well-conditioned M, and needs its own angles.
        if problem.is_damped or problem.has_product_formula or not problem.program.angles.is_linear:
            return self
        start = self._without(resting(problem, self.stated_values)) if may_rest else self
        return start._replace(values=_conditioned_values(start.problem, tuple(start.values)))

    def _without(self, is_resting: np.ndarray) -> Start:
        if not is_resting.any():
            return self
        moving = ~is_resting
        return self._replace(
            problem=_reduced_problem(self.stated, tuple(moving)),
            values=self.stated_values[moving],
            moving=moving,
        )

    def state(self) -> list[float | None]:
        """Return the first value of each stated parameter, or None if it rests."""
        values = iter(self.values.tolist())
        return [next(values) if moves else None for moves in self.moving]

    def from_state(self, state: list[float | None]) -> Start:
        """Return the start that `state` came from."""
        values = self.stated.ansatz.values([value or 0 for value in state])
        start = self._without(np.array([value is None for value in state], bool))
        return start._replace(values=values[start.moving])

    def with_resting(self, values: np.ndarray) -> np.ndarray:
        """Return rows of the evolved parameters as rows of the stated ones."""
        if self.moving.all():
            return values
        rows = np.zeros((*values.shape[:-1], len(self.moving)))
        rows[..., self.moving] = values
        return rows

    def report(self, result: Result) -> Result:
        """Return the result in the stated ansatz, with a record of what was changed."""
        ansatz = self.stated.ansatz
        if self.around:
            result.metadata["given_parameters"] = self.stated_values.tolist()
        if self.moving.all():
            return result
        assert isinstance(ansatz, Ansatz)
        result.metadata["resting_parameters"] = np.array(ansatz.names)[~self.moving].tolist()
        return dataclasses.replace(
            result,
            parameters=self.with_resting(result.parameters),
            parameter_names=ansatz.names,
            ansatz=ansatz,
        )


@dataclasses.dataclass
class HandOver:
    """The last output time of the exact backend, before a sampler takes over."""

    time: float | None = None

    def state(self) -> float | None:
        """Return plain data for a checkpoint."""
        return self.time

    def restore(self, state: float | None) -> None:
        """Go on from `state`."""
        self.time = None if state is None else float(state)


@functools.lru_cache(maxsize=4)
def _reduced_problem(problem: Problem, moving: tuple[bool, ...]) -> Problem:
    """Return the same object for the same parameters, so that a backend finds its plan again."""
    ansatz = problem.ansatz
    assert isinstance(ansatz, Ansatz)
    symbols = [symbol for symbol, moves in zip(ansatz.parameters, moving, strict=True) if moves]
    return Problem(ansatz.keeping(symbols), problem.dynamics, problem.principle)


@functools.lru_cache(maxsize=4)
def _conditioned_values(problem: Problem, values: tuple[float, ...]) -> np.ndarray:
    """Return the best angles, from a search that a dry run and the run itself share."""
    return condition_start(problem, np.array(values))
