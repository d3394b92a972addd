"""What each command does."""

from __future__ import annotations

import argparse
import contextlib
import datetime
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cirq
import tqdm

from vqs_cirq.cli.readers.backend import BACKEND_KEYS, DEFAULT_SHOTS
from vqs_cirq.cli.readers.problem import ProblemFile, read_problem
from vqs_cirq.compiler.plan import Plan
from vqs_cirq.hardware.drawing import draw_device
from vqs_cirq.hardware.google import PUBLISHED
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.calibrate import calibrate
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.solve.adaptive import evolve_adaptive
from vqs_cirq.solve.checkpoint import (
    MANIFEST,
    OtherProblemError,
    discard_checkpoint,
    open_checkpoint,
)
from vqs_cirq.solve.dry_run import dry_run
from vqs_cirq.solve.evolve import evolve
from vqs_cirq.solve.plotting import plot_results
from vqs_cirq.solve.result import RESULT_FILE, TABLE_FILE, Result, load_result
from vqs_cirq.solve.trajectory import Progress
from vqs_cirq.support.errors import AnsatzWarning, VqsError
from vqs_cirq.support.figures import save_figure
from vqs_cirq.support.files import read_text, write_atomically
from vqs_cirq.support.tables import located
from vqs_cirq.symbolic.problem import problem_of

FIGURE_FILE = "trajectory.png"


def _read(options: argparse.Namespace, **forced: Any) -> ProblemFile:
    """The problem, with the command line's settings. Their paths start from where the user is."""
    keys = (*BACKEND_KEYS, "duration", "dt")
    given = {k: v for k, v in (vars(options) | forced).items() if k in keys and v is not None}
    for key in given.keys() & {"device", "calibration", "plan"}:
        if key != "device" or Path(given[key]).suffix:
            given[key] = os.path.abspath(given[key])
    if "mitigation" in given:
        given["mitigation"] = given["mitigation"].split(",")
    return read_problem(options.problem, given)


def _plan(problem: ProblemFile, backend: Sampled) -> Plan:
    if problem.growth is not None:
        raise VqsError(
            "An adaptive ansatz has no circuits yet. Run it, then compile Result.ansatz."
        )
    principle, metric = (
        problem.options.get("principle", "mclachlan"),
        problem.options.get("metric", "full"),
    )
    return backend.plan_for(problem_of(problem.ansatz, problem.dynamics, principle, metric))[0]


def _print_layout(plan: Plan) -> None:
    print("Layout:", ", ".join(f"{ours} on {theirs}" for ours, theirs in plan.layout.items()))


def _refuse_overwrite(options: argparse.Namespace, *paths: Path | str | None) -> None:
    for path in paths:
        if path is not None and Path(path).exists() and not options.overwrite:
            raise VqsError(f"{path} exists. Choose another place, or add --overwrite.")


def _out_folder(options: argparse.Namespace) -> Path:
    if options.out is None or Path(options.out).is_file():
        raise VqsError("Name a folder for the results, with --out FOLDER.")
    return Path(options.out)


@contextlib.contextmanager
def _progress_bar(title: str) -> Iterator[Progress]:
    # With disable=None, tqdm draws only on a terminal.
    with tqdm.tqdm(desc=title, unit="step", disable=None, leave=False) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report


def run_command(options: argparse.Namespace) -> None:
    """Evolve, and write the table, the figure and the result."""
    problem = _read(options)
    if options.dry_run:
        own = {k: v for k, v in problem.options.items() if k not in ("solver", "tolerance")}
        with located(options.problem), problem.backend.sampled() as sampled:
            print(_plan(problem, sampled))
            print(dry_run(problem.ansatz, problem.dynamics, backend=sampled, **own))
        return
    folder = _out_folder(options)
    checkpoint, finished = folder / "checkpoint", folder / "checkpoint" / "finished"
    # The files of a run that broke off while writing them are its own to replace.
    if finished.exists() or not (checkpoint / MANIFEST).exists():
        _refuse_overwrite(options, *(folder / n for n in (RESULT_FILE, TABLE_FILE, FIGURE_FILE)))
    else:
        _refuse_overwrite(options, folder / RESULT_FILE)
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
        settings = problem.options | (problem.growth or {})
        settings |= {"backend": backend, "checkpoint": checkpoint, "progress": progress}
        return solve(problem.ansatz, problem.dynamics, problem.initial, reference=True, **settings)


