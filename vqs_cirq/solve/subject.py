"""What a run is about, in words for a result and as digests for a checkpoint."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics, Superoperator
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.symbolic.problem import Problem


@dataclasses.dataclass(frozen=True)
class Subject:
    """What a run is about, apart from how it is solved."""

    ansatz: Ansatz | TrialState
    system: Sequence[cirq.Qid]
    dynamics: Dynamics
    mixed: bool
    observables: Mapping[str, WiredOperator]

    def description(self) -> dict[str, Any]:
        """The problem in words and Pauli terms. Wire k is entry k of `system`."""
        operators = [operator.wired(self.system) for operator in self.dynamics.operators()]
        return {
            "dynamics": type(self.dynamics).__name__,
            "system": list(map(repr, self.system)),
            "operators": list(map(_operator_text, operators)),
            "observables": {name: _operator_text(o) for name, o in self.observables.items()},
        }

    def identity(self, times: np.ndarray) -> dict[str, Any]:
        """Digests for a checkpoint. A function of time is known by its values along the run."""
        probes = times[np.linspace(0, len(times) - 1, 17).astype(int)]
        probes = np.append(probes, (probes[1:] + 2 * probes[:-1]) / 3).tolist()
        operators = [operator.wired(self.system) for operator in self.dynamics.operators()]
        terms = self.dynamics.terms if isinstance(self.dynamics, Superoperator) else ()
        factors = [[f"{term[0](time):.10g}" for time in probes] for term in terms]
        equation = [
            type(self.dynamics).__name__,
            factors,
            *(_sampled(o, probes) for o in operators),
        ]
        return {
            "ansatz": _fingerprint(self.ansatz),
            "dynamics": digest(equation),
            "observables": digest([(n, _sampled(o, probes)) for n, o in self.observables.items()]),
        }


def _sampled(operator: WiredOperator, times: Sequence[float]) -> list[Any]:
    values = (
        operator.coefficients(time) + 0 for time in times[: 1 if operator.is_static else None]
    )
    return [list(map(str, operator.paulis)), [f"{c:.10g}" for row in values for c in row.tolist()]]


def _operator_text(operator: WiredOperator) -> list[str]:
    """A line for each part, in the text form of operators."""
    return [
        ("f(t) times: " if envelope else "")
        + " + ".join(
            f"{c.real if not c.imag else c!r} {pauli}"
            for c, pauli in zip(row.tolist(), operator.paulis, strict=True)
            if c
        )
        for row, envelope in zip(operator.weights, operator.envelopes, strict=True)
    ]


def wired_observables(observables: Any, system: Sequence[cirq.Qid]) -> dict[str, WiredOperator]:
    """The user's observables, checked."""
    if not isinstance(observables, Mapping | None):
        raise VqsError("observables must map each name to an operator, as in {'Z0': cirq.Z(q)}.")
    return {
        str(name): as_operator(source, f"The observable {name!r}").hermitian().wired(system)
        for name, source in (observables or {}).items()
    }


def subject_of(problem: Problem, observables: Any) -> Subject:
    """What a run of `problem` is about."""
    ansatz = problem.ansatz
    wired = wired_observables(observables, ansatz.system)
    return Subject(ansatz, ansatz.system, problem.dynamics, problem.is_mixed, wired)


def _fingerprint(ansatz: Ansatz | TrialState) -> str:
    if isinstance(ansatz, TrialState):
        return digest([ansatz.names, list(map(str, ansatz.entries))])
    return program_of(ansatz).fingerprint
