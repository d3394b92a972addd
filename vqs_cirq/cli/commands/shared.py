"""What several commands do alike: read the problem, compile its plan, and guard their output."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tqdm

import vqs_cirq
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.protocol import Progress
from vqs_cirq.cli.arguments import flags_of, settings_of
from vqs_cirq.formats.backend import BackendSpec
from vqs_cirq.formats.call import Call
from vqs_cirq.formats.general import read_file_arguments
from vqs_cirq.formats.problem import ProblemFile, problem_in, read_problem
from vqs_cirq.formats.schema import SECTIONS, section, top_table, verb_of
from vqs_cirq.formats.scope import Scope, load_state
from vqs_cirq.model.circuits.starts import is_state
from vqs_cirq.results.averaging import as_curves
from vqs_cirq.results.ensemble import EnsembleResult
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import RESULT_FILE, TABLE_FILE
from vqs_cirq.support.text.tables import Table
from vqs_cirq.symbolic.problem import problem_of

if TYPE_CHECKING:
    from vqs_cirq.compiler.plan.plan import Plan
    from vqs_cirq.scheduler.sampled import Sampled

FIGURE_FILE = "trajectory.png"
RUN_FILES = (RESULT_FILE, TABLE_FILE, FIGURE_FILE)

# Why a verb has no plan before it has run, and what to do instead.
_WHY_NO_PLAN = {
    "evolve_compressed": "A compressed run has no equation to measure. Run it, then use measure.",
    "evolve_trajectories": "Trajectories have a plan for each kind of jump. Drop [trajectories].",
    "evolve_adaptive": (
        "An adaptive ansatz has no circuits yet. Run it, and name its folder as the STATE."
    ),
    "scan": "A scan has a plan for each case. Drop [scan].",
}


def problem_from(options: argparse.Namespace, **forced: Any) -> ProblemFile:
    """Return the problem, with the command line's flags and settings."""
    return read_problem(options.problem, flags_of(options, **forced), settings_of(options))


def backend_from_flags(options: argparse.Namespace, **forced: Any) -> BackendSpec:
    """Return the backend of a command that has no problem file."""
    if settings_of(options):
        raise VqsError("--set overrides a key of a problem file. Name one, or leave --set out.")
    empty = Table({}, SECTIONS["backend"], "backend")
    return BackendSpec.read(empty, Path.cwd(), flags_of(options, **forced))


def measurement_from(options: argparse.Namespace) -> tuple[str, Call]:
    """Return a title, and the call that measures the problem file's observables in the state.

    The file may be of any form, and may have nothing but the observables.
    """
    path = Path(options.problem)
    flags = flags_of(options)
    state = load_state(options.state, Path())
    with top_table(path, settings_of(options)) as top:
        if "scan" in top:
            raise VqsError("A scan has observables for each case. Use a file with no [scan].")
        verb = verb_of(top)
        if verb is None and any(key in top for key in ("dynamics", "ansatz", "evolve")):
            problem = problem_in(top, path, flags)
            arguments = {"observables": problem.options["observables"], "backend": problem.backend}
        else:
            arguments = _read_measurement(top, path.parent, flags, state, verb)
        call = Call(vqs_cirq.measure, {**arguments, "result": state})
        return top.text("title", path.stem), call


def _read_measurement(
    top: Table, folder: Path, flags: dict[str, Any], state: Any, verb: str | None
) -> dict[str, Any]:
    """Return the arguments of `measure` from a file that is no short form of an evolution."""
    scope = Scope(top, folder)
    scope.add_state(state)
    arguments = {}
    if verb in (None, "measure"):
        arguments = read_file_arguments(top, vqs_cirq.measure, scope)
    backend = BackendSpec.read(section(top, "backend"), folder, flags)
    return {"observables": scope.observables, **arguments, "backend": backend}


def plan_of(call: Call, backend: Sampled) -> Plan:
    """Return the plan of the call's equation of motion, or of the state that it measures."""
    arguments = call.arguments
    if call.name == "measure":
        return plan_of_state(arguments["result"], arguments["observables"], backend)
    if call.name not in ("evolve", "equation", "compile"):
        otherwise = f"{call.name} has no plan yet. Run it, and name its folder as the STATE."
        raise VqsError(_WHY_NO_PLAN.get(call.name, otherwise))
    if arguments.get("dynamics") is None:
        return plan_of_state(arguments["ansatz"], arguments.get("observables"), backend)
    problem = problem_of(
        arguments["ansatz"],
        arguments["dynamics"],
        arguments.get("principle", Options.principle),
        arguments.get("metric", Options.metric),
    )
    plan, _ = backend.plans.equation(problem)
    return plan


def plan_of_state(state: Any, observables: Any, backend: Sampled) -> Plan:
    """Return the plan that measures the observables in a state; by default, Z on each qubit."""
    if isinstance(state, list) and not is_state(state):
        raise VqsError("A plan is that of one state, and this is a list of them. Name one.")
    return vqs_cirq.compile(
        state,
        device=backend.device,
        observables=observables or None,
        strategy=backend.target.strategy,
        layout=backend.target.layout,
    )


def drawable_part(outcome: Any) -> Any:
    """Return the outcome if it has a plot, or else the run that found it, or else None."""
    if isinstance(outcome, EnsembleResult):
        return as_curves(outcome)
    parts = (outcome, getattr(outcome, "result", None))
    return next((part for part in parts if hasattr(part, "plot")), None)


def print_layout(plan: Plan) -> None:
    """Say where each qubit goes."""
    places = (f"{logical} on {physical}" for logical, physical in plan.layout.items())
    print("Layout:", ", ".join(places))


def print_written(names: list[str], folder: Path) -> None:
    """Say which files have been written."""
    *others, last = names
    listed = f"{', '.join(others)} and {last}" if others else last
    print(f"Wrote {listed} in {folder}")


def refuse_overwrite(options: argparse.Namespace, *paths: Path | str | None) -> None:
    """Stop if a file would be replaced without --overwrite."""
    for path in paths:
        if path is not None and Path(path).exists() and not options.overwrite:
            raise VqsError(f"{path} exists. Choose another place, or add --overwrite.")


def out_folder(options: argparse.Namespace) -> Path:
    """Return the folder that --out names."""
    if options.out is None or Path(options.out).is_file():
        raise VqsError("Name a folder for the results, with --out FOLDER.")
    return Path(options.out)


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """Yield a progress bar that is drawn only on a terminal."""
    with tqdm.tqdm(desc=title, unit="step", disable=None, leave=False) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
