"""What the verbs ask of a backend. Only `prepare` has no default."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import cirq
import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

Observables = Mapping[str, WiredOperator]


class Evaluator(Protocol):
    """A backend, prepared for one problem."""

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """The system at these parameter values."""
        ...

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, flow: bool
    ) -> Observation:
        """The observables and, if `flow` is set, what the residual needs."""
        ...


class Workload(NamedTuple):
    """What a run expects to ask for, so that a budget can be made to last.

    Attributes:
        step: The step in time, on which the regulariser and so the best use of shots depend.
        jobs: A folder for whatever the backend has paid for, and must not lose.
        share: The share of the backend's budget that is this run's.
        fewest_evaluations: With which the integrator gets by, if it can skip output times.
        is_changing: Whether the problem will change under way, so that new plans are calibrated.
    """

    evaluations: int
    observations: int
    step: float = 0.0
    jobs: Path | None = None
    share: float = 1.0
    fewest_evaluations: float = math.inf
    is_changing: bool = False


class State(NamedTuple):
    """A state to prepare: the problem's ansatz at these values. Observables may need the time."""

    problem: Problem
    values: np.ndarray
    time: float


class Usage(NamedTuple):
    """Jobs, their shots, and cirq-google's estimate of their time one after another."""

    jobs: int = 0
    shots: int = 0
    seconds: float = 0.0

    def plus(self, other: Usage, times: int = 1) -> Usage:
        """This, and `times` of `other`."""
        jobs, shots = self.jobs + times * other.jobs, self.shots + times * other.shots
        return Usage(jobs, shots, self.seconds + times * other.seconds)


class BackendSession(Protocol):
    """A backend at work on one run. The defaults suit one that spends and learns nothing."""

    def evaluator(self, problem: Problem, account: str = "equation") -> Evaluator:
        """The evaluator of `problem`, whose shots go to `account`."""
        ...

    def check(self, problem: Problem, observables: Observables, flow: bool) -> None:
        """Prepare all that the run will measure, and refuse now what it could not pay for."""
        return

    def expect(self, evaluations: float, observations: float) -> None:
        """Learn how much the rest of the run now looks like taking."""
        return

    def expect_at_least(self, evaluations: float) -> None:
        """Learn that the integrator has just committed itself to so many more."""
        return

    def affordable_evaluations(self) -> float:
        """How many more evaluations the budget could pay for, at the fewest shots."""
        return math.inf

    def measure(self, states: Sequence[State], observables: Observables) -> Iterator[Observation]:
        """The observables of each state in turn, with no equation."""
        evaluator = functools.cache(self.evaluator)
        for problem, values, time in states:
            yield evaluator(problem).observe(values, time, observables, False)

    def circuits(self, state: State, observables: Observables) -> list[cirq.Circuit]:
        """The native circuits that `measure` runs for the state, before any mitigation."""
        raise VqsError("Only a Sampled backend has native circuits. Use one, or leave them out.")

    def shots_by_use(self) -> dict[str, int]:
        """The shots of each account so far."""
        return {}

    def provenance(self) -> dict[str, Any]:
        """What a result records, beyond the backend's settings."""
        return {}

    def state(self) -> Any:
        """Plain data for a checkpoint."""
        return None

    def restore(self, state: Any) -> None:
        """Go on from `state`."""
        return


@runtime_checkable
class Backend(Protocol):
    """Evaluates problems. Subclass it to take the defaults.

    Attributes:
        is_sampled: Whether each evaluation costs shots, and so has noise.
    """

    is_sampled: ClassVar[bool] = False

    def prepare(self, problem: Problem) -> Evaluator:
        """An evaluator for single calls."""
        ...

    def session(self, workload: Workload) -> BackendSession:
        """A new run."""
        return _FreeSession(self)

    def forked(self, seed: int) -> Backend:
        """One for a run of many, which may go elsewhere and must not repeat the others' noise."""
        return self

    def settings(self) -> dict[str, Any]:
        """What a result records of the backend, and what a checkpoint must match."""
        return {}

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must match of where the data comes from."""
        return {"noise": None, "source": None}

    def state_vector_bytes(self) -> int:
        """How much memory a verb may fill with state vectors of its own. A sampler allows none."""
        return 0

    def affords_residual(self, problem: Problem) -> bool:
        """Whether the residual's constant, which needs the square of H, is cheap enough."""
        return True

    def local_share(
        self, problem: Problem, values: np.ndarray, time: float, velocity: np.ndarray
    ) -> float | None:
        """The share of the residual's root that one local observable can show, if that is known."""
        return None

    def shots_for(self, workload: Workload) -> float:
        """About how many shots a run would take, by arithmetic alone."""
        return 0

    def forecast(
        self, problem: Problem, observables: Observables, residuals: bool, workload: Workload
    ) -> dict[str, Usage]:
        """What each part of a run would cost."""
        raise VqsError("A dry run needs a Sampled backend with shots or a budget.")


class _FreeSession(BackendSession):
    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def evaluator(self, problem: Problem, account: str = "equation") -> Evaluator:
        return self._backend.prepare(problem)
