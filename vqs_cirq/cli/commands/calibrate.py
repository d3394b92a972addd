"""`vqs-cirq calibrate`: measure the errors of a whole device, or those of one problem's plan."""

from __future__ import annotations

import argparse
import contextlib
import shutil
from collections.abc import Iterator

from vqs_cirq.cli.commands.shared import (
    backend_from_flags,
    out_folder,
    plan_of,
    problem_from,
    progress_bar,
    refuse_overwrite,
)
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.formats.call import Call
from vqs_cirq.formats.problem import call_of
from vqs_cirq.formats.sampled import DEFAULT_SHOTS
from vqs_cirq.formats.schema import BACKENDS, SIMULATORS
from vqs_cirq.hardware.calibration.calibration import load_calibration
from vqs_cirq.hardware.device import Device
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.figures import save_figure
from vqs_cirq.support.text.tables import locate_errors
from vqs_cirq.verbs.calibrate import calibrate


def execute(options: argparse.Namespace) -> None:
    """Run the experiments, and write their file and figure. An earlier calibration is added to."""
    kind = options.kind and choice("backend", options.kind, BACKENDS)
    if kind in SIMULATORS:
        raise VqsError(f"The {kind} backend has no errors to calibrate. Use virtual or engine.")
    earlier = load_calibration(options.calibration) if options.calibration else None
    with _open_backend(options) as (backend, subject):
        arguments = {
            "sampler": backend.sampler,
            "plan": subject,
            "seed": backend.seed,
            "shots": backend.shots or DEFAULT_SHOTS,
            "experiments": options.experiments.split(",") if options.experiments else None,
        }
        call = Call(calibrate, arguments)
        if earlier and isinstance(subject, Device):
            earlier.applied_to(subject)  # It refuses another device's, before a shot is spent.
        if options.dry_run:
            print(call.price())
            return
        folder = out_folder(options)
        data_file = folder / "calibration.json"
        figure_file = folder / "calibration.png"
        refuse_overwrite(options, data_file, figure_file)
        checkpoint = folder / "calibration-checkpoint"
        with progress_bar("calibrate") as progress:
            calibration = call.with_arguments(
                executor=backend.executor, checkpoint=checkpoint / "jobs", progress=progress
            ).run()

    changes = []
    if earlier and earlier.gate == calibration.gate:
        changes = calibration.changes_since(earlier)
        calibration = earlier.updated(calibration)
    calibration.save(data_file)
    # The next calibration must measure anew.
    shutil.rmtree(checkpoint)
    save_figure(calibration.plot(), figure_file)
    if calibration.layers:
        save_figure(calibration.plot("layers"), folder / "layers.png")
    print(calibration, *(f"Changed: {change}" for change in changes), sep="\n")
    print(f"Wrote {data_file} and {figure_file}")


@contextlib.contextmanager
def _open_backend(options: argparse.Namespace) -> Iterator[tuple[Sampled, Plan | Device | None]]:
    """Yield the backend, and what is to be calibrated on it."""
    if options.problem:
        problem = problem_from(options)
        if problem.verb == "calibrate":
            raise VqsError(f"{options.problem} names its verb and its arguments. Use vqs-cirq run.")
        with locate_errors(options.problem), problem.backend.sampled() as backend:
            yield backend, plan_of(call_of(problem), backend)
        return
    if not (options.device or options.processor):
        raise VqsError("Name a device, a problem file, or a --project and its --processor.")
    # What an earlier calibration found broken is measured again too.
    with backend_from_flags(options, calibration=None).sampled() as backend:
        yield backend, backend.device
