"""When a trajectory jumps, and how its ansatz follows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.solve.growth.growing import GrowingMotion
from vqs_cirq.solve.jumps.operators import Stage, stages
from vqs_cirq.solve.stepping.integrators.catalogue import integrator_named
from vqs_cirq.solve.stepping.motion import Motion, Node
from vqs_cirq.solve.stepping.pace import Pace, pieces
from vqs_cirq.solve.stepping.snapshot import Tally
from vqs_cirq.solve.stepping.stepper import Events, Stepper
from vqs_cirq.symbolic.problem import Problem

# The amplitude that a jump leaves of what it should remove: on the exact backend, and on a sampler.
_LEFTOVER = (1e-3, 2e-2)
# As multiples of the pace's step: the longest over which the rate is taken for a straight line,
# and the precision of a jump's time, where steps are free.
_LONGEST, _PRECISION = 2.0, 0.05
# The longest step of a stage, in radians.
_STAGE_STEP = 0.5


class Jumps(Events):
    """Jump n comes where ∫ Σ⟨L†L⟩ dt has added up n random numbers of mean 1.

    It is made at the nearer end of the step in which that falls. The run's last observables must
    be the L†L of `operators`.

    Attributes:
        made: The time and the operator's number of each jump so far.
    """

    def __init__(
        self, start: Problem, operators: Sequence[WiredOperator], seed: Sequence[int]
    ) -> None:
        self._start, self._operators, self._seed = start, operators, seed
        self.made: list[tuple[float, int]] = []
        self._left = self._random().exponential()
        self._rates: np.ndarray | None = None
        self._stages: dict[tuple[int, bytes], list[Stage]] = {}

    def _random(self, use: int = 0) -> np.random.Generator:
        return np.random.default_rng([*self._seed, len(self.made), use])

    def _observed(self, motion: Motion, node: Node) -> np.ndarray:
        motion.residual(node, at_output=True)
        assert node.seen is not None
        return np.maximum(node.seen.values[len(node.seen.values) - len(self._operators) :].real, 0)

    def _rate(self, motion: Motion, node: Node) -> float:
        if self._rates is None:
            self._rates = self._observed(motion, node)
        return float(self._rates.sum())

    def longest_step(self, motion: Motion, node: Node) -> float:
        if motion.conditions.is_sampled:
            return math.inf
        rate, usual = self._rate(motion, node), motion.pace.step(node.time)
        due = self._left / rate if rate else math.inf
        return float(np.clip(due, _PRECISION * usual, _LONGEST * usual))

    def before(self, motion: Motion, node: Node, length: float, tally: Tally) -> Node:
        if motion.conditions.paced:
            length = min(length, motion.pace.step(node.time))
        rate = self._rate(motion, node)
        return (
            self._jumped(motion, node, tally) if rate and self._left < rate * length / 2 else node
        )

    def after(self, motion: Motion, here: Node, there: Node, tally: Tally) -> Node:
        earlier, self._rates = self._rate(motion, here), None
        self._left -= (there.time - here.time) * (earlier + self._rate(motion, there)) / 2
        while self._left <= 0 and self._rate(motion, there):
            there = self._jumped(motion, there, tally)
        return there

    def _jumped(self, motion: Motion, node: Node, tally: Tally) -> Node:
        assert self._rates is not None
        number = int(self._random(1).choice(len(self._rates), p=self._rates / self._rates.sum()))
        self.made.append((node.time, number))
        self._left += self._random().exponential()
        dynamics, conditions, values = motion.problem.dynamics, motion.conditions, node.values
        pace = conditions.pace
        beyond = pace.steps(node.time), pieces(pace.duration - node.time, pace.longest_step)
        for stage in self._stages_of(number, node.time, conditions.is_sampled):
            values = self._through(motion, stage, values, tally, beyond)
        motion.switch(dynamics, conditions)
        landed = motion.start(node.time, values)
        self._rates = self._observed(motion, landed)
        return landed

    def _stages_of(self, number: int, time: float, is_sampled: bool) -> list[Stage]:
        """The same objects for the same jump, so that their plans are compiled once."""
        operator = self._operators[number]
        key = number, operator.coefficients(time).tobytes()
        if key not in self._stages:
            self._stages[key] = stages(operator, time, self._start.system, _LEFTOVER[is_sampled])
        return self._stages[key]

    def _through(
        self,
        motion: Motion,
        stage: Stage,
        values: np.ndarray,
        tally: Tally,
        beyond: tuple[float, float],
    ) -> np.ndarray:
        problem = Problem(self._start.ansatz, stage.dynamics, "mclachlan")
        terms = problem.hamiltonian.paulis
        is_product = isinstance(stage.dynamics, RealTime) and all(
            first.commutes(second) for first, second in itertools.combinations(terms, 2)
        )
        if is_product and isinstance(motion, GrowingMotion) and motion.room >= len(terms):
            motion.append(list(map(Axis.of, terms)))
            return np.append(values, 2 * stage.duration * problem.weights(0))
        pace, is_sampled = Pace(problem, stage.duration, _STAGE_STEP), motion.conditions.is_sampled
        motion.switch(stage.dynamics, motion.conditions._replace(pace=pace, paced=True))
        kind = integrator_named("auto", is_sampled)
        stepper = Stepper(motion, kind(kind.tolerances[is_sampled]), 2, beyond=beyond)
        end, added = stepper.advance(motion.start(0.0, values), stage.duration, 1)
        tally.add(added)
        return end.values

    def state(self) -> Any:
        rates = None if self._rates is None else self._rates.tolist()
        return {"made": self.made, "left": self._left, "rates": rates}

    def restore(self, state: Any) -> None:
        self.made = [(float(time), int(number)) for time, number in state["made"]]
        self._left = float(state["left"])
        self._rates = None if state["rates"] is None else np.array(state["rates"], float)
