"""`vqs-cirq run`: solve a problem file, and save the result."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cirq

import vqs_cirq
from vqs_cirq.algorithms.evolution.reference import with_reference
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.cli.commands.shared import (
    FIGURE_FILE,
    RUN_FILES,
    drawable_part,
    out_folder,
    plan_of,
    print_written,
    problem_from,
    progress_bar,
    refuse_overwrite,
)
from vqs_cirq.formats.call import Call, taken_by
from vqs_cirq.formats.problem import ProblemFile, call_of
from vqs_cirq.formats.schema import is_molecule
from vqs_cirq.results.circuit_size import size_of
from vqs_cirq.results.loading import load_result
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import AnsatzWarning, VqsError
from vqs_cirq.support.figures import save_figure
from vqs_cirq.support.files import read_text, write_atomically
from vqs_cirq.support.saving import (
    RESULT_FILE,
    TABLE_FILE,
    encode_result,
    write_result_file,
)
from vqs_cirq.support.text.tables import locate_errors
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.checkpoint import (
    MANIFEST,
    CheckpointError,
    discard_set_aside,
    locked,
    set_aside,
)

# Files in the checkpoint. The lock lasts until the results are written, beyond the run's.
_COMMAND_LOCK = "command-lock"
_WRITING = "writing"
_FINISHED = "finished"

# The verbs whose outcome is saved as one file, and not as a result's folder.
_FILES_OF_VERBS = {"compile": "plan.json", "calibrate": "calibration.json"}


def execute(options: argparse.Namespace) -> None:
    """Run the file's verb, and write the result, its table and its figure."""
    problem = problem_from(options)
    if options.dry_run or problem.arguments.get("dry_run"):
        with locate_errors(options.problem):
            _print_cost(problem)
        return
    folder = out_folder(options)
    checkpoint = folder / "checkpoint"
    with contextlib.ExitStack() as stack:
        # The backend is opened first, so that nothing is touched while the input may be bad.
        with locate_errors(options.problem):
            if "checkpoint" in problem.arguments:
                raise VqsError("The checkpoint is kept under --out. Remove arguments.checkpoint.")
            call = stack.enter_context(call_of(problem, **_reference_option(problem)).opened())
        stack.enter_context(locked(checkpoint, _COMMAND_LOCK))
        with locate_errors(options.problem):
            outcome = _resume_or_begin(options, problem.title, call, folder)
            (checkpoint / _WRITING).touch()
            (checkpoint / _FINISHED).unlink(missing_ok=True)
            outcome, names = _save(outcome, options, problem, call, folder)
            (checkpoint / _WRITING).rename(checkpoint / _FINISHED)
            discard_set_aside(checkpoint)
    if isinstance(outcome, cirq.AbstractCircuit):
        outcome = "\n".join(f"{name}: {count}" for name, count in size_of(outcome).items())
    print(problem.title, outcome, sep="\n")
    print_written(names, folder)


# The dry run


def _print_cost(problem: ProblemFile) -> None:
    """Print the cost on the file's sampler, or on the default virtual device if it has none."""
    if not call_of(problem).takes("sampler"):
        problem = _with_sampler(problem)
    with call_of(problem).opened() as call:
        if call.name == "evolve":
            # A simulator here stands in for a processor, and so is priced as a noisy one.
            print(plan_of(call, call.arguments["backend"]))
            print(Call(vqs_cirq.dry_run, taken_by(vqs_cirq.dry_run, call.arguments)).run())
        else:
            print(call.price())


def _with_sampler(problem: ProblemFile) -> ProblemFile:
    cases = problem.cases
    if cases is not None:
        cases = {label: _with_sampler(case) for label, case in cases.items()}
    return dataclasses.replace(problem, backend=problem.backend.with_sampler(), cases=cases)


# The run


def _wants_reference(problem: ProblemFile) -> bool:
    """Return whether to solve the true dynamics too, as a short form does unless told not to."""
    call = call_of(problem)
    # A compression has true curves of its own.
    is_default = problem.verb is None and problem.compression is None
    return call.takes("reference") and call.arguments.get("reference", is_default)


def _defers_reference(problem: ProblemFile) -> bool:
    """Return whether the true curves can be added to the saved result, from its first state."""
    call = call_of(problem)
    is_on_users_qubits = not call.arguments.get("taper")
    is_one_evolution = call.name in ("evolve", "evolve_adaptive")
    return problem.verb is None and is_one_evolution and is_on_users_qubits


def _reference_option(problem: ProblemFile) -> dict[str, bool]:
    """Return what the verb is told of the true curves."""
    if _defers_reference(problem):
        return {"reference": False}
    first_case = dataclasses.replace(problem, cases=None)
    return {"reference": True} if _wants_reference(first_case) else {}


