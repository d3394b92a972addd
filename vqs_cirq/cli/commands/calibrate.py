"""`vqs-cirq calibrate` measures the errors of a whole device, or those of one problem's plan."""

from __future__ import annotations

import argparse
import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vqs_cirq.cli.arguments import overrides_of
from vqs_cirq.cli.commands.shared import (
    out_folder,
    plan_of,
    problem_from,
    progress_bar,
    refuse_overwrite,
)
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.formats.backend import BackendSpec
from vqs_cirq.formats.sampled import DEFAULT_SHOTS
from vqs_cirq.formats.schema import SECTIONS
from vqs_cirq.hardware.calibration.calibration import load_calibration
from vqs_cirq.hardware.device import Device
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.figures import save_figure
from vqs_cirq.support.text.tables import Table, located
from vqs_cirq.verbs.calibrate import calibrate


def execute(options: argparse.Namespace) -> None:
    """Run the experiments, and write their file and figure. An earlier calibration is added to."""
    if (options.kind or "").lower() == "exact":
        raise VqsError("The exact backend has no errors to calibrate. Use virtual or engine.")
    earlier = options.calibration and load_calibration(options.calibration)
    with _opened(options) as (backend, source):
        settings: dict[str, Any] = {"seed": backend.seed, "shots": backend.shots or DEFAULT_SHOTS}
        settings["experiments"] = options.experiments and options.experiments.split(",")
        if earlier and isinstance(source, Device):
            earlier.applied_to(source)  # It refuses another device's, before a shot is spent.
        if options.dry_run:
            print(calibrate(backend.sampler, source, dry_run=True, **settings))
            return
        folder = out_folder(options)
        paths = folder / "calibration.json", folder / "calibration.png"
        refuse_overwrite(options, *paths)
        checkpoint = folder / "calibration-checkpoint"
        settings |= {"executor": backend.executor, "checkpoint": checkpoint / "jobs"}
        with progress_bar("calibrate") as progress:
            calibration = calibrate(backend.sampler, source, progress=progress, **settings)
    changes = []
    if earlier and earlier.gate == calibration.gate:
        changes, calibration = calibration.changes_since(earlier), earlier.updated(calibration)
    calibration.save(paths[0])
    # The next calibration must measure anew.
    shutil.rmtree(checkpoint)
    save_figure(calibration.plot(), paths[1])
    print(calibration, *(f"Changed: {change}" for change in changes), sep="\n")
    print(f"Wrote {paths[0]} and {paths[1]}")


@contextlib.contextmanager
def _opened(options: argparse.Namespace) -> Iterator[tuple[Sampled, Plan | Device | None]]:
    """Yield the backend, and what is to be calibrated on it."""
    if options.problem:
        problem = problem_from(options)
        with located(options.problem), problem.backend.sampled() as backend:
            yield backend, plan_of(problem, backend)
        return
    if not (options.device or options.processor):
        raise VqsError("Name a device, a problem file, or a --project and its --processor.")
    # What an earlier calibration found broken is measured again too.
    overrides = overrides_of(options, calibration=None)
    empty = Table({}, SECTIONS["backend"], "backend")
    with BackendSpec.read(empty, Path.cwd(), overrides).sampled() as backend:
        yield backend, backend.device
