"""What the verbs ask of a backend.

An `Estimator` turns states and observables into values and errors. A `Backend` is an estimator that
also gives the M and V of an equation of motion. Either works on one run within a `Session`.
"""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, runtime_checkable

import cirq
import numpy as np

from vqs_cirq.backend.description import Description, describe_by_arguments
from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.state import State
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

if TYPE_CHECKING:
    from vqs_cirq.hardware.device import Device

Observables = Mapping[str, WiredOperator]
# Called with the number of steps that are done, and their total.
Progress = Callable[[int, int], None]


@dataclasses.dataclass(frozen=True)
class Capabilities:
    """What a backend offers. The defaults suit a deterministic simulator.

    Attributes:
        shot_noise: Its results are estimates, and its equations come with draws of their errors.
        free_evaluations: An evaluation costs only time, so a run may add some to check itself.
        memory_bytes: A verb may fill so much memory with simulations of its own.
        state_vectors: Those simulations may hold the whole state, and not only light cones.
        device: Growth prices its rotations by this device's couplers.
        executor: Independent runs go to this executor.
        is_precompiled: It was given work for the ansatz as stated, so no parameter is left out.

    >>> import vqs_cirq as vqs
    >>> vqs.Exact().capabilities.shot_noise
    False
    """

    shot_noise: bool = False
    free_evaluations: bool = True
    memory_bytes: int = 0
    state_vectors: bool = False
    device: Device | None = None
    executor: concurrent.futures.Executor | None = None
    is_precompiled: bool = False


def no_progress(done: int, total: int) -> None:
    """Stand in for a `progress` that was not given."""


class Evaluator(Protocol):
    """A backend that has been prepared for one problem."""

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return M and V at these parameter values."""
        ...

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the observables and, if `squared_speed` is set, what the residual needs."""
        ...


class Workload(NamedTuple):
    """What a run expects to ask for, so that a budget can be made to last.

    Attributes:
        step: The step in time, on which the regulariser and so the best use of shots depend.
        jobs: A folder for whatever the backend has paid for, and must not lose.
        share: The share of the backend's budget that is this run's.
        fewest_evaluations: The run gets by with so few, if it can skip output times.
        is_changing: Whether the problem will change under way, so that new plans are calibrated.
        around: The first value of each parameter, if calibration should keep near those.
        executor: Runs the jobs, in place of the backend's executor.
        plans_states: Whether states are measured as `measure` does it: in one layout, with their
            barriers, delays and charges, and each under the mitigation that suits it best. If not,
            they are measured as an equation's observables are.
        keeps_layout: Whether a later call may add states, which then keep the layout of these.
        twirls_through_echoes: Whether a twirl is undone only after an echo, and not at its pulse.
        may_stop_early: Whether a callback may end the work, so that none is paid for in advance.
    """

    evaluations: int
    observations: int
    step: float = 0.0
    jobs: Path | None = None
    share: float = 1.0
    fewest_evaluations: float = math.inf
    is_changing: bool = False
    around: Mapping[str, float] | None = None
    executor: concurrent.futures.Executor | None = None
    plans_states: bool = False
    keeps_layout: bool = False
    twirls_through_echoes: bool = True
    may_stop_early: bool = False


class Query(NamedTuple):
    """A state, and the observables that are to be estimated in it, on its circuit's wires."""

    state: State
    observables: Observables


class Usage(NamedTuple):
    """A number of jobs, their shots, and the estimate of their time on the processor."""

    jobs: int = 0
    shots: int = 0
    seconds: float = 0.0

    def plus(self, other: Usage, times: int = 1) -> Usage:
        """Add `times` of `other` to this usage."""
        return Usage(
            jobs=self.jobs + times * other.jobs,
            shots=self.shots + times * other.shots,
            seconds=self.seconds + times * other.seconds,
        )


