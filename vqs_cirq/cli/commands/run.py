"""`vqs-cirq run`."""

from __future__ import annotations

import argparse
import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tqdm

from vqs_cirq.cli.commands.shared import (
    FIGURE_FILE,
    out_folder,
    plan_of,
    problem_from,
    refuse_overwrite,
)
from vqs_cirq.formats.problem import ProblemFile
from vqs_cirq.solve.adaptive import evolve_adaptive
from vqs_cirq.solve.checkpoints.folder import (
    MANIFEST,
    OtherProblemError,
    discard_checkpoint,
)
from vqs_cirq.solve.dry_run import dry_run
from vqs_cirq.solve.evolve import evolve
from vqs_cirq.solve.results.result import RESULT_FILE, TABLE_FILE, Result
from vqs_cirq.solve.stepping.options import Progress
from vqs_cirq.support.errors import AnsatzWarning, VqsError
from vqs_cirq.support.files import read_text
from vqs_cirq.support.text.tables import located


@contextlib.contextmanager
def _progress_bar(title: str) -> Iterator[Progress]:
    # With disable=None, tqdm draws only on a terminal.
    with tqdm.tqdm(desc=title, unit="step", disable=None, leave=False) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report


def execute(options: argparse.Namespace) -> None:
    """Evolve, and write the table, the figure and the result."""
    problem = problem_from(options)
    if options.dry_run:
        with located(options.problem), problem.backend.sampled() as sampled:
            print(plan_of(problem, sampled))
            print(dry_run(problem.ansatz, problem.dynamics, backend=sampled, **problem.options))
        return
    folder = out_folder(options)
    checkpoint, finished = folder / "checkpoint", folder / "checkpoint" / "finished"
    # The files of a run that broke off while writing them are its own to replace.
    if finished.exists() or not (checkpoint / MANIFEST).exists():
        refuse_overwrite(options, *(folder / n for n in (RESULT_FILE, TABLE_FILE, FIGURE_FILE)))
    else:
        refuse_overwrite(options, folder / RESULT_FILE)
    if options.overwrite and finished.exists():
        discard_checkpoint(checkpoint)
        finished.unlink()
    try:
        result = _evolve(options, problem, checkpoint)
    except OtherProblemError as error:
        if not options.overwrite:
            raise VqsError(f"{error} Or add --overwrite, to discard it.") from error
        discard_checkpoint(checkpoint)
        result = _evolve(options, problem, checkpoint)
    result.metadata["problem"] |= {"title": problem.title, "file": read_text(options.problem)}
    result.plot(folder / FIGURE_FILE)
    result.save(folder)
    finished.touch()
    print(
        problem.title,
        result,
        f"Wrote {TABLE_FILE}, {FIGURE_FILE} and {RESULT_FILE} in {folder}",
        sep="\n",
    )


def _evolve(options: argparse.Namespace, problem: ProblemFile, checkpoint: Path) -> Result:
    solve: Any = evolve if problem.growth is None else evolve_adaptive
    with (
        located(options.problem),
        problem.backend.opened() as backend,
        _progress_bar(problem.title) as progress,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", AnsatzWarning)  # The summary says it.
        settings = {"reference": True} | problem.options | (problem.growth or {})
        settings |= {"backend": backend, "checkpoint": checkpoint, "progress": progress}
        return solve(problem.ansatz, problem.dynamics, problem.initial, **settings)
