"""The verb `calibrate`: the errors of a whole device, or of the part that a plan uses."""

from __future__ import annotations

import concurrent.futures
from collections.abc import Iterable
from typing import TypedDict, Unpack

import cirq

from vqs_cirq.algorithms.calibration import layers
from vqs_cirq.algorithms.calibration.task import Calibrating
from vqs_cirq.backend.protocol import Progress
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.scheduler.calibration.sequences import EXPERIMENTS
from vqs_cirq.scheduler.jobs.sizes import check_shots
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


class CalibrationControls(TypedDict, total=False):
    """The controls of `calibrate`, for a type checker. It has no state to show to a callback."""

    checkpoint: PathLike | None
    jobs: PathLike | None
    progress: Progress | None
    executor: concurrent.futures.Executor | None
    dry_run: bool


@verb(without=("callback",), aliases={"jobs": "checkpoint"})
def calibrate(
    sampler: cirq.Sampler,
    plan: Plan | DeviceLike | None = None,
    *,
    shots: float = 1_000_000,
    seed: int | None = None,
    experiments: str | Iterable[str] | None = None,
    device: DeviceLike | None = None,
    **controls: Unpack[CalibrationControls],
) -> Task[Calibration]:
    """Measure the errors of every qubit and coupler of a device, or of those that a plan uses.

    Sequences that amplify each error run on all parts at once, and a noise model is fitted to their
    counts by maximum likelihood. For a plan, the damping of each of its readings is measured too.
    `load_device(calibration=...)` feeds the result to placement, and `Sampled(calibration=...)` to
    mitigation.

    Args:
        sampler: Any `cirq.Sampler` that runs the device's circuits.
        plan: Whatever `load_device` accepts, or what `compile` returned: the plan of an equation of
            motion, or that of a state, whose calibration then serves `measure`.
        shots: For a device, the most that all experiments take together. For a plan, the size of
            the evaluations to come, which each experiment is sized to match.
        seed: Seeds the twirls of `"layers"` and of a plan's damping. Nothing else is random.
        experiments: Some of `"readout"`, `"over_rotation"`, `"pulse_error"`, `"t1"`, `"t2"`, `"zz"`
            and `"gates"`; those that they need are added. By default a device gets all, and a plan
            all but the two with waits. `"layers"` runs only if it is named: it learns the Pauli
            noise of each layer of gates, for `mitigation="amplification"`.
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
    >>> calibration = vqs.calibrate(sampler, chip, shots=1e5, experiments="readout")
    >>> len(calibration.readout), calibration.shots <= 1e5
    (23, True)
    """
    source = device if plan is None else plan
    has_both = plan is not None and device is not None
    if not hasattr(sampler, "run_sweep") or source is None or has_both:
        raise VqsError("calibrate takes a cirq.Sampler, and then a device or a Plan.")
    return Calibrating(
        sampler=sampler,
        source=source if isinstance(source, Plan) else load_device(source),
        shots=check_shots("shots", whole("shots", shots)),
        seed=None if seed is None else whole("seed", seed, least=0),
        experiments=None if experiments is None else _check_experiments(experiments),
    )


def _check_experiments(experiments: str | Iterable[str]) -> tuple[str, ...]:
    listed = [experiments] if isinstance(experiments, str) else experiments
    valid = [*EXPERIMENTS, layers.NAME]
    names = {choice("experiment", name, valid) for name in listed}
    if not names:
        raise VqsError(f"experiments is empty. Name some of {', '.join(valid)}.")
    return tuple(sorted(names))