def compile_command(options: argparse.Namespace) -> None:
    """Print the plan's cost, and write its circuits or the plan itself."""
    problem = _read(options)
    _refuse_overwrite(options, options.circuits, options.save)
    with located(options.problem), problem.backend.sampled() as backend:
        plan = _plan(problem, backend)
    print(plan)
    if backend.device:
        shots = backend.shots or DEFAULT_SHOTS
        time = datetime.timedelta(seconds=round(plan.device_seconds(shots)))
        print(f"Estimated device time for {shots:,} shots: {time}")
        _print_layout(plan)
    if options.circuits:
        write_atomically(
            options.circuits, cirq.to_json(plan.circuits(problem.initial), indent=None)
        )
        print(f"Wrote the circuits, at the initial values, to {options.circuits}")
    if options.save:
        plan.save(options.save)
        print(f"Wrote the plan to {options.save}")


def calibrate_command(options: argparse.Namespace) -> None:
    """Run the calibration experiments, and write their file and figure."""
    if (options.kind or "").lower() == "exact":
        raise VqsError("The exact backend has no errors to calibrate. Use virtual or engine.")
    problem, folder = _read(options), _out_folder(options)
    paths = folder / "calibration.json", folder / "calibration.png"
    _refuse_overwrite(options, *paths)
    checkpoint = folder / "calibration-checkpoint"
    with located(options.problem), problem.backend.sampled() as backend:
        plan, shots = _plan(problem, backend), backend.shots or DEFAULT_SHOTS
        identity = {"plan": plan.fingerprint, "shots": shots, "kind": problem.backend.kind}
        with open_checkpoint(checkpoint, identity) as saved:
            settings: dict[str, Any] = {"seed": backend.seed, "executor": backend.executor}
            jobs = saved.jobs if saved else None
            calibration = calibrate(backend.sampler, plan, shots=shots, jobs=jobs, **settings)
    calibration.save(paths[0])
    # The next calibration must measure anew.
    discard_checkpoint(checkpoint)
    save_figure(calibration.plot(), paths[1])
    print(calibration, f"Wrote {paths[0]} and {paths[1]}", sep="\n")


def devices_command(options: argparse.Namespace) -> None:
    """List the published devices and a folder's files, or describe and draw one device."""
    if options.source is None or Path(options.source).is_dir():
        if options.out or options.problem or options.gate or options.calibration:
            raise VqsError("Name one device to use these options on, such as willow_pink.")
        line = "{:<32}{:>7}{:>10}  {:<12}{}".format
        print(line("device", "qubits", "couplers", "gate", "median two-qubit error"))
        for source in (*PUBLISHED, *sorted(Path(options.source or "devices").glob("*.toml"))):
            print(line(str(source), *list(load_device(source).summary()[1].values())[:4]))
        return
    device = load_device(options.source, gate=options.gate, calibration=options.calibration)
    print(device)
    layout, used = {}, []
    if options.problem:
        problem = _read(options, device=options.source, kind="virtual")
        with located(options.problem), problem.backend.sampled() as backend:
            plan = _plan(problem, backend)
        layout, used = dict(plan.layout), plan.qubits
        _print_layout(plan)
    if options.out:
        draw_device(device, layout, used, options.out)
    print(f"Wrote {options.out}" if options.out else "Add --out FILE.png to draw it.")


def plot_command(options: argparse.Namespace) -> None:
    """Draw saved runs."""
    folders = list(map(Path, options.folders))
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else options.folders
    results = {label: load_result(folder) for label, folder in zip(labels, folders, strict=True)}
    home = folders[0] if folders[0].is_dir() else folders[0].parent
    path = options.out or home / (FIGURE_FILE if len(results) == 1 else "overlay.png")
    plot_results(results, path)
    print(f"Wrote {path}")
