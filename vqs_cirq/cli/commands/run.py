"""`vqs-cirq run` solves a problem file, and saves the result."""

from __future__ import annotations

import argparse
import contextlib
import warnings
from pathlib import Path

from vqs_cirq.algorithms.evolution.reference import with_reference
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.cli.commands.shared import (
    FIGURE_FILE,
    RUN_FILES,
    out_folder,
    plan_of,
    problem_from,
    progress_bar,
    refuse_overwrite,
)
from vqs_cirq.formats.problem import ProblemFile
from vqs_cirq.formats.schema import is_molecule
from vqs_cirq.results.loading import load_result
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import AnsatzWarning, VqsError
from vqs_cirq.support.files import read_text, write_atomically
from vqs_cirq.support.saving import RESULT_FILE, TABLE_FILE
from vqs_cirq.support.text.tables import located
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.checkpoint import (
    MANIFEST,
    CheckpointError,
    discard_set_aside,
    locked,
    set_aside,
)
from vqs_cirq.verbs.dry_run import dry_run

# Files in the checkpoint. The lock lasts until the results are written, beyond the run's own.
_COMMAND_LOCK, _WRITING, _FINISHED = "command-lock", "writing", "finished"


def execute(options: argparse.Namespace) -> None:
    """Evolve, and write the table, the figure and the result."""
    problem = problem_from(options)
    if options.dry_run:
        if problem.search is not None:
            raise VqsError(
                "The cost of a ground state is not known before its circuit is grown. Set a limit "
                "by --budget or --time-budget."
            )
        with located(options.problem), problem.backend.sampled() as sampled:
            print(plan_of(problem, sampled))
            print(dry_run(problem.ansatz, problem.dynamics, backend=sampled, **problem.options))
        return
    folder = out_folder(options)
    checkpoint = folder / "checkpoint"
    with contextlib.ExitStack() as stack:
        # The backend is opened first, so that nothing is touched while the input may be bad.
        with located(options.problem):
            backend = stack.enter_context(problem.backend.opened())
        stack.enter_context(locked(checkpoint, _COMMAND_LOCK))
        with located(options.problem):
            result = _resumed_or_new(options, problem, backend, folder)
            result = _saved(result, options, problem, folder)
    wrote = f"Wrote {TABLE_FILE}, {FIGURE_FILE} and {RESULT_FILE} in {folder}"
    print(problem.title, result, wrote, sep="\n")


def _resumed_or_new(
    options: argparse.Namespace, problem: ProblemFile, backend: Backend, folder: Path
) -> Result:
    checkpoint = folder / "checkpoint"
    has_run = (checkpoint / MANIFEST).exists()
    is_finished = (checkpoint / _FINISHED).exists()
    goes_on = has_run and (not is_finished or _is_longer(problem, folder))
    if not goes_on:
        refuse_overwrite(options, *(folder / n for n in RUN_FILES))
    elif not is_finished and not (checkpoint / _WRITING).exists():
        # The files of a run that broke off while writing them are its own to replace.
        refuse_overwrite(options, folder / RESULT_FILE)
    try:
        if goes_on or not options.overwrite:
            return _evolve(problem, backend, checkpoint)
    except CheckpointError as error:
        if not options.overwrite:
            raise VqsError(f"{error} Or add --overwrite, to discard it.") from error
    with set_aside(checkpoint):
        return _evolve(problem, backend, checkpoint)


def _is_longer(problem: ProblemFile, folder: Path) -> bool:
    try:
        earlier = load_result(folder)
        if problem.trajectories is not None:
            count = problem.trajectories["trajectories"]
            return bool(count > earlier.metadata.get("trajectories", count))
        is_timed = problem.search is None and problem.steady is None
        return is_timed and bool(problem.options["duration"] > earlier.times[-1])
    except VqsError:
        return False


def _has_own_reference(problem: ProblemFile) -> bool:
    """Tell whether the verb adds the true curves, since its result's ansatz is not the file's."""
    others = problem.trajectories, problem.steady, problem.correlation
    return any(own is not None for own in others) or "taper" in (problem.growth or {})


def _evolve(problem: ProblemFile, backend: Backend, checkpoint: Path) -> Result:
    reference = _has_own_reference(problem) and problem.options.get("reference", True)
    with progress_bar(problem.title) as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", AnsatzWarning)  # The summary says it.
        return problem.run(
            backend=backend, checkpoint=checkpoint, progress=progress, reference=reference
        )


def _saved(
    result: Result, options: argparse.Namespace, problem: ProblemFile, folder: Path
) -> Result:
    """Save the result before its reference curve, which may take long, is begun."""
    checkpoint = folder / "checkpoint"
    (checkpoint / _WRITING).touch()
    (checkpoint / _FINISHED).unlink(missing_ok=True)
    text = "" if is_molecule(options.problem) else read_text(options.problem)
    result.metadata["problem"] |= {"title": problem.title, "file": text}
    result.save(folder)
    is_followed = not (_has_own_reference(problem) or problem.search or problem.compression)
    if problem.options.get("reference", True) and is_followed:
        stated = Problem(result.ansatz or problem.ansatz, problem.dynamics)
        asked = Options.of(problem.options)
        time_scale = TimeScale(stated, float(result.times[-1]), asked.longest_step)
        result = with_reference(result, stated, stated.wired(asked.observables), time_scale)
        result.save(folder)
    result.plot(folder / FIGURE_FILE)
    if problem.correlation is not None and len(result.times) > 1:
        spectrum = result.spectrum(window=result.metadata["window"])
        spectrum.plot(folder / "spectrum.png")
        write_atomically(folder / "spectrum.csv", spectrum.to_frame().to_csv(index=False))
    (checkpoint / _WRITING).rename(checkpoint / _FINISHED)
    discard_set_aside(checkpoint)
    return result
