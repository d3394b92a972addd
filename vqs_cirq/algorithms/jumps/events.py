"""This module decides when a trajectory jumps, and how its ansatz follows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vqs_cirq.algorithms.jumps.operators import Stage, stages
from vqs_cirq.algorithms.stepping.control.catalogue import step_control
from vqs_cirq.algorithms.stepping.events import Event, RunAnsatz
from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.algorithms.stepping.stepper import Stepper
from vqs_cirq.algorithms.stepping.time_scale import TimeScale, pieces
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.symbolic.problem import Problem

# The amplitude that a jump leaves of what it should remove: on the exact backend, and on a sampler.
_LEFTOVER = (1e-3, 2e-2)
# In the time scale's steps: the longest over which the rate is taken for a straight line,
# and the precision of a jump's time, where steps are free.
_LONGEST, _PRECISION = 2.0, 0.05
# The longest step of a stage, in radians.
_STAGE_STEP = 0.5


class Jumps(Event):
    """Jump n comes where ∫ Σ⟨L†L⟩ dt has added up n random numbers of mean 1.

    It is made at the nearer end of the step in which that falls. The run's last observables must
    be the L†L of `operators`.

    Attributes:
        made: The time and the operator's number of each jump so far.
    """

    def __init__(
        self,
        start: Problem,
        operators: Sequence[WiredOperator],
        seed: Sequence[int],
        ansatz: RunAnsatz,
    ) -> None:
        self._start, self._operators, self._seed = start, operators, seed
        self._ansatz, self._field = ansatz, ansatz.field
        self._capabilities = ansatz.field.context.capabilities
        self.made: list[tuple[float, int]] = []
        self._left = self._random().exponential()
        self._rates: np.ndarray | None = None
        self._stages: dict[tuple[int, bytes], list[Stage]] = {}

    def _random(self, use: int = 0) -> np.random.Generator:
        return np.random.default_rng([*self._seed, len(self.made), use])

    def _observed(self, point: PathPoint) -> np.ndarray:
        self._field.residual(point, at_output=True)
        assert point.seen is not None
        first = len(point.seen.values) - len(self._operators)
        return np.maximum(point.seen.values[first:].real, 0)

    def _rate(self, point: PathPoint) -> float:
        if self._rates is None:
            self._rates = self._observed(point)
        return float(self._rates.sum())

    def longest_step(self, point: PathPoint) -> float:
        if not self._capabilities.free_evaluations:
            return math.inf
        rate, usual = self._rate(point), self._field.time_scale.step(point.time)
        due = self._left / rate if rate else math.inf
        return float(np.clip(due, _PRECISION * usual, _LONGEST * usual))

    def before(self, point: PathPoint, length: float, error_budget: ErrorBudget) -> PathPoint:
        if self._field.context.is_adaptive:
            length = min(length, self._field.time_scale.step(point.time))
        rate = self._rate(point)
        is_due = rate and self._left < rate * length / 2
        return self._jumped(point, error_budget) if is_due else point

    def after(
        self, here: PathPoint, there: PathPoint, error_budget: ErrorBudget, at_output: bool
    ) -> PathPoint:
        earlier, self._rates = self._rate(here), None
        self._left -= (there.time - here.time) * (earlier + self._rate(there)) / 2
        while self._left <= 0 and self._rate(there):
            there = self._jumped(there, error_budget)
        return there

    def _jumped(self, point: PathPoint, error_budget: ErrorBudget) -> PathPoint:
        assert self._rates is not None
        number = int(self._random(1).choice(len(self._rates), p=self._rates / self._rates.sum()))
        self.made.append((point.time, number))
        self._left += self._random().exponential()
        dynamics, context, values = self._field.problem.dynamics, self._field.context, point.values
        scale, time = context.time_scale, point.time
        beyond = scale.steps(time), pieces(scale.duration - time, scale.longest_step)
        for stage in self._stages_of(number, point.time):
            values = self._through(stage, values, error_budget, beyond)
        self._ansatz.switch(dynamics, context)
        landed = self._ansatz.start(point.time, values)
        self._rates = self._observed(landed)
        return landed

    def _stages_of(self, number: int, time: float) -> list[Stage]:
        """Return the same objects for the same jump, so that their plans are compiled once."""
        operator = self._operators[number]
        key = number, operator.coefficients(time).tobytes()
        if key not in self._stages:
            leftover = _LEFTOVER[self._capabilities.shot_noise]
            self._stages[key] = stages(operator, time, self._start.system, leftover)
        return self._stages[key]

    def _through(
        self,
        stage: Stage,
        values: np.ndarray,
        error_budget: ErrorBudget,
        beyond: tuple[float, float],
    ) -> np.ndarray:
        problem = Problem(self._start.ansatz, stage.dynamics)
        terms = problem.hamiltonian.paulis
        is_product = isinstance(stage.dynamics, RealTime) and all(
            first.commutes(second) for first, second in itertools.combinations(terms, 2)
        )
        if is_product and self._ansatz.append(list(map(Axis.of, terms))):
            return np.append(values, 2 * stage.duration * problem.weights(0))
        time_scale = TimeScale(problem, stage.duration, _STAGE_STEP)
        context = self._field.context._replace(time_scale=time_scale, is_adaptive=True)
        self._ansatz.switch(stage.dynamics, context)
        control = step_control("auto", self._capabilities.shot_noise)
        stepper = Stepper(self._ansatz, control, 2, beyond=beyond)
        end, added = stepper.advance(self._ansatz.start(0.0, values), stage.duration, 1)
        error_budget.add(added)
        return end.values

    def state(self) -> Any:
        rates = None if self._rates is None else self._rates.tolist()
        return {"made": self.made, "left": self._left, "rates": rates}

    def restore(self, state: Any) -> None:
        self.made = [(float(time), int(number)) for time, number in state["made"]]
        self._left = float(state["left"])
        self._rates = None if state["rates"] is None else np.array(state["rates"], float)
