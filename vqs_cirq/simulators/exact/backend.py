"""The exact backend: the choice among state vectors, light cones and matrix product states."""

from __future__ import annotations

import dataclasses
import functools
import math
import threading

import numpy as np

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Backend, Capabilities, Evaluator, Observables
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.state import State
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.simulators.exact.conditioned import MixedEvaluator, PostselectedEvaluator
from vqs_cirq.simulators.exact.cones.covariances import state_work
from vqs_cirq.simulators.exact.cones.evaluator import ConeEvaluator
from vqs_cirq.simulators.exact.cones.reach import reach_of
from vqs_cirq.simulators.exact.expectations import simulation_of
from vqs_cirq.simulators.exact.kernels.memory import check_memory, row_bytes
from vqs_cirq.simulators.exact.kernels.tangents import FEWEST_ROWS
from vqs_cirq.simulators.exact.pure import StateVectorEvaluator, whole_work
from vqs_cirq.simulators.exact.sampling import sample_chain, sample_vector
from vqs_cirq.simulators.exact.trial import TrialEvaluator
from vqs_cirq.simulators.tensors.estimator import BONDS, MpsEstimator
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.symbolic.formulas.terms import Point
from vqs_cirq.symbolic.gates.program import Program, program_of
from vqs_cirq.symbolic.problem import Problem

METHODS = ("auto", "state_vector", "light_cone", "truncated")
# The most qubits on which a state vector is taken without weighing the cones. A judgement: it is
# quick there, whatever they are.
_SMALL = 8
# The bytes that the interpreter and its libraries take, of a limit that is large enough to include
# them. A judgement.
_RESERVE = 600_000_000
# The work up to which no matrix product state is tried, in the unit of `state_work`. A judgement:
# it takes a few seconds, and its answer is free of truncation.
_QUICK_WORK = 1e9


@dataclasses.dataclass(frozen=True)
class Exact(Backend):
    """The default backend, with no shots and no noise, in double precision.

    Where a circuit on a chain is too deep for its light cones, `"auto"` finds observables by
    contracting it as a matrix product state. Their error bars then show what truncation has lost.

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
        """The width to which cones are cut, if they are."""
        return self.cone_width if self.method == "truncated" else None

    @property
    def workspace_bytes(self) -> int:
        """The memory left for states."""
        limit = int(self.memory_limit or default_memory_limit())
        return limit - min(_RESERVE, limit // 3)

    @property
    def capabilities(self) -> Capabilities:
        """What a verb may simulate: no state vector with light cones, and nothing with cut ones."""
        return Capabilities(
            memory_bytes=0 if self.most_wires else self.workspace_bytes,
            state_vectors=self.method in ("auto", "state_vector"),
        )

    def describe(self) -> Description:
        """Describe the backend, of whose settings only truncation changes a result."""
        return Description({"cone_width": self.cone_width} if self.most_wires else {})

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Return the observables in one state, by the cheapest simulation that `method` allows."""
        operators = observables.values()
        strings = tuple(dict.fromkeys(pauli for operator in operators for pauli in operator.paulis))
        if self.method == "auto":
            on_chain = _choose_mps_estimator(
                program_of(state.ansatz), strings, self.workspace_bytes
            )
            if on_chain is not None and on_chain.contract(state) is not None:
                return on_chain.estimate(state, observables)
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

    def sample(
        self, state: State, basis: Pauli, shots: int, generator: np.random.Generator
    ) -> np.ndarray:
        """Draw bits by (shot, wire), from a state vector or else a matrix product state."""
        program = program_of(state.ansatz)
        limit = self.workspace_bytes
        if self.method != "state_vector":
            # Light cones cannot give bits, and are of no use for strings on all the wires.
            wires = (1 << program.width) - 1
            on_chain = _choose_mps_estimator(program, (Pauli(x=wires), Pauli(z=wires)), limit)
            network = on_chain.contract(state) if on_chain else None
            if network is not None:
                network.warn_of_loss("The bits are drawn from the truncated state.")
                return sample_chain(state, network, basis, shots, generator)
        if FEWEST_ROWS * row_bytes(program.width) > limit:
            raise VqsError(
                f"Bits are drawn from the whole state, and that of these {program.width} qubits "
                "fits neither in memory as a vector, nor in a matrix product state along a chain. "
                "Use fewer qubits, Exact(memory_limit=...), or a Sampled backend."
            )
        return sample_vector(state, basis, shots, generator, limit)

    def prepare(self, problem: Problem) -> Evaluator:
        """Return the evaluator of `problem`. The last few are kept, with their workspace."""
        return _prepare(self, problem, threading.get_ident())


