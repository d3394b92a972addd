"""The states of a finished run, measured on another backend."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Backend, State, Workload
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.solve.checkpoints import identity
from vqs_cirq.solve.checkpoints.folder import open_checkpoint
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.results.watching import curves_of
from vqs_cirq.solve.stepping.options import Progress, checked_backend
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, write_atomically
from vqs_cirq.symbolic.problem import Problem

# What stays true of the states, wherever they are measured.
_KEPT = ("times", "parameters", "residuals", "residual_errors", "error_bounds", "error_estimates")


def measure(
    result: Result,
    observables: Mapping[str, OperatorLike],
    *,
    backend: Backend | None,
    times: Iterable[float] | None = None,
    checkpoint: PathLike | None = None,
    circuits: PathLike | None = None,
    progress: Progress | None = None,
) -> Result:
    """⟨O⟩ in the states |φ(θ(t))⟩ of a finished run, with no equation measured.

    A gate whose parameter is still 0 at some time is left out there, so the early states of a grown
    ansatz are cheap. The error bars are those of this measurement, at the recorded θ. The bound,
    the residuals and the warnings stay those of the run.

    Args:
        result: What an evolution returned, or `load_result`.
        observables: A name for each operator.
        backend: On a sampler, each state gets `shots`, or its share of the budgets.
        times: Some of the run's output times. By default, all.
        checkpoint: A folder for each job's counts. The same call then runs none of them again.
        circuits: A file for the native circuits, as Cirq JSON: a list for each time.
        progress: Called with the states that are done, and their total.

    Returns:
        A `Result` with the new observables, their errors and the shots that they took.

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(cirq.LineQubit(0)))
    >>> run = vqs.evolve(circuit, vqs.RealTime("X0"), [0], duration=1, dt=0.5)
    >>> measure(run, {"y": "Y0"}, backend=vqs.Exact(), times=[0.5]).expectations["y"].round(3)
    array([-0.841])
    """
    if not isinstance(result, Result) or not observables:
        raise VqsError("measure takes a Result, and then observables such as {'z': 'Z0'}.")
    backend, ansatz = checked_backend(backend), result.checked_ansatz()
    rows = list(range(len(result.times))) if times is None else sorted(set(map(result.row, times)))
    if not rows:
        raise VqsError("times is empty. Name some of the run's output times, or leave it out.")
    whole = Problem(ansatz, RealTime(0), "mclachlan")
    wired = whole.wired(observables)
    states = _states(ansatz, result.times[rows], result.parameters[rows])
    with open_checkpoint(checkpoint) as saved:
        if saved:
            marks = identity.digests(whole, wired, result.times[rows]) | backend.identity()
            marks |= {
                "states": digest(result.parameters[rows].tolist()),
                "backend": backend.settings(),
            }
            saved.claim(marks)
        session = backend.session(Workload(1, len(rows), jobs=saved.jobs if saved else None))
        if circuits is not None:
            natives = [session.circuits(state, wired) for state in states]
            write_atomically(circuits, cirq.to_json(natives, indent=None))
        seen = []
        for observation in session.measure(states, wired):
            seen.append(observation)
            if progress:
                progress(len(seen), len(states))

    stated = result.metadata.get("problem", {})
    texts = identity.description(whole, wired)["observables"]
    same = [name for name in texts if stated.get("observables", {}).get(name) == texts[name]]
    errors = dict(zip(wired, np.array([s.errors for s in seen]).T, strict=True))
    return dataclasses.replace(
        result,
        **{name: getattr(result, name)[rows] for name in _KEPT},
        expectations=curves_of(wired, result.times[rows], [s.values for s in seen]),
        expectation_errors=errors,
        measurement_errors=errors,
        success_probabilities=np.array([s.success_probability for s in seen]),
        exact={name: result.exact[name][rows] for name in same if name in result.exact},
        shots_by_use=session.shots_by_use(),
        metadata=result.metadata
        | {
            "problem": stated | {"observables": texts},
            "evolved_on": result.metadata.get("evolved_on", result.metadata.get("backend")),
            "backend": backend.settings() | session.provenance(),
        },
    )


def _states(ansatz: Ansatz, times: np.ndarray, parameters: np.ndarray) -> list[State]:
    @functools.cache
    def problem(kept: tuple[Any, ...]) -> Problem:
        is_whole = len(kept) == len(ansatz.parameters)
        return Problem(ansatz if is_whole else ansatz.keeping(kept), RealTime(0), "mclachlan")

    states = []
    for time, row in zip(times.tolist(), parameters, strict=True):
        turned = tuple(symbol for symbol, x in zip(ansatz.parameters, row, strict=True) if x)
        own = problem(turned or ansatz.parameters[:1])  # A backend needs one parameter at least.
        values = dict(zip(ansatz.names, row, strict=True))
        states.append(State(own, np.array([values[name] for name in own.ansatz.names]), time))
    return states