def _resume_or_begin(options: argparse.Namespace, title: str, call: Call, folder: Path) -> Any:
    checkpoint = folder / "checkpoint"
    has_run = (checkpoint / MANIFEST).exists()
    is_finished = (checkpoint / _FINISHED).exists()
    goes_on = has_run and (not is_finished or _asks_for_more(call, folder))
    main_file = _FILES_OF_VERBS.get(call.name, RESULT_FILE)
    if not goes_on:
        refuse_overwrite(options, *(folder / name for name in (main_file, *RUN_FILES)))
    elif not is_finished and not (checkpoint / _WRITING).exists():
        # A run that broke off while writing its files may replace them.
        refuse_overwrite(options, folder / main_file)
    try:
        if goes_on or not options.overwrite:
            return _run(title, call, checkpoint)
    except CheckpointError as error:
        if not options.overwrite:
            raise VqsError(f"{error} Or add --overwrite, to discard it.") from error
    with set_aside(checkpoint):
        return _run(title, call, checkpoint)


def _asks_for_more(call: Call, folder: Path) -> bool:
    """Return whether the call extends the saved result: in time, in trajectories or in cases."""
    try:
        earlier = load_result(folder)
    except VqsError:
        return False
    if call.name != "scan":
        return _extends(call, earlier)
    cases = call.arguments["cases"]
    if not isinstance(earlier, Mapping) or not earlier.keys() <= cases.keys():
        return False
    verb = call.arguments["verb"]
    is_any_longer = any(_extends(Call(verb, cases[label]), earlier[label]) for label in earlier)
    return is_any_longer or len(cases) > len(earlier)


def _extends(call: Call, earlier: Any) -> bool:
    """Return whether the call has more trajectories than the `earlier` outcome, or ends later."""
    if "trajectories" in call.arguments:
        count = call.arguments["trajectories"]
        return bool(count > getattr(earlier, "metadata", {}).get("trajectories", count))
    is_timed = call.name != "steady_state" and call.arguments.get("duration") is not None
    if not is_timed or not hasattr(earlier, "times"):
        return False
    return bool(call.arguments["duration"] > earlier.times[-1])


def _run(title: str, call: Call, checkpoint: Path) -> Any:
    with progress_bar(title) as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", AnsatzWarning)  # The summary says it.
        return call.offering(checkpoint=checkpoint, progress=progress).run()


# The files


def _save(
    outcome: Any, options: argparse.Namespace, problem: ProblemFile, call: Call, folder: Path
) -> tuple[Any, list[str]]:
    """Write the files, and return the outcome as it was saved, with their names."""
    if call.name in _FILES_OF_VERBS:
        path = folder / _FILES_OF_VERBS[call.name]
        outcome.save(path)
        if not hasattr(outcome, "plot"):
            return outcome, [path.name]
        figure = path.with_suffix(".png")
        save_figure(outcome.plot(), figure)
        return outcome, [path.name, figure.name]

    if not hasattr(outcome, "save"):
        # A verb may also give a number, an array, or a dict of those.
        write_result_file(folder, encode_result(outcome))
        return outcome, [RESULT_FILE]

    if isinstance(outcome, Result):
        text = "" if is_molecule(options.problem) else read_text(options.problem)
        origin = {"title": problem.title, "file": text}
        if options.settings:
            origin["settings"] = options.settings
        outcome.metadata["problem"] = {**outcome.metadata.get("problem", {}), **origin}
    # The true curves may take long, so the result is saved before they are begun.
    outcome.save(folder)
    if _defers_reference(problem) and _wants_reference(problem):
        outcome = _add_reference(outcome, call)
        outcome.save(folder)
    drawable = drawable_part(outcome)
    if drawable is None:
        (folder / FIGURE_FILE).unlink(missing_ok=True)  # It would be that of a replaced result.
        return outcome, [TABLE_FILE, RESULT_FILE]
    drawable.plot(folder / FIGURE_FILE)
    if call.name == "correlation" and len(outcome.times) > 1:
        _save_spectrum(outcome, folder)
    return outcome, [TABLE_FILE, FIGURE_FILE, RESULT_FILE]


def _add_reference(result: Result, call: Call) -> Result:
    problem = Problem(result.ansatz or call.arguments["ansatz"], call.arguments["dynamics"])
    options = Options(**taken_by(Options, call.arguments))
    time_scale = TimeScale(problem, float(result.times[-1]), options.longest_step)
    return with_reference(result, problem, problem.wired(options.observables), time_scale)


def _save_spectrum(correlation: Result, folder: Path) -> None:
    spectrum = correlation.spectrum(window=correlation.metadata.get("window", "hann"))
    spectrum.plot(folder / "spectrum.png")
    write_atomically(folder / "spectrum.csv", spectrum.to_frame().to_csv(index=False))
