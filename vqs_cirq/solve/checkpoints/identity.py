"""A problem in words for a result, and as digests for a checkpoint."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.dynamics import Superoperator
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.solve.stepping.regularisers import Regulariser, Solver
from vqs_cirq.support.digests import digest
from vqs_cirq.symbolic.problem import Problem

# A function of time is known by its values at this many output times, and between them.
_PROBES = 17


def description(problem: Problem, observables: Observables) -> dict[str, Any]:
    """The problem in words and Pauli terms. Wire k is entry k of `system`."""
    operators = [operator.wired(problem.system) for operator in problem.dynamics.operators()]
    return {
        "dynamics": type(problem.dynamics).__name__,
        "system": list(map(repr, problem.system)),
        "operators": list(map(_operator_text, operators)),
        "observables": {name: _operator_text(o) for name, o in observables.items()},
    }


def digests(problem: Problem, observables: Observables, times: np.ndarray) -> dict[str, str]:
    """What tells this problem from another, over these output times."""
    dynamics = problem.dynamics
    probes = times[np.linspace(0, len(times) - 1, _PROBES).astype(int)]
    probes = np.append(probes, (probes[1:] + 2 * probes[:-1]) / 3).tolist()
    operators = [operator.wired(problem.system) for operator in dynamics.operators()]
    terms = dynamics.terms if isinstance(dynamics, Superoperator) else ()
    factors = [[f"{factor(time):.10g}" for time in probes] for factor, _, _ in terms]
    equation = [type(dynamics).__name__, factors, *(_probed(o, probes) for o in operators)]
    return {
        "ansatz": _fingerprint(problem),
        "dynamics": digest(equation),
        "observables": digest([(name, _probed(o, probes)) for name, o in observables.items()]),
        "times": digest(times.tolist()),
    }


def solver_name(solver: Solver) -> str:
    """What a result records of the solver."""
    return (
        repr(solver) if isinstance(solver, Regulariser) else getattr(solver, "__name__", "callable")
    )


def solver_digest(solver: Solver, count: int) -> str | None:
    """A callable has no name worth trusting, so it is known by its answers to a few systems."""
    if isinstance(solver, Regulariser):
        return None
    answers = []
    for small in 10.0 ** -np.arange(1, 16, 2):
        diagonal = np.append(np.ones(count - 1), small)
        try:
            answer = solver(np.diag(diagonal), diagonal * np.linspace(1, 2, count))
            found = np.ravel(answer[0] if isinstance(answer, tuple) else answer)
            answers.append([f"{x + 0:.6g}" for x in found.tolist()])
        except Exception as error:  # The user's own code. A refusal is an answer too.
            answers.append([type(error).__name__])
    return digest(answers)


def _probed(operator: WiredOperator, times: Sequence[float]) -> list[Any]:
    # Adding 0 turns −0.0 into 0.0.
    values = [
        operator.coefficients(time) + 0 for time in (times[:1] if operator.is_static else times)
    ]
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


def _fingerprint(problem: Problem) -> str:
    if isinstance(problem.ansatz, TrialState):
        return digest([problem.ansatz.names, list(map(str, problem.ansatz.entries))])
    return problem.program.fingerprint
