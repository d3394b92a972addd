"""Calibrate a whole device, or the part of one that a plan uses."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import datetime
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Progress, Usage, no_progress
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.hardware.calibration.values import ReadoutErrors
from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.budget.simulation_time import MANY_SHOTS
from vqs_cirq.scheduler.calibration.running import run_survey
from vqs_cirq.scheduler.calibration.sequences import EXPERIMENTS
from vqs_cirq.scheduler.calibration.survey import FEWEST_REPETITIONS, Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.samplers import (
    described_sampler,
    takes_batches,
    warn_if_executor_unused,
)
from vqs_cirq.scheduler.jobs.sizes import check_jobs, check_shots
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.coherent.compensation import gate_survey
from vqs_cirq.scheduler.mitigation.readout import ReadoutCorrection, measure_readout
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigator import calibration_weight
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.tasks.checkpoint import open_checkpoint
from vqs_cirq.tasks.identity import Identity

# A saved calibration is taken to serve a run of about twenty evaluations.
_WEIGHT = calibration_weight(20)


def calibrate(
    sampler: cirq.Sampler,
    plan: Plan | DeviceLike | None = None,
    *,
    shots: float = 1_000_000,
    seed: int | None = None,
    experiments: str | Iterable[str] | None = None,
    executor: concurrent.futures.Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    dry_run: bool = False,
    device: DeviceLike | None = None,
    jobs: PathLike | None = None,
) -> Any:
    """Measure the errors of every qubit and coupler of a device, or of those that a plan uses.

    Sequences that amplify each error run on all parts at once, and a noise model is fitted to their
    counts by maximum likelihood. For a plan, the damping of each of its readings is measured too.
    `load_device(calibration=...)` feeds the result to placement, and `Sampled(calibration=...)` to
    mitigation.

    Args:
        sampler: Any `cirq.Sampler` that runs the device's circuits.
        plan: Whatever `load_device` accepts, or what `compile` returned.
        shots: For a device, the most that all experiments take together. For a plan, the size of
            the evaluations to come, which each experiment is sized to match.
        seed: Seeds the twirls of a plan's damping. A device's experiments have nothing random.
        experiments: Some of `"readout"`, `"over_rotation"`, `"pulse_error"`, `"t1"`, `"t2"`, `"zz"`
            and `"gates"`; those that they need are added. By default a device gets all, and a plan
            all but the two with waits.
        executor: As in `Sampled`.
        checkpoint: A folder for each job's counts. The same call then runs none of them again.
        progress: Called with the rounds and the fits that are done, and their total.
        dry_run: Whether to send nothing, and to return the cost.
        device: Another name for `plan`.
        jobs: Another name for `checkpoint`.

    Returns:
        A `Calibration`, whose values have standard errors and times; or else a `DryRun`.
        A value that is out of range, or whose counts the model does not describe, gets an
        `AnsatzWarning` and a line in `notes`.

    >>> import vqs_cirq as vqs
    >>> chip = vqs.load_device("rainbow")
    >>> sampler = vqs.virtual_sampler(chip, seed=1)
    >>> found = vqs.calibrate(sampler, chip, shots=1e5, experiments="readout")
    >>> len(found.readout), found.shots <= 1e5
    (23, True)
    """
    if not hasattr(sampler, "run_sweep") or (plan is None) == (device is None):
        raise VqsError("calibrate takes a cirq.Sampler, and then a device or a Plan.")
    given: Any = device if plan is None else plan
    source = given if isinstance(given, Plan) else load_device(given)
    shots = check_shots("shots", whole("shots", shots))
    seed = None if seed is None else whole("seed", seed, least=0)
    if checkpoint is not None and jobs is not None and Path(checkpoint) != Path(jobs):
        raise VqsError("jobs is another name for checkpoint, and they differ. Give only one.")
    warn_if_executor_unused(sampler, executor)
    names = _experiments(experiments)
    survey = _survey(source, names, shots, checks_ranges=True)
    if dry_run:
        return _cost(source, survey, shots, takes_batches(sampler))
    _check_size(sampler, survey, executor)
    with open_checkpoint(checkpoint or jobs) as kept:
        # Work that was begun without the range checks goes on so, to find the jobs it has paid for.
        checks_ranges = kept.verb is None or bool(kept.choice("range checks"))
        survey = _survey(source, names, shots, checks_ranges=checks_ranges)
        what = {"device": digest(repr(survey.chip))}
        what = {"plan": source.fingerprint} if isinstance(source, Plan) else what
        identity = Identity(
            verb="calibrate",
            backend=described_sampler(sampler, None),
            arguments=what | {"shots": shots, "seed": seed, "experiments": names},
            choices={"range checks": checks_ranges},
        )
        kept.claim(identity)
        dispatcher = Dispatcher(sampler, source.limits, Retry(), executor, kept.folder)
        dispatcher.one_qubit_gates = source.one_qubit_gates
        name = source.device or "no device" if isinstance(source, Plan) else source.name
        found = run_survey(name, survey, dispatcher, kept, progress or no_progress)
        if isinstance(source, Plan):
            found = _for_plan(found, source, dispatcher, shots, seed)
        kept.finish()
    return found


def _experiments(given: str | Iterable[str] | None) -> tuple[str, ...] | None:
    if given is None:
        return None
    listed = [given] if isinstance(given, str) else given
    if not (names := {choice("experiment", name, EXPERIMENTS) for name in listed}):
        raise VqsError(f"experiments is empty. Name some of {', '.join(EXPERIMENTS)}.")
    return tuple(sorted(names))


def _survey(
    source: Device | Plan, experiments: tuple[str, ...] | None, shots: int, *, checks_ranges: bool
) -> Survey:
    if isinstance(source, Plan):
        Sweeps(source, named(automatic(source.gate)), Rows()).check()
        survey = Survey.of(source, experiments or ("gates",), source.qubits, source.couplers)
        survey = survey.with_range_checks(may_wait=False) if checks_ranges else survey
        return survey.sized(survey.rows * gate_survey(source, source.couplers, shots).repetitions)
    survey = Survey.of(source, experiments or tuple(EXPERIMENTS), source.qubits, source.couplers)
    if shots < FEWEST_REPETITIONS * survey.rows:
        raise VqsError(
            f"These experiments need at least {FEWEST_REPETITIONS * survey.rows:,} shots on "
            f"{source.name}, and {shots:,} are allowed. Raise shots, or choose fewer experiments."
        )
    checked = survey.with_range_checks(may_wait=True)
    is_affordable = shots >= FEWEST_REPETITIONS * checked.rows
    return (checked if checks_ranges and is_affordable else survey).sized(shots)


def _check_size(
    sampler: cirq.Sampler, survey: Survey, executor: concurrent.futures.Executor | None
) -> None:
    """Refuse a survey that is past a limit, and tell of a long one before it begins."""
    check_jobs(survey.usage(is_batched=False).jobs)
    if isinstance(sampler, VirtualSampler) and survey.rows * survey.repetitions > MANY_SHOTS:
        jobs = (job for round_ in survey.rounds for job in round_.jobs(survey.repetitions))
        seconds = sum(
            sampler.seconds(j.circuit.freeze(), len(j.values), j.repetitions) for j in jobs
        )
        sampler.announce(seconds, first=0 if executor else seconds)


def _setting(
    plan: Plan, shots: int, seed: int | None, found: Calibration | None, is_batched: bool
) -> CalibrationSetting:
    name, rows = "calibration-damping", Rows(is_batched=is_batched)
    return CalibrationSetting(plan, name, shots, _WEIGHT, seed, found, [], rows, {})


def _for_plan(
    found: Calibration, plan: Plan, dispatcher: Dispatcher, shots: int, seed: int | None
) -> Calibration:
    """Add a readout that is as precise as the evaluations need, and the plan's damping."""
    before, names = sum(dispatcher.spent.values()), automatic(plan.gate)
    precise = measure_readout(dispatcher, "calibration", plan.qubits, shots)
    time = found.time or datetime.datetime.now(datetime.UTC)
    readout = {q: ReadoutErrors(*(own.at(time) for own in both)) for q, both in precise.items()}
    found = dataclasses.replace(found, readout=readout, plan=plan.fingerprint, mitigation=names)
    setting = _setting(plan, shots, seed, found, dispatcher.is_batched)
    earlier = tuple(m.calibrated(setting, dispatcher) for m in named(names - {Rescaling.name}))
    own = Rescaling()
    if plan.natives:
        own = own.calibrated(dataclasses.replace(setting, earlier=earlier), dispatcher)
    spent = found.shots + sum(dispatcher.spent.values()) - before
    return dataclasses.replace(
        found, damping=own.reported_damping(), leftover=own.leftover, shots=spent
    )


def _cost(source: Device | Plan, survey: Survey, shots: int, is_batched: bool) -> DryRun:
    parts = survey.usage_by_experiment(is_batched)
    if isinstance(source, Plan) and source.natives:
        setting = _setting(source, shots, None, None, is_batched)
        precise = ReadoutCorrection().calibration_usage(setting)
        parts["readout"] = precise.plus(parts.get("readout", Usage()))
        earlier = named(automatic(source.gate) - {Rescaling.name})
        setting = dataclasses.replace(setting, earlier=earlier)
        parts["damping"] = Rescaling().calibration_usage(setting)
    return DryRun(parts)
