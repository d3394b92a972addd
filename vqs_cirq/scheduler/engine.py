"""A backend on a processor of Google's Quantum Engine."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cirq_google
from cirq_google.engine import processor_config

from vqs_cirq.hardware import google
from vqs_cirq.hardware.calibration import Calibration, load_calibration
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import SamplerError, VqsError
from vqs_cirq.support.files import PathLike


def engine_backend(
    project_id: str,
    processor_id: str,
    *,
    run_name: str = "",
    snapshot_id: str = "",
    device_config_name: str = "",
    engine: Any = None,
    gate: str | None = None,
    exclude: Iterable[Any] = (),
    calibration: Calibration | PathLike | None = None,
    **options: Any,
) -> Sampled:
    """A `Sampled` backend that compiles for a processor as it is calibrated now, and runs on it.

    Args:
        project_id: The Google Cloud project.
        processor_id: The processor.
        run_name: An automation run. It or `snapshot_id` goes with `device_config_name`.
        snapshot_id: A fixed snapshot of the processor's configurations.
        device_config_name: The configuration. With none of the three, the processor's default.
        engine: An Engine to use. By default one is made with the machine's Google credentials.
        gate: As in `load_device`.
        exclude: As in `load_device`.
        calibration: A result of `calibrate`, or its file, for both placement and mitigation.
        **options: Those of `Sampled`, such as `shots`.
    """
    if (run_name and snapshot_id) or bool(run_name or snapshot_id) != bool(device_config_name):
        raise VqsError(
            "Give a device configuration with either a run name or a snapshot id, or none of them."
        )
    gate = gate and choice("gate", gate, NATIVE_GATES)
    try:
        processor = (engine or cirq_google.Engine(project_id)).get_processor(processor_id)
        if device_config_name:
            revision = (
                processor_config.Run(run_name)
                if run_name
                else processor_config.Snapshot(snapshot_id)
            )
            config = processor.get_config(revision, device_config_name)
            if config is None:
                raise VqsError(
                    f"{processor_id} has no configuration {device_config_name!r} in {revision}."
                )
            device = google.grid_device(
                processor_id, config.effective_device, config.calibration, gate
            )
            sampler = cirq_google.ProcessorSampler(
                processor=processor,
                run_name=run_name,
                snapshot_id=snapshot_id,
                device_config_name=device_config_name,
            )
        else:
            device, sampler = google.processor_device(processor, gate), processor.get_sampler()
    except VqsError:
        raise
    except Exception as error:
        raise SamplerError(
            f"Cannot open the processor {processor_id!r} of the project {project_id!r}: "
            f"{type(error).__name__}: {error}. Check both names and your Google credentials."
        ) from error
    saved = None if calibration is None else load_calibration(calibration)
    device = load_device(device, exclude=exclude, calibration=saved)
    return Sampled(sampler, device, calibration=saved, **options)
