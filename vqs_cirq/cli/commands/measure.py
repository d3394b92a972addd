"""`vqs-cirq measure` measures a saved run's states on another backend."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

from vqs_cirq.cli.commands.shared import (
    FIGURE_FILE,
    RUN_FILES,
    out_folder,
    problem_from,
    progress_bar,
    refuse_overwrite,
)
from vqs_cirq.results.loading import load_result
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import RESULT_FILE, TABLE_FILE
from vqs_cirq.support.text.tables import as_real, located
from vqs_cirq.tasks.checkpoint import discard_set_aside, locked, set_aside
from vqs_cirq.verbs.measure import measure


def execute(options: argparse.Namespace) -> None:
    """Measure the file's observables on its backend, and write the table, figure and result."""
    problem, folder, source = problem_from(options), out_folder(options), load_result(options.run)
    if folder.resolve() == Path(options.run).resolve():
        raise VqsError("--out is the run that is being measured. Choose another folder.")
    with located("--times"):
        times = options.times and [as_real(text) for text in options.times.split(",")]
    checkpoint = folder / "measurement-checkpoint"
    with contextlib.ExitStack() as stack:
        backend = stack.enter_context(problem.backend.opened())
        stack.enter_context(locked(checkpoint, "command-lock"))
        refuse_overwrite(options, *(folder / name for name in RUN_FILES))
        if not (checkpoint / "jobs").exists():
            refuse_overwrite(options, options.circuits)
        if options.overwrite and (folder / RESULT_FILE).exists():
            stack.enter_context(set_aside(checkpoint))
        result = measure(
            source,
            problem.options["observables"],
            backend=backend,
            times=times or None,
            checkpoint=checkpoint,
            circuits=options.circuits,
            progress=stack.enter_context(progress_bar(problem.title)),
        )
        result.save(folder)
        result.plot(folder / FIGURE_FILE)
    discard_set_aside(checkpoint)
    print(result, f"Wrote {TABLE_FILE}, {FIGURE_FILE} and {RESULT_FILE} in {folder}", sep="\n")
