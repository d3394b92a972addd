"""A problem on a backend, as a velocity field and as what is recorded at an output time."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.protocol import BackendSession
from vqs_cirq.backend.regularised import VelocityLoss
from vqs_cirq.solve.stepping.linear_system import real_part, solved
from vqs_cirq.solve.stepping.options import Options
from vqs_cirq.solve.stepping.regularisers import Regulariser, Tikhonov
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """What is known at one output time. `noise` is the variance of the state's velocity."""

    values: np.ndarray
    velocity: np.ndarray
    expectations: np.ndarray
    errors: np.ndarray
    residual: float
    residual_error: float
    flow: float
    success_probability: float
    noise: float


class Motion:
    """The velocity field θ̇(t, θ) of a problem on a backend, and snapshots along it."""

    def __init__(self, problem: Problem, options: Options, session: BackendSession) -> None:
        self.options, self.session = options, session
        self.solver, self.dt = options.chosen_solver, options.spacing
        self.residuals = bool(options.residuals)
        self._adopt(problem)

    def _adopt(self, problem: Problem) -> None:
        self.problem, self.observables = problem, problem.wired(self.options.observables)
        if problem.ansatz.names:  # An ansatz that is still to grow may have none.
            self.evaluator = self.session.evaluator(problem)
        # It gives the M and V of the residual, if they are not the equation's own.
        distance = problem.distance if self.residuals else None
        self.distance = distance and self.session.evaluator(distance, "residual")
        self._last: tuple[float, np.ndarray, np.ndarray, Equation | None] | None = None

    def state(self) -> Any:
        """Plain data for a checkpoint."""
        return self.session.state()

    def restore(self, state: Any, time: float, snapshot: Snapshot) -> None:
        """Go on from `state`, with the velocity at the snapshot taken as known."""
        self.session.restore(state)
        self._last = (time, snapshot.values, snapshot.velocity, None)

    def velocity(self, time: float, values: np.ndarray) -> np.ndarray:
        """θ̇. The last answer is kept, since a step begins where the snapshot was taken."""
        if self._last is None or self._last[0] != time or not np.array_equal(self._last[1], values):
            if not np.isfinite(values).all():
                raise VqsError(
                    f"θ is no longer finite at t = {time:g}. Lower dt, or regularise more."
                )
            equation = self.evaluator.equation(values, time)
            found = solved(
                equation, self.solver, self.problem.principle, np.isrealobj(values), self.dt
            )
            self._last = (time, values.copy(), found, equation)
        return self._last[2]

    def _optimism(self, equation: Equation, rate: np.ndarray) -> float:
        """How much too low the residual comes out, since θ̇ was fitted to the same noise."""
        if equation.deviations is None:
            return 0.0
        solver = self.solver if isinstance(self.solver, Regulariser) else Tikhonov()
        pulls = (equation.deviations[1] - equation.deviations[0] @ rate).real
        moves = pulls @ solver.inverse(real_part(equation), self.dt)
        return 2 * float((pulls * moves).sum(axis=1).mean())

    def snapshot(self, time: float, values: np.ndarray) -> Snapshot:
        """The observables, and the residual θ̇†Mθ̇ − 2Re(V†θ̇) + flow."""
        rate = self.velocity(time, values)
        assert self._last is not None and self._last[3] is not None
        equation = self._last[3]
        seen = self.evaluator.observe(values, time, self.observables, self.residuals)
        # A residual that counts the global phase has ⟨H²⟩ for its constant.
        with_energy = self.problem.counts_phase and not self.problem.imaginary
        flow = seen.flow + with_energy * seen.energy**2
        residual = error = np.nan
        if self.residuals:
            system = self.distance.equation(values, time) if self.distance else equation
            misfit = float(_misfit(system.matrix, system.vector, rate))
            residual = max(
                misfit + flow + (0 if self.distance else self._optimism(system, rate)), 0.0
            )
            spread = _misfit(*system.deviations, rate) if system.deviations else np.zeros(1)
            error = float(np.hypot(np.sqrt(np.mean(spread**2)), seen.flow_error))
        return Snapshot(
            values=values,
            velocity=rate,
            expectations=seen.values,
            errors=seen.errors,
            residual=residual,
            residual_error=error,
            flow=flow,
            success_probability=seen.success_probability,
            noise=_noise_per_direction(equation, self.dt),
        )


def _misfit(matrix: np.ndarray, vector: np.ndarray, rate: np.ndarray) -> np.ndarray:
    return ((matrix @ rate - 2 * vector) @ rate.conj()).real


def _noise_per_direction(equation: Equation, dt: float) -> float:
    """The variance that shot noise gives the state's velocity, in a typical resolved direction."""
    if equation.deviations is None:
        return 0.0
    loss = VelocityLoss(equation, dt)
    return float(loss(*equation.deviations).mean() / max(loss.directions, 1))
