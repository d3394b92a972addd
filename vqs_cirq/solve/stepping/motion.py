"""A problem on a backend, as a velocity field whose residual can be asked for."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import BackendSession, Evaluator, Observables
from vqs_cirq.backend.regularised import Inversion, inversion_of
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.solve.stepping.linear_system import real_part, solved
from vqs_cirq.solve.stepping.pace import Pace
from vqs_cirq.solve.stepping.regularisers import Regulariser, Solver, Tikhonov
from vqs_cirq.solve.stepping.snapshot import Residual, Snapshot, Tally
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.symbolic.weak_flips import WeakFlips


@dataclasses.dataclass
class Node:
    """A point of the path, with its velocity.

    Attributes:
        equation: Left out of the node that a resumed run starts from.
        speed: The length of the state's velocity.
        noise: The variance that shot noise gives the state's velocity in a typical direction.
        scatter: That variance, summed over the directions.
        shrinkage: The squared velocity that the regulariser may have lost to that noise.
        lag: The velocity that it has most likely lost, in a typical direction.
        residual: There once the node has been observed, as is `seen`.
        metric: What `length` measures by. A resumed run's first node lacks that too.
        inversion: That of a noisy equation.
        is_coasted: Whether it lies between evaluations, and has the residual of the last one.
        flip_rates: Those of the problem's `WeakFlips`, once the node has been observed.
    """

    time: float
    values: np.ndarray
    velocity: np.ndarray
    equation: Equation | None = None
    speed: float = 0.0
    noise: float = 0.0
    scatter: float = 0.0
    shrinkage: float = 0.0
    lag: float = 0.0
    residual: Residual | None = None
    seen: Observation | None = None
    metric: np.ndarray | None = None
    inversion: Inversion | None = None
    is_coasted: bool = False
    flip_rates: np.ndarray | None = None

    def length(self, change: np.ndarray) -> float:
        """How far a small change of θ moves the state."""
        assert self.metric is not None
        return math.sqrt(abs(np.vdot(change, self.metric @ change)))


class Retreat(NamedTuple):
    """A step is to be taken again, from `node`, and no further than `limit`.

    Attributes:
        moved: How far that node's state is from the one where the step began.
    """

    node: Node
    limit: float
    moved: float = 0.0


class Conditions(NamedTuple):
    """What a motion is made with, beside its problem.

    Attributes:
        initial: θ at time 0.
        paced: Whether the run chooses its own steps, so that the regulariser goes by the pace.
    """

    session: BackendSession
    pace: Pace
    solver: Solver
    observables: Observables
    initial: np.ndarray
    residuals: bool
    is_sampled: bool
    paced: bool
    weak_flips: WeakFlips


class Motion:
    """The velocity field θ̇(t, θ)."""

    remedy = "Add layers, or let evolve_adaptive grow the ansatz."

    def __init__(self, problem: Problem, conditions: Conditions) -> None:
        self.conditions = conditions
        self.session, self.pace = conditions.session, conditions.pace
        self._adopt(problem)

    def _adopt(self, problem: Problem) -> None:
        self.problem = problem
        initial = self.conditions.initial
        self._first_scales = problem.scales(
            np.pad(initial, (0, len(problem.ansatz.names) - len(initial)))
        )
        if problem.ansatz.names:  # An ansatz that is still to grow may have none.
            self._evaluator = self._evaluator_of(problem)
        # It gives the M and V of the residual, if they are not the equation's own.
        distance = problem.distance if self.conditions.residuals else None
        self._distance = distance and self.session.evaluator(distance, "residual")

    def _evaluator_of(self, problem: Problem) -> Evaluator:
        return self.session.evaluator(problem)

    def scales(self, values: np.ndarray) -> np.ndarray:
        """As in `Equation`. None falls below its first, or θ̇ would diverge where a slope is 0."""
        scales = np.maximum(self.problem.scales(values), self._first_scales)
        return np.where(scales > 0, scales, 1)

    def node(self, time: float, values: np.ndarray) -> Node:
        """Evaluate the equation here, and solve it."""
        if not np.isfinite(values).all():
            raise VqsError(f"θ is no longer finite at t = {time:g}. Lower dt, or regularise more.")
        return self._solved(time, values, self._evaluator.equation(values, time))

    def _solved(self, time: float, values: np.ndarray, equation: Equation) -> Node:
        scales = self.scales(values)
        if equation.scales is None or not np.array_equal(equation.scales, scales):
            equation = dataclasses.replace(equation, scales=scales)
        step, problem = self._step(time), self.problem
        velocity = solved(
            equation, self.conditions.solver, problem.principle, np.isrealobj(values), step
        )
        # TDVP's matrix is no metric. A lone rotation's stands in for it, on each parameter.
        is_metric = problem.principle != "tdvp" or not problem.has_circuit
        metric = equation.matrix if is_metric else np.diag(scales**2 / 4)
        node = Node(time, values, velocity, equation, metric=metric)
        if equation.deviations is not None:
            node.inversion = inversion = inversion_of(equation, step)
            node.scatter = float(inversion.loss(*equation.deviations).mean())
            node.shrinkage = inversion.shrinkage
            node.noise = node.scatter / max(inversion.directions, 1)
            node.lag = inversion.lag
            node.metric = inversion.metric if is_metric else metric
        node.speed = node.length(velocity)
        return node

    def _step(self, time: float) -> float:
        return self.pace.step(time) if self.conditions.paced else self.pace.longest_step

    def start(self, time: float, values: np.ndarray) -> Node:
        """The node from which steps begin: at the start of the run, and after a jump."""
        return self.node(time, values)

    def retreat(self, here: Node, there: Node) -> Retreat | None:
        """Nothing, if the step between these two nodes may stand."""
        return None

    def settled(self, node: Node, tally: Tally, at_output: bool) -> Node:
        """The node from which to go on after a step. A change of the state is tallied."""
        return node

    def switch(self, dynamics: Dynamics, conditions: Conditions) -> None:
        """Go on with the same ansatz, under other dynamics."""
        self.conditions, self.session, self.pace = conditions, conditions.session, conditions.pace
        self._adopt(self._under(dynamics))

    def _under(self, dynamics: Dynamics) -> Problem:
        return problem_of(self.problem.ansatz, dynamics, self.problem.principle)

    def longest_step(self, time: float) -> float:
        """A limit of this motion's own, on a method that chooses its steps."""
        return math.inf

    def residual(self, node: Node, at_output: bool = False) -> Residual:
        """Observe the node, once. The user's observables are left out where that saves time."""
        conditions = self.conditions
        users = conditions.observables if at_output or conditions.is_sampled else {}
        wanted = {**users, **conditions.weak_flips.observables}
        complete = node.seen is not None and len(node.seen.values) == len(wanted)
        if node.residual is None or (at_output and not complete):
            flow = conditions.residuals and not node.is_coasted
            node.seen = self._evaluator.observe(node.values, node.time, wanted, flow)
            if conditions.weak_flips.masks:
                node.flip_rates = conditions.weak_flips.rates(node.seen.values, node.seen.errors)
            node.residual = node.residual or self._residual(node, node.seen)
        return node.residual

    def _residual(self, node: Node, seen: Observation) -> Residual:
        flow = self._flow(seen)
        if (
            self.conditions.paced
            and not self.conditions.is_sampled
            and seen.flow_error > flow + 1e-9
        ):
            # Steps that follow so wrong an equation would crawl.
            raise VqsError(
                f"At t = {node.time:.3g}, cutting the light cones errs by more than the whole "
                "motion. Raise cone_width."
            )
        if not self.conditions.residuals:
            return Residual(flow=flow, norm=seen.norm)
        assert node.equation is not None
        system, velocity = node.equation, node.velocity
        value = flow
        if self._distance:
            system = dataclasses.replace(
                self._distance.equation(node.values, node.time), scales=system.scales
            )
        else:
            value += self._optimism(node.time, system, velocity)
        value += float(_misfit(system.matrix, system.vector, velocity))
        spread = _misfit(*system.deviations, velocity) if system.deviations else np.zeros(1)
        error = float(np.hypot(np.sqrt(np.mean(spread**2)), seen.flow_error))
        avoidable = 0.0
        is_default = self.conditions.solver == Tikhonov() and not self._distance
        if system.deviations or not is_default:
            real = real_part(system) if np.isrealobj(velocity) else system
            inversion = inversion_of(real, self._step(node.time))
            avoidable = (
                inversion.shrinkage if is_default else inversion.avoidable_residual(velocity)
            )
        return Residual(
            value, error, flow, node.scatter, avoidable, system.bias * abs(flow), seen.norm
        )

    def _flow(self, seen: Observation) -> float:
        # A residual that counts the global phase has ⟨H²⟩ for its constant.
        with_energy = self.problem.counts_phase and not self.problem.imaginary
        return seen.flow + with_energy * seen.energy**2

    def _optimism(self, time: float, equation: Equation, velocity: np.ndarray) -> float:
        """How much too low the residual comes out, since θ̇ was fitted to the same noise."""
        if equation.deviations is None:
            return 0.0
        solver = self.conditions.solver
        regulariser = solver if isinstance(solver, Regulariser) else Tikhonov()
        pulls = (equation.deviations[1] - equation.deviations[0] @ velocity).real
        moves = pulls @ regulariser.inverse(real_part(equation), self._step(time))
        return 2 * float((pulls * moves).sum(axis=1).mean())

    def residual_along(self, time: float, values: np.ndarray, slope: np.ndarray) -> Residual:
        """The residual of a path through this point with this slope, whatever θ̇ is there."""
        system = (self._distance or self._evaluator).equation(values, time)
        seen = self._evaluator.observe(values, time, {}, True)
        flow = self._flow(seen)
        value = flow + float(_misfit(system.matrix, system.vector, slope))
        return Residual(value, seen.flow_error, flow, norm=seen.norm)

    def snapshot(self, node: Node, tally: Tally) -> Snapshot:
        """What is recorded at an output time."""
        residual, seen = self.residual(node, at_output=True), node.seen
        assert seen is not None
        return Snapshot(
            values=node.values,
            velocity=node.velocity,
            expectations=seen.values[: len(self.conditions.observables)],
            errors=seen.errors[: len(self.conditions.observables)],
            success_probability=seen.success_probability,
            speed=node.speed,
            noise=node.noise,
            bias=node.equation.bias if node.equation else 0.0,
            residual=residual,
            tally=tally,
        )

    def state(self) -> Any:
        """Plain data for a checkpoint."""
        return None

    def restore(self, state: Any) -> None:
        """Go on from `state`."""


def _misfit(matrix: np.ndarray, vector: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    return ((matrix @ velocity - 2 * vector) @ velocity.conj()).real
