"""The quantum jumps of one trajectory: when each comes, and how the ansatz follows it."""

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
from vqs_cirq.algorithms.stepping.stepper import Stepper, Work
from vqs_cirq.algorithms.stepping.time_scale import TimeScale, pieces
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.symbolic.problem import Problem

# The amplitude that a jump leaves of what it should remove, with no shot noise. A judgement: less
# takes a longer stage in imaginary time.
_EXACT_LEFTOVER = 1e-3
# The same on a sampler, where that stage costs shots and noise would hide a smaller one.
_SAMPLED_LEFTOVER = 2e-2
# The longest step over which the rate of jumps is taken for a straight line, in the time scale's
# steps. Checked by the ablation "jumps".
_LONGEST = 2.0
# The precision of a jump's time where evaluations are free, in the time scale's steps. A judgement:
# a finer one takes more steps before each jump.
_PRECISION = 0.05
# The longest step of a stage, in radians. Checked by the ablation "jumps".
_STAGE_STEP = 0.5

# The two streams of random numbers that each jump has.
_WAITING_STREAM = 0
_OPERATOR_STREAM = 1


class Jumps(Event):
    """The event of a jump. Jump n comes where ∫ Σ⟨L†L⟩ dt has added up n random numbers of mean 1.

    It is made at the nearer end of the step in which that falls. The run's last observables must
    be the L†L of `operators`.

    Attributes:
        made: The time and the operator's number of each jump so far.
        expected: ∫⟨L†L⟩ dt so far, for each operator.
    """

    def __init__(
        self,
        start: Problem,
        operators: Sequence[WiredOperator],
        seed: Sequence[int],
        ansatz: RunAnsatz,
    ) -> None:
        self._start = start
        self._operators = operators
        self._seed = seed
        self._ansatz = ansatz
        self._field = ansatz.field
        self._capabilities = ansatz.field.context.capabilities
        self.made: list[tuple[float, int]] = []
        self.expected = np.zeros(len(operators))
        # What ∫ Σ⟨L†L⟩ dt still has to add up to, until the next jump.
        self._waiting = self._random(_WAITING_STREAM).exponential()
        # Each ⟨L†L⟩ at the present point, once it has been observed.
        self._rates: np.ndarray | None = None
        self._stages: dict[tuple[int, bytes], list[Stage]] = {}

    def _random(self, stream: int) -> np.random.Generator:
        """Return the generator for the next jump, which a resumed run can make again."""
        return np.random.default_rng([*self._seed, len(self.made), stream])

    def _observe_rates(self, point: PathPoint) -> np.ndarray:
        self._field.residual(point, at_output=True)
        assert point.seen is not None
        first = len(point.seen.values) - len(self._operators)
        return np.maximum(point.seen.values[first:].real, 0)

    def _present_rates(self, point: PathPoint) -> np.ndarray:
        if self._rates is None:
            self._rates = self._observe_rates(point)
        return self._rates

    def _total_rate(self, point: PathPoint) -> float:
        return float(self._present_rates(point).sum())

    def longest_step(self, point: PathPoint) -> float:
        if not self._capabilities.free_evaluations:
            return math.inf
        rate = self._total_rate(point)
        time_to_jump = self._waiting / rate if rate else math.inf
        usual = self._field.time_scale.step(point.time)
        return float(np.clip(time_to_jump, _PRECISION * usual, _LONGEST * usual))

    def before(self, point: PathPoint, length: float, error_budget: ErrorBudget) -> PathPoint:
        if self._field.context.is_adaptive:
            length = min(length, self._field.time_scale.step(point.time))
        rate = self._total_rate(point)
        is_due = rate > 0 and self._waiting < rate * length / 2
        return self._jump(point, error_budget) if is_due else point

    def after(
        self, here: PathPoint, there: PathPoint, error_budget: ErrorBudget, at_output: bool
    ) -> PathPoint:
        first_rates = self._present_rates(here)
        first_rate = self._total_rate(here)
        self._rates = None
        last_rate = self._total_rate(there)
        self.expected += (there.time - here.time) * (first_rates + self._present_rates(there)) / 2
        self._waiting -= (there.time - here.time) * (first_rate + last_rate) / 2
        while self._waiting <= 0 and self._total_rate(there):
            there = self._jump(there, error_budget)
        return there

    def _jump(self, point: PathPoint, error_budget: ErrorBudget) -> PathPoint:
        """Draw an operator by its rate, follow its jump, and return the point after that."""
        assert self._rates is not None
        probabilities = self._rates / self._rates.sum()
        number = int(self._random(_OPERATOR_STREAM).choice(len(probabilities), p=probabilities))
        self.made.append((point.time, number))
        self._waiting += self._random(_WAITING_STREAM).exponential()

        # The stages put their dynamics and time scale in place of these.
        dynamics = self._field.problem.dynamics
        context = self._field.context
        scale = context.time_scale
        later_work = Work(
            evaluations=scale.steps(point.time),
            observations=pieces(scale.duration - point.time, scale.longest_step),
        )
        values = point.values
        for stage in self._stages_of(number, point.time):
            values = self._follow_stage(stage, values, error_budget, later_work)
        self._ansatz.switch(dynamics, context)

        landed = self._ansatz.start(point.time, values)
        self._rates = self._observe_rates(landed)
        return landed

    def _stages_of(self, number: int, time: float) -> list[Stage]:
        """Return the same objects for the same jump, so that their plans are compiled once."""
        operator = self._operators[number]
        key = (number, operator.coefficients(time).tobytes())
        if key not in self._stages:
            leftover = _SAMPLED_LEFTOVER if self._capabilities.shot_noise else _EXACT_LEFTOVER
            self._stages[key] = stages(operator, time, self._start.system, leftover)
        return self._stages[key]

    def _follow_stage(
        self, stage: Stage, values: np.ndarray, error_budget: ErrorBudget, later_work: Work
    ) -> np.ndarray:
        """Return θ after the stage. Commuting rotations are appended, if the ansatz may grow."""
        problem = Problem(self._start.ansatz, stage.dynamics)
        terms = problem.hamiltonian.paulis
        is_product = isinstance(stage.dynamics, RealTime) and all(
            first.commutes(second) for first, second in itertools.combinations(terms, 2)
        )
        if is_product and self._ansatz.append([Axis.of(term) for term in terms]):
            return np.append(values, 2 * stage.duration * problem.weights(0))

        time_scale = TimeScale(problem, stage.duration, longest_step=_STAGE_STEP)
        context = self._field.context._replace(time_scale=time_scale, is_adaptive=True)
        self._ansatz.switch(stage.dynamics, context)
        control = step_control("auto", self._capabilities.shot_noise)
        # The stage's start and its end count as output times.
        stepper = Stepper(self._ansatz, control, outputs=2, later_work=later_work)
        start = self._ansatz.start(0.0, values)
        end, stage_errors = stepper.advance(start, stage.duration, done=1)
        error_budget.add(stage_errors)
        return end.values

    def state(self) -> Any:
        rates = None if self._rates is None else self._rates.tolist()
        expected = self.expected.tolist()
        return {"made": self.made, "left": self._waiting, "rates": rates, "expected": expected}

    def restore(self, state: Any) -> None:
        self.made = [(float(time), int(number)) for time, number in state["made"]]
        self._waiting = float(state["left"])
        self.expected = np.array(state.get("expected", self.expected), float)
        self._rates = None if state["rates"] is None else np.array(state["rates"], float)
