"""The backend `TensorNetwork`: observables of wide, deep states on any graph."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Estimator, Observables, Query, Session, Workload
from vqs_cirq.model.circuits.blocks import FusedGate, fuse_gates
from vqs_cirq.model.state import State
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.simulators.graphs.contraction import Contraction
from vqs_cirq.simulators.graphs.costs import Cost
from vqs_cirq.simulators.graphs.evolution import gates_in_light_cone, graph_of
from vqs_cirq.simulators.graphs.refinement import BONDS, Outcome, Refinement, in_words
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.memory import default_memory_limit

# The most qubits that are simulated as a state vector. A judgement: it then takes 64 MB, and about
# as long as the network's first levels.
_WIDEST_VECTOR = 22
# The least tolerance for which single precision serves, which is twice as quick. It is about ten
# times the rounding.
_SINGLE_PRECISION_TOLERANCE = 1e-4


@dataclasses.dataclass(frozen=True)
class TensorNetwork(Estimator):
    """A backend for the observables of wide, deep states on any graph. It needs quimb.

    The state is a tensor network on the graph of the circuit's two-qubit gates. Loops are counted
    by boundary matrix product states. The effort rises until `expectation_errors`, which estimates
    what truncation and loops leave, meets the tolerance. If a limit comes first, it warns.

    Args:
        bond: The largest bond dimension of the state. By default only the limits bound it, and
            observables that depend on at most 22 qubits are computed exactly.
        tolerance: The error that is aimed at, for one Pauli string. For a sum it is multiplied by
            the sum of the sizes of the coefficients.
        max_seconds: The most work on one state, in seconds of one core. They are forecast from the
            tensors' shapes, so that the result does not depend on the machine's load.
        memory_limit: The most bytes to use; by default half of the machine's.

    >>> import cirq, vqs_cirq as vqs
    >>> grid = cirq.GridQubit.rect(6, 6)
    >>> pairs = [(a, b) for a in grid for b in grid if a < b and a.is_adjacent(b)]
    >>> step = [cirq.rx(0.3).on_each(grid), [cirq.ZZ(a, b) ** 0.1 for a, b in pairs]]
    >>> result = vqs.measure(cirq.Circuit(step * 3), {"z": "Z14"}, backend=vqs.TensorNetwork())
    >>> result.expectations["z"].round(2), result.expectation_errors["z"] < 0.005
    (array([0.86]), array([ True]))
    """

    bond: int | None = None
    tolerance: float = 0.005
    max_seconds: float = 120.0
    memory_limit: float | None = None

    def __post_init__(self) -> None:
        if self.bond is not None:
            object.__setattr__(self, "bond", whole("bond", self.bond, most=BONDS[-1]))
        object.__setattr__(self, "tolerance", positive("tolerance", self.tolerance))
        object.__setattr__(self, "max_seconds", positive("max_seconds", self.max_seconds))
        if self.memory_limit is not None:
            whole("memory_limit, in bytes,", self.memory_limit)

    def describe(self) -> Description:
        """Describe the backend, all of whose settings can change a result."""
        return Description({"tensor_network": dataclasses.asdict(self)})

    def session(self, workload: Workload) -> Session:
        """Begin a run, which keeps its warnings and the effort of each state."""
        return _NetworkSession(self)

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Return the observables, with what truncation and loops may leave as their errors."""
        return _NetworkSession(self).estimate(state, observables)


class _NetworkSession(Session):
    """A `TensorNetwork` at work on one run."""

    def __init__(self, backend: TensorNetwork) -> None:
        super().__init__(backend)
        self._settings = backend
        self._warnings: list[str] = []
        # The level of each state, or None if it was simulated exactly.
        self._levels: list[dict[str, float] | None] = []

    def measure(self, queries: Sequence[Query]) -> Iterator[Observation]:
        for state, observables in queries:
            yield self.estimate(state, observables)

    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings)

    def provenance(self) -> dict[str, Any]:
        return {"levels": self._levels}

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Return the observables of one state, exactly if that is cheap."""
        settings = self._settings
        if settings.bond is None and len(state.ansatz.qubits) <= _WIDEST_VECTOR:
            return self._estimate_exactly(state, observables)
        terms = [
            dict(zip(operator.paulis, operator.observed_coefficients(state.time), strict=True))
            for operator in observables.values()
        ]
        strings = list(dict.fromkeys(string for operator in terms for string in operator))
        sites = {site for string in strings for site in string.letters}
        gates = gates_in_light_cone(_fused_gates(state), sites)
        if not gates or (settings.bond is None and len(graph_of(gates)) <= _WIDEST_VECTOR):
            return self._estimate_exactly(state, observables)

        is_coarse = settings.tolerance >= _SINGLE_PRECISION_TOLERANCE
        refinement = Refinement(
            contraction=Contraction(gates, strings, np.float32 if is_coarse else np.float64),
            observables=terms,
            tolerance=settings.tolerance,
            limit=Cost(settings.max_seconds, settings.memory_limit or default_memory_limit()),
            largest_bond=settings.bond,
        )
        with threads.single_blas:
            outcome = refinement.run()
        self._levels.append(outcome.level._asdict() | {"seconds": round(outcome.seconds, 1)})
        if not outcome.is_converged:
            self._warnings.append(warn(self._explain(outcome, refinement.limit), AnsatzWarning))
        return Observation(outcome.values, outcome.errors)

    def _estimate_exactly(self, state: State, observables: Observables) -> Observation:
        self._levels.append(None)
        return Exact(memory_limit=self._settings.memory_limit).estimate(state, observables)

    def _explain(self, outcome: Outcome, limit: Cost) -> str:
        """Say why the tolerance was missed, and what would help."""
        level = outcome.level
        if outcome.next_cost is not None:
            remedy = (
                f"The next step would take about {in_words(outcome.next_cost)}, and the limits "
                f"for all steps are {in_words(limit)}. Raise max_seconds or memory_limit"
            )
        elif outcome.truncation >= outcome.loops and level.bond == self._settings.bond:
            remedy = "Raise bond, or leave it out"
        else:
            remedy = "No higher level would help. Raise the tolerance"
        return (
            f"The tensor network has not reached the tolerance {self._settings.tolerance:g}. At "
            f"the bond dimension {level.bond}, truncation may leave an error of "
            f"{outcome.truncation:.2g} in a Pauli string, and loops one of {outcome.loops:.2g}. "
            f"The error bars show that. {remedy}."
        )


def _fused_gates(state: State) -> list[FusedGate]:
    """Return the state's circuit as unitaries on one or two wires, or refuse it."""
    ansatz = state.ansatz
    if ansatz.postselect:
        raise VqsError(
            "A tensor network takes no post-selection. Leave those qubits in the system, measure "
            "O·Π and Π for the projector Π on their outcome, and divide. Or use Exact()."
        )
    try:
        return fuse_gates(ansatz.resolved(state.values), ansatz.qubits)
    except VqsError as error:
        raise VqsError(
            f"A tensor network holds a pure state, or a purification with an environment. {error}"
        ) from error
