"""The one loop that drives every evolution."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import BackendSession, Workload
from vqs_cirq.solve.checkpoints import identity
from vqs_cirq.solve.checkpoints.folder import Checkpoint, open_checkpoint
from vqs_cirq.solve.results.reference import with_reference
from vqs_cirq.solve.results.report import make_result
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.stepping.integrators.base import Integrator
from vqs_cirq.solve.stepping.motion import Motion, Snapshot
from vqs_cirq.solve.stepping.options import Options
from vqs_cirq.solve.stepping.regularisers import Regulariser
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem


def workload_of(problem: Problem, options: Options) -> Workload:
    """What the run is expected to ask of its backend."""
    outputs = len(options.times)
    evaluations = (outputs - 1) * options.new_integrator().evaluations + 1
    if options.residuals and problem.distance:
        evaluations += outputs
    return Workload(evaluations, outputs, options.spacing)


def run(
    problem: Problem,
    values: np.ndarray,
    options: Options,
    motion_type: Callable[[Problem, Options, BackendSession], Motion] = Motion,
    own_settings: Mapping[str, Any] | None = None,
) -> Result:
    """Evolve from `values`. A verb with a motion of its own gives that, and its settings."""
    backend, solver, integrator = (
        options.chosen_backend,
        options.chosen_solver,
        options.new_integrator(),
    )
    general = {
        "principle": options.principle,
        "metric": options.metric,
        "residuals": bool(options.residuals),
    }
    settings: dict[str, Any] = dict(own_settings or general) | {
        "method": integrator.name,
        "tolerance": integrator.tolerance,
        "solver": repr(solver)
        if isinstance(solver, Regulariser)
        else getattr(solver, "__name__", "callable"),
        "backend": backend.settings(),
    }
    marks: dict[str, Any] = {}
    if options.checkpoint is not None:
        marks = identity.digests(problem, problem.wired(options.observables), options.times)
        marks |= {"initial values": digest(values.tolist())} | backend.identity() | settings
    with open_checkpoint(options.checkpoint, json.loads(json.dumps(marks))) as saved:
        workload = workload_of(problem, options)._replace(jobs=saved.jobs if saved else None)
        session = backend.session(workload)
        motion = motion_type(problem, options, session)
        snapshots = _snapshots(motion, integrator, values, options, saved)

    settings["backend"] |= session.provenance()
    result = make_result(
        motion, snapshots, integrator.noise_share, session.shots_by_use(), settings
    )
    return (
        with_reference(result, motion.problem, motion.observables) if options.reference else result
    )


def _snapshots(
    motion: Motion,
    integrator: Integrator,
    values: np.ndarray,
    options: Options,
    checkpoint: Checkpoint | None,
) -> list[Snapshot]:
    times, progress = options.times.tolist(), options.progress or (lambda done, total: None)
    snapshots, state = checkpoint.read() if checkpoint else ([], None)
    if state is not None:
        try:
            integrator.restore(state)
            motion.restore(state["mover"], times[len(snapshots) - 1], snapshots[-1])
        except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
            raise VqsError("The checkpoint's last step is damaged. Delete that file.") from error
    for number in range(len(snapshots), len(times)):
        progress(number, len(times))
        if number:
            start, end = times[number - 1], times[number]
            values = integrator.advance(motion.velocity, start, end, snapshots[-1].values)
        snapshots.append(motion.snapshot(times[number], values))
        if checkpoint:
            checkpoint.write(number, snapshots[-1], integrator.state() | {"mover": motion.state()})
    progress(len(times), len(times))
    return snapshots
