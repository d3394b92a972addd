"""The variational equation as a vector field: θ̇(t, θ) solves M θ̇ = V, as a backend evaluates them.

The residual is the squared McLachlan distance θ̇†Mθ̇ − 2Re(V†θ̇) + ‖dψ/dt‖², the part of the true
velocity that the ansatz fails to follow (Yuan et al., Quantum 3, 191).
"""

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
from vqs_cirq.backend.linear_system import real_part, solve_for_velocity
from vqs_cirq.backend.protocol import Capabilities, Evaluator, Observables, Session
from vqs_cirq.backend.regularised import Inversion, inversion_of
from vqs_cirq.backend.regularisers import Regulariser, Solver, Tikhonov
from vqs_cirq.support.errors import JobsPending, VqsError, run_together
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.symbolic.weak_flips import WeakFlips

# The share of H's squared scale by which rounding may make an error exceed the squared speed.
_ROUNDING = 1e-9


@dataclasses.dataclass
class PathPoint:
    """A point of the path θ(t), with its velocity.

    Attributes:
        values: θ.
        velocity: θ̇.
        equation: Left out of the point that a resumed run starts from.
        speed: The length of the state's velocity.
        noise: The variance that shot noise gives the state's velocity in a typical direction.
        scatter: That variance, summed over the directions.
        shrinkage: The squared velocity that the regulariser may have lost to that noise.
        shrinkage_bias: The velocity that it has most likely lost, in a typical direction.
        residual: None until the point has been observed.
        seen: The expectation values, once the point has been observed.
        metric: What `length` measures by. A resumed run's first point lacks that too.
        inversion: The regularised inverse of M, if the equation is noisy.
        is_extrapolated: Whether it lies between evaluations, and has the residual of the last one.
        flip_rates: The rates of the problem's `WeakFlips`, once the point has been observed.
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
        return cls(
            time=time,
            values=output.values,
            velocity=output.velocity,
            speed=output.speed,
            noise=output.noise,
            residual=output.residual,
        )

    def length(self, change: np.ndarray) -> float:
        """Return how far a small change of θ moves the state."""
        assert self.metric is not None
        return math.sqrt(abs(np.vdot(change, self.metric @ change)))


class RunContext(NamedTuple):
    """All that a vector field needs beside its problem, which growth and jumps replace.

    Attributes:
        initial: θ at time 0.
        residuals: Whether the residual is measured.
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
    """The velocity field θ̇(t, θ) of a problem on a backend.

    Args:
        caution: θ̇ is regularised as if the steps were this many times as long.

    Attributes:
        is_observed: Tells whether the end of a step at this time is expected to be observed.
    """

    def __init__(self, context: RunContext, caution: float) -> None:
        self.context = context
        self.session = context.session
        self._caution = caution
        self.is_observed: Callable[[float], bool] = lambda time: True

    @property
    def time_scale(self) -> TimeScale:
        """How fast the problem moves."""
        return self.context.time_scale

    def adopt(self, problem: Problem, evaluator: Evaluator | None) -> None:
        """Go on with this problem. An ansatz with no parameter yet may have no evaluator."""
        self.problem = problem
        initial = self.context.initial
        added = len(problem.ansatz.names) - len(initial)
        self._first_scales = problem.scales(np.pad(initial, (0, added)))
        if evaluator is not None:
            self._evaluator = evaluator
        # It gives the M and V of the residual, if those differ from the equation's.
        self._distance: Evaluator | None = None
        if self.context.residuals and problem.distance:
            self._distance = self.session.evaluator(problem.distance, "residual")

    def scales(self, values: np.ndarray) -> np.ndarray:
        """Return `Equation`'s scales. None falls below its first, or θ̇ could diverge."""
        scales = np.maximum(self.problem.scales(values), self._first_scales)
        return np.where(scales > 0, scales, 1)

    def point(self, time: float, values: np.ndarray, is_stage: bool = False) -> PathPoint:
        """Evaluate the equation at (t, θ), and solve it. A stage of a step is never observed."""
        if not np.isfinite(values).all():
            raise VqsError(f"θ is no longer finite at t = {time:g}. Lower dt, or regularise more.")
        is_observed = not is_stage and self.is_observed(time)
        evaluate = functools.partial(self._equation, time, values, is_observed)
        self.session.send_ahead(evaluate)
        return self.solved_point(time, values, evaluate())

    def _equation(self, time: float, values: np.ndarray, is_observed: bool) -> Equation:
        try:
            return self._evaluator.equation(values, time)
        except JobsPending:
            if is_observed:
                self._request_observation(time, values)
            raise

    def _request_observation(self, time: float, values: np.ndarray) -> None:
        """Send the jobs that `residual` will need, so that they queue beside the equation's."""
        context = self.context
        observables = {**context.observables, **context.weak_flips.observables}
        calls: list[Callable[[], object]] = [
            functools.partial(self._evaluator.observe, values, time, observables, context.residuals)
        ]
        if self._distance:
            calls.append(functools.partial(self._distance.equation, values, time))
        run_together(calls)

    def solved_point(self, time: float, values: np.ndarray, equation: Equation) -> PathPoint:
        """Solve an equation that has been evaluated at (t, θ)."""
        scales = self.scales(values)
        if equation.scales is None or not np.array_equal(equation.scales, scales):
            equation = dataclasses.replace(equation, scales=scales)
        problem = self.problem
        step = self.step_length(time)
        is_real = np.isrealobj(values)
        velocity = solve_for_velocity(
            equation, self.context.solver, problem.principle, is_real, step
        )

        # TDVP's matrix is no metric. A lone rotation's stands in for it, on each parameter.
        is_metric = problem.principle != "tdvp" or not problem.has_circuit
        metric = equation.matrix if is_metric else np.diag(scales**2 / 4)
        point = PathPoint(time, values, velocity, equation, metric=metric)
        if equation.deviations is not None:
            inversion = inversion_of(equation, step)
            point.inversion = inversion
            point.scatter = float(inversion.loss(*equation.deviations).mean())
            point.shrinkage = inversion.shrinkage
            point.noise = point.scatter / max(inversion.directions, 1)
            point.shrinkage_bias = inversion.shrinkage_bias
            point.metric = inversion.metric if is_metric else metric
        point.speed = point.length(velocity)
        return point

    def step_length(self, time: float) -> float:
        """Return the length of step for which θ̇ is regularised."""
        scale = self.time_scale
        length = scale.step(time) if self.context.is_adaptive else scale.longest_step
        return self._caution * length

    def residual(self, point: PathPoint, at_output: bool = False) -> Residual:
        """Observe the point, once. The user's observables are left out where that saves time."""
        context = self.context
        observables = context.weak_flips.observables
        if at_output or not context.capabilities.free_evaluations:
            observables = {**context.observables, **observables}
        is_complete = point.seen is not None and len(point.seen.values) == len(observables)
        if point.residual is not None and (is_complete or not at_output):
            return point.residual

        with_speed = context.residuals and not point.is_extrapolated
        observation = self._evaluator.observe(point.values, point.time, observables, with_speed)
        point.seen = observation
        if context.weak_flips.masks:
            point.flip_rates = context.weak_flips.rates(observation.values, observation.errors)
        if point.residual is None:
            point.residual = self._new_residual(point, observation)
        return point.residual

    def _new_residual(self, point: PathPoint, observation: Observation) -> Residual:
        squared_speed = self._squared_speed(observation)
        if self.context.is_adaptive and not self.context.capabilities.shot_noise:
            self._check_truncation(point.time, squared_speed, observation.squared_speed_error)
        if not self.context.residuals:
            return Residual(squared_speed=squared_speed, norm=observation.norm)

        assert point.equation is not None
        equation = point.equation
        velocity = point.velocity
        value = squared_speed
        if self._distance:
            mclachlan = self._distance.equation(point.values, point.time)
            equation = dataclasses.replace(mclachlan, scales=equation.scales)
        else:
            value += self._overfitting(point.time, equation, velocity)
        value += float(_misfit(equation.matrix, equation.vector, velocity))

        deviations = np.zeros(1)
        if equation.deviations:
            matrix_deviations, vector_deviations = equation.deviations
            deviations = _misfit(matrix_deviations, vector_deviations, velocity)
        misfit_error = np.sqrt(np.mean(deviations**2))
        return Residual(
            value=value,
            error=float(np.hypot(misfit_error, observation.squared_speed_error)),
            squared_speed=squared_speed,
            scatter=point.scatter,
            avoidable=self._avoidable(point.time, equation, velocity),
            device=equation.bias * abs(squared_speed),
            norm=observation.norm,
        )

    def _avoidable(self, time: float, equation: Equation, velocity: np.ndarray) -> float:
        """Return the part of the residual that a better θ̇ would remove."""
        is_default = self.context.solver == Tikhonov() and not self._distance
        if is_default and not equation.deviations:
            return 0.0
        if np.isrealobj(velocity):
            equation = real_part(equation)
        inversion = inversion_of(equation, self.step_length(time))
        return inversion.shrinkage if is_default else inversion.avoidable(velocity)

    def _check_truncation(self, time: float, squared_speed: float, error: float) -> None:
        """Refuse an equation that errs by more than the whole motion, since steps would crawl."""
        excess = error - abs(squared_speed)
        if excess > 0 and excess > _ROUNDING * self.time_scale.rate(time) ** 2:
            raise VqsError(
                f"At t = {time:.3g}, cutting the light cones errs by more than the whole "
                "motion. Raise cone_width."
            )

    def _squared_speed(self, observation: Observation) -> float:
        # A residual that counts the global phase has ⟨H²⟩ for its constant.
        if self.problem.counts_phase and not self.problem.imaginary:
            return observation.squared_speed + observation.energy**2
        return observation.squared_speed

    def _overfitting(self, time: float, equation: Equation, velocity: np.ndarray) -> float:
        """Return how much too low the residual comes out, since θ̇ was fitted to the same noise."""
        if equation.deviations is None:
            return 0.0
        solver = self.context.solver
        regulariser = solver if isinstance(solver, Regulariser) else Tikhonov()
        matrix_deviations, vector_deviations = equation.deviations
        force_noise = (vector_deviations - matrix_deviations @ velocity).real
        inverse = regulariser.inverse(real_part(equation), self.step_length(time))
        velocity_noise = force_noise @ inverse
        return 2 * float((force_noise * velocity_noise).sum(axis=1).mean())

    def residual_along(self, time: float, values: np.ndarray, slope: np.ndarray) -> Residual:
        """Return the residual of a path through this point with this slope, in place of θ̇."""
        equation = (self._distance or self._evaluator).equation(values, time)
        observation = self._evaluator.observe(values, time, {}, squared_speed=True)
        squared_speed = self._squared_speed(observation)
        return Residual(
            value=squared_speed + float(_misfit(equation.matrix, equation.vector, slope)),
            error=observation.squared_speed_error,
            squared_speed=squared_speed,
            norm=observation.norm,
        )

    def output(self, point: PathPoint, error_budget: ErrorBudget) -> Output:
        """Return what is recorded at an output time."""
        residual = self.residual(point, at_output=True)
        observation = point.seen
        assert observation is not None
        # The weak flips come after the user's observables.
        count = len(self.context.observables)
        return Output(
            values=point.values,
            velocity=point.velocity,
            expectations=observation.values[:count],
            errors=observation.errors[:count],
            unmitigated=observation.raw_values[:count],
            success_probability=observation.success_probability,
            speed=point.speed,
            noise=point.noise,
            bias=point.equation.bias if point.equation else 0.0,
            residual=residual,
            error_budget=error_budget,
        )


def _misfit(matrix: np.ndarray, vector: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Return θ̇†Mθ̇ − 2Re(V†θ̇), for one equation or for a stack of them."""
    return ((matrix @ velocity - 2 * vector) @ velocity.conj()).real
