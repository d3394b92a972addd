"""A sampled backend on a processor of Google's Quantum Engine."""

from __future__ import annotations

import concurrent.futures
from collections.abc import Iterable
from typing import Any, NamedTuple, TypedDict, Unpack

import cirq
import cirq_google
from cirq_google.engine import engine_client, processor_config

from vqs_cirq.compiler.compile import Layout
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware import google
from vqs_cirq.hardware.calibration.calibration import Calibration, load_calibration
from vqs_cirq.hardware.device import Device, Pair, pair_of
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.jobs.samplers import snapshot_of
from vqs_cirq.scheduler.plans import Hardware
from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import InputWarning, SamplerError, VqsError, warn
from vqs_cirq.support.files import PathLike


class SamplingKeywords(TypedDict, total=False):
    """The keywords of `Sampled` that `engine_backend` passes on, for a type checker."""

    shots: float | None
    strategy: str
    mitigation: str | Iterable[str] | None
    seed: int | None
    executor: concurrent.futures.Executor | None
    target_error: float | None
    budget: float | None
    observable_shots: float | None
    allocation: str
    refresh: int | None
    layout: Layout | None
    plan: Plan | None
    retries: int
    backoff: float
    time_budget: float | None
    job_shots: float | None
    job_minutes: float | None
    gains: Iterable[float] | None
    circuit_microseconds: float | None


def engine_backend(
    project_id: str,
    processor_id: str,
    *,
    run_name: str = "",
    snapshot_id: str = "",
    device_config_name: str = "",
    engine: cirq_google.engine.AbstractEngine | None = None,
    gate: str | None = None,
    exclude: Iterable[cirq.Qid | Pair] = (),
    calibration: Calibration | PathLike | None = None,
    **options: Unpack[SamplingKeywords],
) -> Sampled:
    """Return a `Sampled` backend that compiles for a processor as it is now, and runs on it.

    Jobs are pinned to the snapshot that the plan was compiled for. Unless `snapshot_id` is given,
    a run looks for a newer one before each evaluation, and then compiles and calibrates again.

    Args:
        project_id: The Google Cloud project.
        processor_id: The processor.
        run_name: An automation run; by default the processor's own.
        snapshot_id: A fixed snapshot of the processor's configurations.
        device_config_name: The configuration; by default the processor's own.
        engine: An Engine to use. By default one is made with the machine's Google credentials.
        gate: As in `load_device`.
        exclude: As in `load_device`.
        calibration: A result of `calibrate`, or its file, for both placement and mitigation.
        **options: Those of `Sampled`, such as `shots`.

    Returns:
        The backend. No job is sent until it is used.

    >>> import cirq_google, vqs_cirq as vqs
    >>> engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine("rainbow")
    >>> vqs.engine_backend("project", "rainbow", engine=engine, shots=1e5).device.gate
    'sqrt_iswap'
    """
    revision = _choose_revision(run_name, snapshot_id)
    if gate:
        gate = choice("gate", gate, NATIVE_GATES)
    saved = None if calibration is None else load_calibration(calibration)
    try:
        engine = engine or cirq_google.Engine(project_id)
        chip = _Chip(
            processor=engine.get_processor(processor_id),
            revision=revision,
            config_name=device_config_name,
            gate=gate,
            exclude=list(exclude),
        )
        sampler, device = chip.open(processor_id)
    except VqsError:
        raise
    except Exception as error:
        raise SamplerError(
            f"Cannot open the processor {processor_id!r} of the project {project_id!r}: "
            f"{type(error).__name__}: {error}. Check both names and your Google credentials."
        ) from error
    device = load_device(device, exclude=chip.exclude, calibration=saved)
    if snapshot_id or not snapshot_of(sampler):
        return Sampled(sampler, device, calibration=saved, **options)
    chip = chip._replace(gate=device.gate)
    return _Following(chip, sampler, device, calibration=saved, **options)


def _choose_revision(run_name: str, snapshot_id: str) -> Any:
    """Return the automation run or the snapshot that is asked for, or None for the default."""
    if run_name == "default":  # cirq-google's name for the run that the processor chooses.
        run_name = ""
    if run_name and snapshot_id:
        raise VqsError("Give either a run name or a snapshot id, and not both.")
    if snapshot_id:
        return processor_config.Snapshot(snapshot_id)
    if run_name:
        return processor_config.Run(run_name)
    return None


class _Chip(NamedTuple):
    """A processor, and the configuration of it that the user has asked for."""

    processor: Any
    revision: Any
    config_name: str
    gate: str | None
    exclude: list[Any]

    def open(self, processor_id: str) -> tuple[cirq.Sampler, Device]:
        """Return the sampler and the device, as the processor is now."""
        is_real = isinstance(self.processor, cirq_google.EngineProcessor)
        if not (is_real or self.revision or self.config_name):
            return self.processor.get_sampler(), google.processor_device(self.processor, self.gate)
        config = self.fetch_configuration()
        return self.make_sampler(config), google.configured_device(processor_id, config, self.gate)

    def fetch_configuration(self) -> Any:
        """Ask the Engine for the configuration as it is now."""
        return google.configuration(self.processor, self.revision, self.config_name)

    def make_sampler(self, config: Any) -> cirq_google.ProcessorSampler:
        """Return a sampler whose jobs are pinned to the configuration's snapshot, if it has one."""
        is_fixed = isinstance(self.revision, processor_config.Snapshot)
        snapshot = self.revision.id if is_fixed else config.snapshot_id
        return cirq_google.ProcessorSampler(
            processor=self.processor,
            run_name="" if snapshot else config.run_name,
            snapshot_id=snapshot,
            device_config_name=self.config_name or config.config_name,
        )

    def later_device(self, config: Any) -> Device:
        """Return a later snapshot's device, which may have lost an excluded part by itself."""
        device = google.configured_device(self.processor.processor_id, config, self.gate)
        excluded = [part if isinstance(part, cirq.Qid) else pair_of(*part) for part in self.exclude]
        present = [part for part in excluded if part in device.qubits or part in device.couplers]
        return device.without(present)


class _Following(Sampled):
    """A backend that follows a run of the processor's automation from one snapshot to the next."""

    def __init__(self, chip: _Chip, sampler: cirq.Sampler, device: Device, **options: Any) -> None:
        super().__init__(sampler, device, **options)
        self._chip = chip
        self._unreadable_snapshot = ""

    def _latest(self) -> Hardware:
        try:
            config = self._chip.fetch_configuration()
        except (engine_client.EngineException, ConnectionError, TimeoutError, VqsError):
            # The pinned snapshot is still right for the plan. The next evaluation asks again.
            return self._hardware()
        if config.snapshot_id not in (snapshot_of(self.sampler), self._unreadable_snapshot):
            self._move_to_snapshot(config)
        return self._hardware()

    def _move_to_snapshot(self, config: Any) -> None:
        """Take the sampler and the device of a new snapshot, or warn if it cannot be read."""
        try:
            device = self._chip.later_device(config)
        except (VqsError, LookupError, TypeError, ValueError) as error:
            self._unreadable_snapshot = config.snapshot_id
            warn(
                f"The snapshot {config.snapshot_id} cannot be read, so the run stays on "
                f"{snapshot_of(self.sampler)}. {error}",
                InputWarning,
            )
            return
        # A saved calibration and a given plan were those of the old snapshot.
        self._equip(self._chip.make_sampler(config), device, None)
        self.calibration = None
