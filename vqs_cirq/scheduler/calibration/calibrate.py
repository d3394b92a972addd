"""The calibration experiments for one plan."""

from __future__ import annotations

import concurrent.futures
from pathlib import Path

import cirq

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Calibration
from vqs_cirq.scheduler.calibration.gate_benchmark import measure_gates
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher, Retry
from vqs_cirq.scheduler.jobs.store import JobStore
from vqs_cirq.scheduler.mitigation.catalogue import automatic
from vqs_cirq.scheduler.mitigation.known_answers import measure_damping
from vqs_cirq.scheduler.mitigation.readout import measure_readout, readout_repetitions
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike


def calibrate(
    sampler: cirq.Sampler,
    plan: Plan,
    *,
    shots: float = 1_000_000,
    seed: int | None = None,
    executor: concurrent.futures.Executor | None = None,
    jobs: PathLike | None = None,
) -> Calibration:
    """Measure the errors of the qubits and couplers that `plan` uses.

    The experiments give each qubit's readout errors, each coupler's Pauli error and coherent
    angles, and the damping of each of the plan's readings. `load_device(calibration=...)` feeds
    them to placement, and `Sampled(calibration=...)` to mitigation.

    Args:
        sampler: Any `cirq.Sampler` that can run the plan.
        plan: What `compile` returned.
        shots: The size of the evaluations to come. Each experiment is sized to match.
        seed: Seeds the twirls.
        executor: As in `Sampled`.
        jobs: A folder for each job's counts. A job that is already there is not run again.
    """
    if not isinstance(plan, Plan) or not hasattr(sampler, "run_sweep"):
        raise VqsError("calibrate takes a cirq.Sampler, and then the Plan that compile returned.")
    shots = whole("shots", shots)
    seed = None if seed is None else whole("seed", seed, least=0)
    dispatcher = Dispatcher(
        sampler, plan.limits, Retry(), executor, JobStore(Path(jobs)) if jobs else None
    )
    readout = measure_readout(dispatcher, "calibration", plan.qubits, readout_repetitions(shots))
    repetitions = min(max(shots // 250, 200), 20_000, plan.limits.repetitions)
    couplers = measure_gates(dispatcher, plan.couplers, plan.gate, readout, repetitions)
    sweeps = Sweeps(plan, automatic(plan.gate), readout)
    damping = measure_damping(dispatcher, "calibration-damping", plan, sweeps, shots, seed)
    spent = sum(dispatcher.spent.values())
    device = plan.device or "no device"
    return Calibration(device, plan.gate, readout, couplers, plan.fingerprint, damping, spent)
