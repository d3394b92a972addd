"""The data of one evolution, and what follows from it before any backend is at work."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

from vqs_cirq.algorithms.evolution.size import measures_residuals, workload_of
from vqs_cirq.algorithms.evolution.start import Start
from vqs_cirq.algorithms.growth.growth import Growth
from vqs_cirq.algorithms.stepping.events import Event, RunAnsatz
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.backend.protocol import Session, Workload
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.weak_flips import WeakFlips


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class EvolutionSetup:
    """What is to be evolved, and how.

    Attributes:
        start: The problem, and the parameter values at time 0.
        growth: How the ansatz may grow, if it may.
        jumps: Makes the event that lets the state jump, for a trajectory.
        is_quiet: Whether warnings are only kept in the result, for a verb that makes many runs.
    """

    start: Start
    options: Options
    growth: Growth | None = None
    jumps: Callable[[RunAnsatz], Event] | None = None
    is_quiet: bool = False

    @functools.cached_property
    def observables(self) -> dict[str, WiredOperator]:
        """The user's observables, on the problem's wires."""
        return self.start.stated.wired(self.options.observables)

    @functools.cached_property
    def time_scale(self) -> TimeScale:
        """How fast the problem moves."""
        return self.options.time_scale(self.start.stated)

    @functools.cached_property
    def has_residuals(self) -> bool:
        """Whether the run measures McLachlan's distance."""
        return measures_residuals(self.start.problem, self.options)

    @functools.cached_property
    def weak_flips(self) -> WeakFlips:
        """The bit flips that imaginary time could amplify, which the run watches."""
        return WeakFlips(self.start.problem, self.time_scale.duration)

    @functools.cached_property
    def workload(self) -> Workload:
        """What the run expects to ask of its backend."""
        problem = self.start.problem
        done = self.options.classical_outputs
        return workload_of(problem, self.options, self.time_scale, done)._replace(
            is_changing=self.growth is not None or problem.is_damped,
            around=self.start.around,
        )

    def check_first_plans(self, session: Session) -> None:
        """Compile what the run begins by measuring, and refuse what the budget cannot pay for."""
        problem = self.start.problem
        if self.growth and self.options.chosen_backend.capabilities.shot_noise:
            problem = self.growth.with_pool(problem)
        session.check(problem, self.observables | self.weak_flips.observables, self.has_residuals)