class Budget:
    """How much a run can still afford. The base class has no limit."""

    def expect(self, evaluations: float, observations: float) -> None:
        """Learn how much the rest of the run now looks like taking."""

    def expect_at_least(self, evaluations: float) -> None:
        """Learn that the step control has just committed itself to so many more evaluations."""

    def affordable_evaluations(self) -> float:
        """Return how many more evaluations could be paid for, at the fewest useful shots."""
        return math.inf

    def widen(self, factor: float) -> str:
        """Return in words the budget that pays for `factor` times the shots, if there is one."""
        return ""

    def planned_shots(self) -> float:
        """Return about how many shots the run will take, without compiling anything."""
        return 0

    def forecast(self, assumes_noise: bool = False) -> dict[str, Usage]:
        """Return what each part of the run would cost, once the session has checked it.

        Mitigation is priced unless the sampler says that it has no noise; with `assumes_noise`,
        even then.
        """
        return {}


class Session:
    """A backend at work on one run. The base class spends and learns nothing."""

    def __init__(self, backend: Estimator) -> None:
        self._backend = backend
        self.budget = Budget()

    def evaluator(self, problem: Problem, account: str = "equation") -> Evaluator:
        """Return the evaluator of `problem`, whose shots go to `account`."""
        assert isinstance(self._backend, Backend)
        return self._backend.prepare(problem)

    def check(self, problem: Problem, observables: Observables, squared_speed: bool) -> None:
        """Prepare all that the run will measure, and refuse now what it could not pay for."""

    def send_ahead(self, request: Callable[[], object]) -> None:
        """Learn of measurements that are about to be made, so that their jobs can queue together.

        `request` makes them, and must go on after a `JobsPending` as far as it can. It may be
        called several times or never, and the session forgets what it does.
        """

    def expect(self, queries: Sequence[Query]) -> None:
        """Learn which states will be measured together, before their `circuits` are asked for."""

    def measure(self, queries: Sequence[Query]) -> Iterator[Observation]:
        """Yield the observables of each state in turn, with no equation."""
        for state, observables in queries:
            yield checked_estimate(self._backend, state, observables)

    def cost_of_measuring(self, queries: Sequence[Query]) -> dict[str, Usage]:
        """Return what each part of `measure` would cost."""
        return {}

    def sample(
        self, state: State, basis: Pauli, shots: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Return bits by (shot, wire of the system), with each wire read in its letter."""
        draw = getattr(self._backend, "sample", None)
        if draw is None:
            raise VqsError(
                f"{type(self._backend).__name__} estimates observables, and gives no bits. Use "
                "Exact() or Sampled(...)."
            )
        return draw(state, basis, shots, generator)

    def cost_of_sampling(self, state: State, basis: Pauli, shots: int) -> dict[str, Usage]:
        """Return what `sample` would cost."""
        return {}

    def circuits(self, query: Query) -> list[cirq.Circuit]:
        """Return the native circuits that `measure` runs for the state, before any mitigation."""
        raise VqsError("Only a Sampled backend has native circuits. Use one, or leave them out.")

    def shots_by_use(self) -> dict[str, int]:
        """Return the shots of each account so far."""
        return {}

    def provenance(self) -> dict[str, Any]:
        """Return what a result records beyond the backend's settings."""
        return {}

    def warnings(self) -> tuple[str, ...]:
        """Return what it has warned of, in its final words, for the result to keep."""
        return ()

    def state(self) -> Any:
        """Return plain data for a checkpoint."""

    def restore(self, state: Any) -> None:
        """Go on from `state`."""


@runtime_checkable
class Estimator(Protocol):
    """The base of a backend: states and observables in, values and errors out.

    A subclass needs only `estimate`, and then serves `measure` and the analyses of a `Result`. It
    may also declare its `capabilities`, and `describe` itself for checkpoints. Otherwise it is
    known by its class and its constructor's arguments.

    >>> import cirq, numpy as np, vqs_cirq as vqs
    >>> class OnCirq(vqs.Estimator):
    ...     def estimate(self, state, observables):
    ...         circuit = state.circuit()
    ...         ket, qubits = circuit.final_state_vector(), sorted(circuit.all_qubits())
    ...         sums = [state.pauli_sum(observable) for observable in observables.values()]
    ...         values = [np.vdot(ket, terms.matrix(qubits) @ ket) for terms in sums]
    ...         return vqs.Observation(np.array(values), errors=np.zeros(len(values)))
    >>> vqs.measure("1", {"z": "Z0"}, backend=OnCirq()).expectations["z"]
    array([-1.])
    """

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Return the value and the standard error of each observable, in their order."""
        raise VqsError(f"{type(self).__name__} lacks the method estimate. Write that.")

    @property
    def capabilities(self) -> Capabilities:
        """What the backend offers."""
        return Capabilities()

    def describe(self) -> Description:
        """Return all about the backend that decides a result."""
        return describe_by_arguments(self, "backend")

    def session(self, workload: Workload) -> Session:
        """Begin a run."""
        return Session(self)

    def forked(self, seed: int | None) -> Self:
        """Return a backend for one run of many, which must not repeat the others' noise."""
        return self


@runtime_checkable
class Backend(Estimator, Protocol):
    """An `Estimator` that also evaluates M θ̇ = V. A subclass needs only `prepare`.

    That gets a problem, with its `ansatz` and its `dynamics`, and returns an object with two
    methods. `equation(values, time)` returns an `Equation`. `observe(values, time, observables,
    squared_speed)` returns an `Observation`, where each observable has its `paulis` and their
    `coefficients(time)`.

    >>> import vqs_cirq as vqs
    >>> class Delegating(vqs.Backend):
    ...     def prepare(self, problem):
    ...         return vqs.Exact().prepare(problem)
    >>> problem = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0"), [0]
    >>> vqs.evolve(*problem, duration=1, dt=1, backend=Delegating()).parameters.round(3).T
    array([[0., 2.]])
    """

    def prepare(self, problem: Problem) -> Evaluator:
        """Return an evaluator for single calls."""
        ...

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Observe the state through `prepare`, for a subclass that has no better way."""
        evaluator = self.prepare(_problem_at_rest(state.ansatz))
        return evaluator.observe(state.values, state.time, observables, False)


def checked_estimate(backend: Estimator, state: State, observables: Observables) -> Observation:
    """Return the backend's estimate, or refuse one that lacks a value or an error."""
    observation = backend.estimate(state, observables)
    method = f"{type(backend).__name__}.estimate"
    if not isinstance(observation, Observation):
        raise VqsError(
            f"{method} returned a {type(observation).__name__}. Return "
            "vqs.Observation(values, errors)."
        )
    arrays: dict[str, Any] = {}
    for field in ("values", "errors", "unmitigated"):
        entries = getattr(observation, field)
        if field == "unmitigated" and entries is None:
            continue
        arrays[field] = _as_numbers(entries)
        if arrays[field] is None or arrays[field].shape != (len(observables),):
            raise VqsError(
                f"{method} returned the {field} {entries!r:.60}. Return one number for each of the "
                f"{len(observables)} observables, in their order."
            )
    for name, value, error in zip(observables, arrays["values"], arrays["errors"], strict=True):
        if not (np.isfinite(value) and error.imag == 0 and error.real >= 0):
            raise VqsError(
                f"{method} returned {value} ± {error} for {name!r}. Return a finite value, and a "
                "standard error of 0 or more."
            )
    arrays["errors"] = arrays["errors"].real
    return dataclasses.replace(observation, **arrays)


def _as_numbers(entries: Any) -> np.ndarray | None:
    """Return an array of real or complex numbers, or None if the entries make none."""
    try:
        return np.asarray(entries, complex if np.iscomplexobj(entries) else float)
    except (TypeError, ValueError):
        return None


@functools.lru_cache(maxsize=4)
def _problem_at_rest(ansatz: Ansatz) -> Problem:
    return Problem(ansatz, RealTime(0))
