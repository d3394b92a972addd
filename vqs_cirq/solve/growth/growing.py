"""A motion whose ansatz grows when the residual asks for it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import rotation
from vqs_cirq.solve.growth import pools
from vqs_cirq.solve.stepping.motion import Conditions, Motion, Node, Retreat
from vqs_cirq.symbolic.problem import Problem

# In radians. The residual cannot rise and fall again unseen within so short a step.
_LONGEST_TURN = 0.25
# Rotations are chosen where the residual is at most this many times the threshold.
_OVERSHOOT = 2
# A step is cut to no less than this share at once, and to no less than this of the longest.
_LEAST_SHARE, _SHORTEST = 0.1, 1e-6


class Growth(NamedTuple):
    """The strings that may be added, the residual that is tolerated, and where growth stops."""

    pool: Sequence[Pauli]
    threshold: float
    max_parameters: int


class GrowingMotion(Motion):
    """A step that ends above the threshold is taken again, with the rotations that it lacked."""

    remedy = "Lower threshold, or widen the pool or max_parameters if growth has run out."

    def __init__(self, problem: Problem, conditions: Conditions, growth: Growth) -> None:
        self._start, self._growth = as_ansatz(problem.ansatz), growth
        self._prefix = "g"
        while any(name.startswith(self._prefix) for name in self._start.names):
            self._prefix += "g"
        self._chosen: list[int] = []
        self._candidates: Problem | None = None
        super().__init__(problem, conditions)

    def _with_rotations(self, chosen: Sequence[int]) -> Problem:
        symbols = [sympy.Symbol(f"{self._prefix}{k}") for k in range(len(chosen))]
        strings = (self._growth.pool[k].on(self._start.qubits) for k in chosen)
        circuit = self._start.circuit + cirq.Circuit(map(rotation, strings, symbols))
        ansatz = Ansatz(circuit, parameters=[*self._start.parameters, *symbols])
        return Problem(ansatz, self.problem.dynamics, "mclachlan")

    def _choose(self, chosen: list[int]) -> None:
        self._chosen, self._candidates = chosen, None
        self._adopt(self._with_rotations(chosen))

    def state(self) -> Any:
        return self._chosen

    def restore(self, state: Any) -> None:
        self._choose([int(number) for number in state])

    def longest_step(self, time: float) -> float:
        rate = self.pace.rate(time)
        return _LONGEST_TURN / rate if rate else math.inf

    def start(self, time: float, values: np.ndarray) -> Node:
        if not len(values):
            # Even a state that stands still needs one parameter to have an equation.
            return self._grown(time, values, self._picked(time, values) or [0])
        node = self.node(time, values)
        picked = self._picked(time, values) if self._is_behind(node) else []
        return self._grown(time, values, picked) if picked else node

    def retreat(self, here: Node, there: Node) -> Retreat | None:
        if not self._is_behind(there):
            return None
        threshold, length = self._growth.threshold, there.time - here.time
        before, after = (max(self.residual(node).value, 0) for node in (here, there))
        is_far = after > _OVERSHOOT * threshold >= _OVERSHOOT * before
        if is_far and self.conditions.paced and length > _SHORTEST * self.pace.longest_step:
            # Rotations chosen so far ahead would be the wrong ones for the time between.
            aim = math.sqrt((1 + _OVERSHOOT) / 2 * threshold)
            share = (aim - math.sqrt(before)) / (math.sqrt(after) - math.sqrt(before))
            return Retreat(here, here.time + length * max(share, _LEAST_SHARE))
        picked = self._picked(there.time, there.values)
        return Retreat(self._grown(here.time, here.values, picked), there.time) if picked else None

    def _is_behind(self, node: Node) -> bool:
        residual = self.residual(node)
        has_room = len(node.values) < self._growth.max_parameters
        return has_room and residual.value > self._growth.threshold

    def _picked(self, time: float, values: np.ndarray) -> list[int]:
        pool, threshold, most = self._growth
        # Appended at θ = 0, every candidate has its tangent at once, whatever their order.
        self._candidates = self._candidates or self._with_rotations(
            [*self._chosen, *range(len(pool))]
        )
        evaluator = self.session.evaluator(self._candidates)
        padded = np.pad(values, (0, len(pool)))
        scales = np.append(self.scales(values), np.ones(len(pool)))
        system = dataclasses.replace(evaluator.equation(padded, time), scales=scales)
        flow = evaluator.observe(padded, time, {}, True).flow
        return pools.pick(system, flow, pool, threshold)[: max(most - len(values), 0)]

    def _grown(self, time: float, values: np.ndarray, picked: list[int]) -> Node:
        self._choose(self._chosen + picked)
        return self.node(time, np.pad(values, (0, len(picked))))