@functools.lru_cache(maxsize=4)
def _choose_mps_estimator(
    program: Program, strings: tuple[Pauli, ...], memory_limit: int
) -> MpsEstimator | None:
    """Return an estimator by matrix product states, if the other simulations are slow or too big.

    Where one of those fits, the estimator must be quicker, and its limit on the bond must not bind.
    """
    if program.has_channel or program.postselect:
        return None
    work = _work_without_truncation(program, strings, memory_limit)
    if work <= _QUICK_WORK:
        return None
    # Two tensors of 2·χ² complex doubles for each site. The narrowest bond fits in the reserve.
    bonds = [bond for bond in BONDS if 64 * program.width * bond**2 <= memory_limit] or [BONDS[0]]
    # A cut takes the time of about 2·χ³ cells. Gates are fused first, so this errs on the high
    # side.
    quicker_bonds = [bond for bond in bonds if len(program.gates) * 2 * bond**3 <= work]
    return MpsEstimator(max_bond=max(quicker_bonds, default=0), may_cap=math.isinf(work))


def _work_without_truncation(
    program: Program, strings: tuple[Pauli, ...], memory_limit: int
) -> float:
    """Return the work of the state vector or of the light cones, or infinity if neither fits."""

    def fits(width: int) -> bool:
        return FEWEST_ROWS * row_bytes(width) <= memory_limit

    end = len(program.gates)
    vector_work = math.inf
    if fits(program.width):
        vector_work = (end + len(strings)) << max(program.width - 3, 0)
    if vector_work <= _QUICK_WORK:
        return vector_work
    cone_work = 0
    for string in strings:
        reach = reach_of(program, Point(end, string))
        if not fits(reach.wires.bit_count()):
            return vector_work
        cone_work += state_work(reach)
    return min(vector_work, cone_work)


@functools.lru_cache(maxsize=4)
def _prepare(backend: Exact, problem: Problem, thread: int) -> Evaluator:
    """Make an evaluator. Each `thread` gets one, since a workspace cannot be shared."""
    if isinstance(problem.ansatz, TrialState):
        return TrialEvaluator(problem.ansatz, problem.dynamics, problem.principle)
    program = problem.program
    limit = backend.workspace_bytes
    if problem.is_mixed or program.postselect:
        if backend.method in ("light_cone", "truncated"):
            raise VqsError(
                "Light cones apply to pure states with no post-selection. Use method='auto'."
            )
        if problem.is_mixed:
            return MixedEvaluator(problem, limit)
        return PostselectedEvaluator(problem, limit)
    if backend.method == "state_vector" or (backend.method == "auto" and program.width <= _SMALL):
        return StateVectorEvaluator(problem, limit)
    cones = ConeEvaluator(problem, limit, backend.most_wires)
    if backend.method == "auto" and FEWEST_ROWS * row_bytes(program.width) <= limit:
        vector_work = whole_work(problem)
        # Pairing the cones is quadratic where they are wide, so their states are weighed first.
        work_of_states = sum(map(state_work, cones.reaches))
        if vector_work <= work_of_states or vector_work <= cones.covariances.work:
            return StateVectorEvaluator(problem, limit)
    widest_cone = max(reach.wires.bit_count() for reach in cones.reaches)
    check_memory(widest_cone, FEWEST_ROWS, limit)
    return cones
