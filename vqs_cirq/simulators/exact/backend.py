"""The exact backend chooses among the classical simulations of a problem."""

from __future__ import annotations

import dataclasses
import functools
import threading

import numpy as np

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Backend, Capabilities, Evaluator, Observables
from vqs_cirq.model.state import State
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.simulators.exact.conditioned import MixedEvaluator, PostselectedEvaluator
from vqs_cirq.simulators.exact.cones.covariances import state_work
from vqs_cirq.simulators.exact.cones.evaluator import ConeEvaluator
from vqs_cirq.simulators.exact.expectations import simulation_of
from vqs_cirq.simulators.exact.kernels.memory import check_memory, row_bytes
from vqs_cirq.simulators.exact.kernels.tangents import FEWEST_ROWS
from vqs_cirq.simulators.exact.pure import StateVectorEvaluator, whole_work
from vqs_cirq.simulators.exact.trial import TrialEvaluator
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem

METHODS = ("auto", "state_vector", "light_cone", "truncated")
# Up to here a whole state vector is quick, whatever the cones are.
_SMALL = 8
# What the interpreter and its libraries take, of a limit that is large enough to include them.
_RESERVE = 600_000_000


@dataclasses.dataclass(frozen=True)
class Exact(Backend):
    """This is the default backend, with no shots and no noise, in double precision.

    Args:
        memory_limit: The most bytes to use; by default half of the machine's. Tangent states
            that do not fit together are computed in blocks, with the same answer.
        method: `"state_vector"`, `"light_cone"` (each entry on its own cone, for pure states) or
            `"auto"`, which takes the cheaper one. All three are exact. `"truncated"` is for cones
            that are too wide, and puts an estimate of what it loses into the error bars.
        cone_width: The qubits that `"truncated"` keeps of each cone. Each doubles the time.

    >>> import vqs_cirq as vqs
    >>> chain = vqs.ising(40)
    >>> problem = vqs.hamiltonian_ansatz(chain, 1), vqs.RealTime(chain), [0.1] * 79
    >>> vqs.equation(*problem, backend=vqs.Exact(method="light_cone")).matrix.shape
    (79, 79)
    """

    memory_limit: float | None = None
    method: str = "auto"
    cone_width: int = 16

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", choice("method", self.method, METHODS))
        if self.memory_limit is not None:
            whole("memory_limit, in bytes,", self.memory_limit)
        object.__setattr__(self, "cone_width", whole("cone_width", self.cone_width))

    @property
    def most_wires(self) -> int | None:
        """This is the width to which cones are cut, if they are."""
        return self.cone_width if self.method == "truncated" else None

    @property
    def workspace_bytes(self) -> int:
        """This is the memory left for states."""
        limit = int(self.memory_limit or default_memory_limit())
        return limit - min(_RESERVE, limit // 3)

    @property
    def capabilities(self) -> Capabilities:
        """A user who has asked for light cones gets no state vector, and with cut ones no cones."""
        memory = 0 if self.most_wires else self.workspace_bytes
        return Capabilities(memory_bytes=memory, state_vectors=self.method in METHODS[:2])

    def describe(self) -> Description:
        """Describe the backend, of whose settings only truncation changes a result."""
        return Description({"cone_width": self.cone_width} if self.most_wires else {})

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Return the observables in one state, by its state vector or by their light cones."""
        operators = observables.values()
        strings = tuple(dict.fromkeys(pauli for operator in operators for pauli in operator.paulis))
        simulate = simulation_of(
            program_of(state.ansatz),
            strings,
            method=self.method,
            memory_limit=self.workspace_bytes,
            most_wires=self.most_wires,
            thread=threading.get_ident(),
        )
        means = simulate(state.values)
        position = {string: k for k, string in enumerate(strings)}
        values = []
        errors = []
        for operator in operators:
            positions = [position[pauli] for pauli in operator.paulis]
            coefficients = operator.observed_coefficients(state.time)
            values.append(means.values[positions] @ coefficients)
            errors.append(means.errors[positions] @ np.abs(coefficients))
        return Observation(
            np.array(values), np.array(errors), success_probability=means.success_probability
        )

    def prepare(self, problem: Problem) -> Evaluator:
        """Return the evaluator of `problem`. The last few are kept, with their workspace."""
        return _prepare(self, problem, threading.get_ident())


@functools.lru_cache(maxsize=4)
def _prepare(backend: Exact, problem: Problem, thread: int) -> Evaluator:
    """Make an evaluator. Each `thread` gets its own, since a workspace cannot be shared."""
    if isinstance(problem.ansatz, TrialState):
        return TrialEvaluator(problem.ansatz, problem.dynamics, problem.principle)
    program, limit = problem.program, backend.workspace_bytes
    if problem.is_mixed or program.postselect:
        if backend.method in ("light_cone", "truncated"):
            raise VqsError(
                "Light cones apply to pure states with no post-selection. Use method='auto'."
            )
        return (MixedEvaluator if problem.is_mixed else PostselectedEvaluator)(problem, limit)
    if backend.method == "state_vector" or (backend.method == "auto" and program.width <= _SMALL):
        return StateVectorEvaluator(problem, limit)
    cones = ConeEvaluator(problem, limit, backend.most_wires)
    if backend.method == "auto" and FEWEST_ROWS * row_bytes(program.width) <= limit:
        whole = whole_work(problem)
        # Pairing the cones is quadratic where they are wide, so their states are weighed first.
        if whole <= sum(map(state_work, cones.reaches)) or whole <= cones.covariances.work:
            return StateVectorEvaluator(problem, limit)
    check_memory(max(reach.wires.bit_count() for reach in cones.reaches), FEWEST_ROWS, limit)
    return cones
