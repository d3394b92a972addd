"""The states of a finished run are measured here on another backend."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping

import cirq
import numpy as np

from vqs_cirq.algorithms.stepping.options import checked_backend
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Backend, Progress, Workload
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.results.curves import observed
from vqs_cirq.results.result import SERIES, Result
from vqs_cirq.results.states import on_its_qubits, states_of
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.files import PathLike, write_atomically
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.checkpoint import open_checkpoint
from vqs_cirq.tasks.identity import Identity, description_of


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
    """Measure ⟨O⟩ in the states |φ(θ(t))⟩ of a finished run, with no equation measured.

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
    _warn_of_unused(description_of(checked_backend(backend)))
    return measured(result, observables, backend, times, checkpoint, circuits, progress)


def _warn_of_unused(backend: Description) -> None:
    """Warn of the backend's options that are about an equation, since none is measured."""
    settings = {**backend.settings, **backend.adjustable}
    # With nothing but a target error, the session refuses.
    is_limited = any(map(settings.get, ("shots", "observable_shots", "budget", "time_budget")))
    for name in ("target_error", "plan"):
        if settings.get(name) and is_limited:
            warn(
                f"The backend's {name} has no effect on measure, since it is that of M and V. "
                "Each state is compiled by itself, and gets shots or its share of the budgets.",
                InputWarning,
            )


def measured(
    result: Result,
    observables: Mapping[str, OperatorLike] | None,
    backend: Backend | None,
    times: Iterable[float] | None,
    checkpoint: PathLike | None,
    circuits: PathLike | None,
    progress: Progress | None,
    share: float = 1.0,
) -> Result:
    """Do as `measure` does, with this share of the backend's budgets."""
    if not isinstance(result, Result) or not observables:
        raise VqsError("measure takes a Result, and then observables such as {'z': 'Z0'}.")
    backend = checked_backend(backend)
    rows = list(range(len(result.times))) if times is None else sorted(set(map(result.row, times)))
    if not rows:
        raise VqsError("times is empty. Name some of the run's output times, or leave it out.")
    states, observables = states_of(result, rows), on_its_qubits(result, observables)
    whole = states[0].problem if result.circuits else Problem(result.checked_ansatz(), RealTime(0))
    wired, described = whole.wired(observables), description_of(backend)
    with open_checkpoint(checkpoint) as saved:
        own = {"states": digest(result.parameters[rows].tolist())}
        if result.circuits:
            listed = [(s.problem.program.fingerprint, s.values.tolist()) for s in states]
            own["circuits"] = digest(listed)
        saved.claim(Identity("measure", described, own, whole, wired, result.times[rows]))
        first = dict(zip(result.parameter_names, result.parameters[0].tolist(), strict=True))
        around = first if "given_parameters" in result.metadata else None
        workload = Workload(1, len(rows), jobs=saved.jobs, share=share, around=around)
        session = backend.session(workload)
        if circuits is not None:
            natives = [session.circuits(state, wired) for state in states]
            write_atomically(circuits, cirq.to_json(natives, indent=None))
        seen = []
        for observation in session.measure(states, wired):
            seen.append(observation)
            if progress:
                progress(len(seen), len(states))

        saved.finish()
    stated = result.metadata.get("problem", {})
    texts = whole.in_words(wired)["observables"]
    same = [name for name in texts if stated.get("observables", {}).get(name) == texts[name]]
    fields = {name: getattr(result, name)[rows] for name in SERIES}
    fields["success_probabilities"] = np.array([own.success_probability for own in seen])
    return dataclasses.replace(
        result,
        **fields | observed(wired, result.times[rows], seen),
        exact={name: result.exact[name][rows] for name in same if name in result.exact},
        circuits=tuple(result.circuits[row] for row in rows if result.circuits),
        shots_by_use=session.shots_by_use(),
        warnings=(*result.warnings, *session.warnings()),
        metadata=result.metadata
        | {
            "problem": stated | {"observables": texts},
            "evolved_on": result.metadata.get("evolved_on", result.metadata.get("backend")),
            "backend": {**described.settings, **session.provenance()},
        },
    )
