"""Several commands treat their arguments alike, by these functions."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tqdm

from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.protocol import Progress
from vqs_cirq.cli.arguments import overrides_of
from vqs_cirq.formats.problem import ProblemFile, read_problem
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import RESULT_FILE, TABLE_FILE
from vqs_cirq.symbolic.problem import problem_of

if TYPE_CHECKING:
    from vqs_cirq.compiler.plan.plan import Plan
    from vqs_cirq.scheduler.sampled import Sampled

FIGURE_FILE = "trajectory.png"
RUN_FILES = (RESULT_FILE, TABLE_FILE, FIGURE_FILE)


def problem_from(options: argparse.Namespace, **forced: Any) -> ProblemFile:
    """Return the problem, with the command line's settings."""
    return read_problem(options.problem, overrides_of(options, **forced))


def plan_of(problem: ProblemFile, backend: Sampled) -> Plan:
    """Return the plan of the problem's equation."""
    if problem.compression is not None:
        raise VqsError("A compressed run has no equation to measure. Run it, then use measure.")
    if problem.growth is not None:
        raise VqsError("An adaptive ansatz has no circuits yet. Run it, and compile Result.ansatz.")
    if problem.trajectories is not None:
        raise VqsError("Trajectories have a plan for each kind of jump. Drop [trajectories].")
    asked = Options.of(problem.options)
    stated = problem_of(problem.ansatz, problem.dynamics, asked.principle, asked.metric)
    return backend.plans.equation(stated)[0]


def print_layout(plan: Plan) -> None:
    """Say where each qubit goes."""
    print("Layout:", ", ".join(f"{ours} on {theirs}" for ours, theirs in plan.layout.items()))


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
