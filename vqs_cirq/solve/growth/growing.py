"""A motion whose ansatz grows when the residual asks for it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.backend.protocol import BackendSession
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import rotation
from vqs_cirq.solve.growth import pools
from vqs_cirq.solve.stepping.motion import Motion, Snapshot
from vqs_cirq.solve.stepping.options import Options
from vqs_cirq.symbolic.problem import Problem


class Growth(NamedTuple):
    """The strings that may be added, the residual that is tolerated, and where growth stops."""

    pool: Sequence[Pauli]
    threshold: float
    max_parameters: int


class GrowingMotion(Motion):
    """Its snapshots may have more parameters than they were given."""

    def __init__(
        self, problem: Problem, options: Options, session: BackendSession, growth: Growth
    ) -> None:
        self._start, self._growth = as_ansatz(problem.ansatz), growth
        self._prefix = "g"
        while any(name.startswith(self._prefix) for name in self._start.names):
            self._prefix += "g"
        self._chosen: list[int] = []
        self._candidates: Problem | None = None
        super().__init__(problem, options, session)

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

    def restore(self, state: Any, time: float, snapshot: Snapshot) -> None:
        self._choose(list(state))
        super().restore(None, time, snapshot)

    def snapshot(self, time: float, values: np.ndarray) -> Snapshot:
        pool, threshold, most = self._growth
        room = most - len(values)
        before = super().snapshot(time, values) if len(values) else None
        if before and (before.residual <= threshold or room <= 0):
            return before
        # Appended at θ = 0, every candidate has its tangent at once, whatever their order.
        self._candidates = self._candidates or self._with_rotations(
            [*self._chosen, *range(len(pool))]
        )
        evaluator = self.session.evaluator(self._candidates)
        padded = np.pad(values, (0, len(pool)))
        flow = evaluator.observe(padded, time, {}, True).flow
        picked = pools.pick(evaluator.equation(padded, time), flow, pool, threshold)
        if before and not picked:
            return before
        # Even a state that stands still needs one parameter to have an equation.
        picked = picked[:room] or [0]
        self._choose(self._chosen + picked)
        return super().snapshot(time, np.pad(values, (0, len(picked))))
