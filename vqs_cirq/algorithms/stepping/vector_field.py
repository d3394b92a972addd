"""A problem on a backend is a vector field θ̇(t, θ), whose residual can be asked for."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.stepping.output import ErrorBudget, Output, Residual
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.linear_system import real_part, solved
from vqs_cirq.backend.protocol import Capabilities, Evaluator, Observables, Session
from vqs_cirq.backend.regularised import Inversion, inversion_of
from vqs_cirq.backend.regularisers import Regulariser, Solver, Tikhonov
from vqs_cirq.support.errors import JobsPending, VqsError, together
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.symbolic.weak_flips import WeakFlips


@dataclasses.dataclass
class PathPoint:
    """This is a point of the path, with its velocity.

    Attributes:
        equation: Left out of the point that a resumed run starts from.
        speed: The length of the state's velocity.
        noise: The variance that shot noise gives the state's velocity in a typical direction.
        scatter: That variance, summed over the directions.
        shrinkage: The squared velocity that the regulariser may have lost to that noise.
        shrinkage_bias: The velocity that it has most likely lost, in a typical direction.
        residual: There once the point has been observed, as is `seen`.
        metric: What `length` measures by. A resumed run's first point lacks that too.
        inversion: That of a noisy equation.
        is_extrapolated: Whether it lies between evaluations, and has the residual of the last one.
        flip_rates: Those of the problem's `WeakFlips`, once the point has been observed.
    """

    time: float
    values: np.ndarray
    velocity: np.ndarray
    equation: Equation | None = None
    speed: float = 0.0
    noise: float = 0.0
    scatter: float = 0.0
    shrinkage: float = 0.0
    shrinkage_bias: float = 0.0
    residual: Residual | None = None
    seen: Observation | None = None
    metric: np.ndarray | None = None
    inversion: Inversion | None = None
    is_extrapolated: bool = False
    flip_rates: np.ndarray | None = None

    @classmethod
    def of(cls, output: Output, time: float) -> PathPoint:
        """Return the point from which a resumed run goes on."""
        point = cls(time, output.values, output.velocity, speed=output.speed, noise=output.noise)
        return dataclasses.replace(point, residual=output.residual)

    def length(self, change: np.ndarray) -> float:
        """Return how far a small change of θ moves the state."""
        assert self.metric is not None
        return math.sqrt(abs(np.vdot(change, self.metric @ change)))


class RunContext(NamedTuple):
    """This is what a vector field is made with, beside its problem.

    Attributes:
        initial: θ at time 0.
        is_adaptive: Whether the run chooses its own steps. Regularisation then follows the speed.
    """

    capabilities: Capabilities
    session: Session
    time_scale: TimeScale
    solver: Solver
    observables: Observables
    initial: np.ndarray
    residuals: bool
    is_adaptive: bool
    weak_flips: WeakFlips


class VectorField:
    """This is the velocity field θ̇(t, θ).

    Attributes:
        is_observed: Tells whether the end of a step at this time is expected to be observed.
    """

    def __init__(self, context: RunContext, caution: float) -> None:
        self.context, self.session, self._caution = context, context.session, caution
        self.is_observed: Callable[[float], bool] = lambda time: True

    @property
    def time_scale(self) -> TimeScale:
        """This is how fast the problem moves."""
        return self.context.time_scale

    def adopt(self, problem: Problem, evaluator: Evaluator | None) -> None:
        """Go on with this problem. An ansatz with no parameter yet may have no evaluator."""
        self.problem = problem
        initial, count = self.context.initial, len(problem.ansatz.names)
        self._first_scales = problem.scales(np.pad(initial, (0, count - len(initial))))
        if evaluator is not None:
            self._evaluator = evaluator
        # It gives the M and V of the residual, if they are not the equation's own.
        distance = problem.distance if self.context.residuals else None
        self._distance = distance and self.session.evaluator(distance, "residual")

    def scales(self, values: np.ndarray) -> np.ndarray:
        """Return `Equation`'s scales. None falls below its first, or θ̇ could diverge."""
        scales = np.maximum(self.problem.scales(values), self._first_scales)
        return np.where(scales > 0, scales, 1)

    def point(self, time: float, values: np.ndarray, is_stage: bool = False) -> PathPoint:
        """Evaluate the equation here, and solve it. A stage within a step is never observed."""
        if not np.isfinite(values).all():
            raise VqsError(f"θ is no longer finite at t = {time:g}. Lower dt, or regularise more.")
        try:
            equation = self._evaluator.equation(values, time)
        except JobsPending:
            if not is_stage and self.is_observed(time):
                self._request_observation(time, values)
            raise
        return self.solved_point(time, values, equation)

    def _request_observation(self, time: float, values: np.ndarray) -> None:
        """Ask for what `residual` will measure here, which does not depend on the equation."""
        context = self.context
        wanted = {**context.observables, **context.weak_flips.observables}
        calls: list[Callable[[], object]] = [
            lambda: self._evaluator.observe(values, time, wanted, context.residuals)
        ]
        if self._distance:
            calls.append(functools.partial(self._distance.equation, values, time))
        together(calls)

    def solved_point(self, time: float, values: np.ndarray, equation: Equation) -> PathPoint:
        """Solve an equation that has been evaluated here."""
        scales = self.scales(values)
        if equation.scales is None or not np.array_equal(equation.scales, scales):
            equation = dataclasses.replace(equation, scales=scales)
        step, problem, solver = self.step_length(time), self.problem, self.context.solver
        velocity = solved(equation, solver, problem.principle, np.isrealobj(values), step)
        # TDVP's matrix is no metric. A lone rotation's stands in for it, on each parameter.
        is_metric = problem.principle != "tdvp" or not problem.has_circuit
        metric = equation.matrix if is_metric else np.diag(scales**2 / 4)
        point = PathPoint(time, values, velocity, equation, metric=metric)
        if equation.deviations is not None:
            point.inversion = inversion = inversion_of(equation, step)
            point.scatter = float(inversion.loss(*equation.deviations).mean())
            point.shrinkage = inversion.shrinkage
            point.noise = point.scatter / max(inversion.directions, 1)
            point.shrinkage_bias = inversion.shrinkage_bias
            point.metric = inversion.metric if is_metric else metric
        point.speed = point.length(velocity)
        return point

    def step_length(self, time: float) -> float:
        """Return the length of step for which θ̇ is regularised."""
        scale, is_adaptive = self.time_scale, self.context.is_adaptive
        return self._caution * (scale.step(time) if is_adaptive else scale.longest_step)

    def residual(self, point: PathPoint, at_output: bool = False) -> Residual:
        """Observe the point, once. The user's observables are left out where that saves time."""
        context = self.context
        has_users = at_output or not context.capabilities.free_evaluations
        wanted = {**(context.observables if has_users else {}), **context.weak_flips.observables}
        complete = point.seen is not None and len(point.seen.values) == len(wanted)
        if point.residual is None or (at_output and not complete):
            squared_speed = context.residuals and not point.is_extrapolated
            point.seen = self._evaluator.observe(point.values, point.time, wanted, squared_speed)
            if context.weak_flips.masks:
                point.flip_rates = context.weak_flips.rates(point.seen.values, point.seen.errors)
            point.residual = point.residual or self._residual(point, point.seen)
        return point.residual

    def _residual(self, point: PathPoint, seen: Observation) -> Residual:
        squared_speed = self._squared_speed(seen)
        is_cut = not self.context.capabilities.shot_noise and self.context.is_adaptive
        if is_cut and self._is_swamped(point.time, squared_speed, seen.squared_speed_error):
            # Steps that follow so wrong an equation would crawl.
            raise VqsError(
                f"At t = {point.time:.3g}, cutting the light cones errs by more than the whole "
                "motion. Raise cone_width."
            )
        if not self.context.residuals:
            return Residual(squared_speed=squared_speed, norm=seen.norm)
        assert point.equation is not None
        system, velocity = point.equation, point.velocity
        value = squared_speed
        if self._distance:
            own = self._distance.equation(point.values, point.time)
            system = dataclasses.replace(own, scales=system.scales)
        else:
            value += self._optimism(point.time, system, velocity)
        value += float(_misfit(system.matrix, system.vector, velocity))
        spread = _misfit(*system.deviations, velocity) if system.deviations else np.zeros(1)
        error = float(np.hypot(np.sqrt(np.mean(spread**2)), seen.squared_speed_error))
        avoidable = 0.0
        is_default = self.context.solver == Tikhonov() and not self._distance
        if system.deviations or not is_default:
            real = real_part(system) if np.isrealobj(velocity) else system
            inversion = inversion_of(real, self.step_length(point.time))
            avoidable = inversion.shrinkage if is_default else inversion.avoidable(velocity)
        device = system.bias * abs(squared_speed)
        return Residual(value, error, squared_speed, point.scatter, avoidable, device, seen.norm)

    def _is_swamped(self, time: float, squared_speed: float, error: float) -> bool:
        """Tell whether the error exceeds the whole motion, by more than rounding."""
        excess = error - abs(squared_speed)
        return excess > 0 and excess > 1e-9 * self.time_scale.rate(time) ** 2

    def _squared_speed(self, seen: Observation) -> float:
        # A residual that counts the global phase has ⟨H²⟩ for its constant.
        with_energy = self.problem.counts_phase and not self.problem.imaginary
        return seen.squared_speed + with_energy * seen.energy**2

    def _optimism(self, time: float, equation: Equation, velocity: np.ndarray) -> float:
        """Return how much too low the residual comes out, since θ̇ was fitted to the same noise."""
        if equation.deviations is None:
            return 0.0
        solver = self.context.solver
        regulariser = solver if isinstance(solver, Regulariser) else Tikhonov()
        pulls = (equation.deviations[1] - equation.deviations[0] @ velocity).real
        moves = pulls @ regulariser.inverse(real_part(equation), self.step_length(time))
        return 2 * float((pulls * moves).sum(axis=1).mean())

    def residual_along(self, time: float, values: np.ndarray, slope: np.ndarray) -> Residual:
        """Return the residual of a path through this point with this slope, in place of θ̇."""
        system = (self._distance or self._evaluator).equation(values, time)
        seen = self._evaluator.observe(values, time, {}, True)
        squared_speed = self._squared_speed(seen)
        value = squared_speed + float(_misfit(system.matrix, system.vector, slope))
        return Residual(value, seen.squared_speed_error, squared_speed, norm=seen.norm)

    def output(self, point: PathPoint, error_budget: ErrorBudget) -> Output:
        """Return what is recorded at an output time."""
        residual, seen = self.residual(point, at_output=True), point.seen
        assert seen is not None
        return Output(
            values=point.values,
            velocity=point.velocity,
            expectations=seen.values[: len(self.context.observables)],
            errors=seen.errors[: len(self.context.observables)],
            success_probability=seen.success_probability,
            speed=point.speed,
            noise=point.noise,
            bias=point.equation.bias if point.equation else 0.0,
            residual=residual,
            error_budget=error_budget,
        )


def _misfit(matrix: np.ndarray, vector: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return ((matrix @ velocity - 2 * vector) @ velocity.conj()).real
