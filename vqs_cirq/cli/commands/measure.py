"""`vqs-cirq measure`: measure a problem's observables in a saved result, a circuit or bits."""

from __future__ import annotations

import argparse
import contextlib
from pathlib import Path

from vqs_cirq.cli.commands.shared import (
    FIGURE_FILE,
    RUN_FILES,
    measurement_from,
    out_folder,
    print_written,
    progress_bar,
    refuse_overwrite,
)
from vqs_cirq.formats.call import Call
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import RESULT_FILE, TABLE_FILE
from vqs_cirq.support.text.tables import as_real, locate_errors
from vqs_cirq.tasks.checkpoint import discard_set_aside, locked, set_aside


def execute(options: argparse.Namespace) -> None:
    """Measure the file's observables on its backend, and write the table, figure and result."""
    title, call = measurement_from(options)
    call = _with_flags(call, options)
    if options.dry_run or call.arguments.get("dry_run"):
        with call.with_arguments(backend=call.arguments["backend"].with_sampler()).opened() as call:
            print(call.price())
        return

    folder = out_folder(options)
    source = Path(options.state).resolve()
    if source in (folder.resolve(), folder.resolve() / RESULT_FILE):
        raise VqsError("--out is the run that is being measured. Choose another folder.")
    checkpoint = folder / "measurement-checkpoint"
    with contextlib.ExitStack() as stack:
        call = stack.enter_context(call.opened())
        stack.enter_context(locked(checkpoint, "command-lock"))
        refuse_overwrite(options, *(folder / name for name in RUN_FILES))
        if not (checkpoint / "jobs").exists():
            refuse_overwrite(options, options.circuits)
        if options.overwrite and (folder / RESULT_FILE).exists():
            stack.enter_context(set_aside(checkpoint))
        progress = stack.enter_context(progress_bar(title))
        result = call.with_arguments(checkpoint=checkpoint, progress=progress).run()
        result.save(folder)
        result.plot(folder / FIGURE_FILE)
    discard_set_aside(checkpoint)
    print(result)
    print_written([TABLE_FILE, FIGURE_FILE, RESULT_FILE], folder)


def _with_flags(call: Call, options: argparse.Namespace) -> Call:
    if options.times:
        with locate_errors("--times"):
            call = call.with_arguments(times=list(map(as_real, options.times.split(","))))
    if options.values:
        with locate_errors("--values"):
            call = call.with_arguments(values=list(map(_parse_row, options.values)))
    if options.circuits:
        call = call.with_arguments(circuits=options.circuits)
    return call


def _parse_row(text: str) -> list[float] | dict[str, float]:
    """Return the parameter values that `0.1,pi/2` or `a=0.1,b=pi/2` spells."""
    entries = text.split(",")
    if "=" not in text:
        return list(map(as_real, entries))
    row = {}
    for entry in entries:
        name, equals, value = entry.partition("=")
        if not equals or name.strip() in row:
            raise VqsError(f"Name each value of {text!r:.60} once, or name none.")
        row[name.strip()] = as_real(value)
    return row
