"""`vqs-cirq calibrate` measures a device's errors for one problem's plan."""

from __future__ import annotations

import argparse
import shutil
from typing import Any

from vqs_cirq.cli.commands.shared import out_folder, plan_of, problem_from, refuse_overwrite
from vqs_cirq.formats.sampled import DEFAULT_SHOTS
from vqs_cirq.scheduler.calibration.calibrate import calibrate
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.figures import save_figure
from vqs_cirq.support.text.tables import located


def execute(options: argparse.Namespace) -> None:
    """Run the calibration experiments, and write their file and figure."""
    if (options.kind or "").lower() == "exact":
        raise VqsError("The exact backend has no errors to calibrate. Use virtual or engine.")
    problem, folder = problem_from(options), out_folder(options)
    paths = folder / "calibration.json", folder / "calibration.png"
    refuse_overwrite(options, *paths)
    checkpoint = folder / "calibration-checkpoint"
    with located(options.problem), problem.backend.sampled() as backend:
        plan, shots = plan_of(problem, backend), backend.shots or DEFAULT_SHOTS
        settings: dict[str, Any] = {"seed": backend.seed, "executor": backend.executor}
        calibration = calibrate(
            backend.sampler, plan, shots=shots, jobs=checkpoint / "jobs", **settings
        )
    calibration.save(paths[0])
    # The next calibration must measure anew.
    shutil.rmtree(checkpoint)
    save_figure(calibration.plot(), paths[1])
    print(calibration, f"Wrote {paths[0]} and {paths[1]}", sep="\n")
