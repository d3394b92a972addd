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
from vqs_cirq.scheduler.mitigation.base import Bench
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.readout import ReadoutCorrection, measure_readout
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike

# A round of the gate benchmark has about this many circuits, which share one evaluation's shots.
_GATE_CIRCUITS = 250
# Fewer would not resolve an error of 1%; beyond the most, the scatter between circuits rules.
_GATE_REPETITIONS = (200, 20_000)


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
    readout = measure_readout(dispatcher, "calibration", plan.qubits, shots)
    fewest, most = _GATE_REPETITIONS
    repetitions = min(max(shots // _GATE_CIRCUITS, fewest), most, plan.limits.repetitions)
    couplers = measure_gates(dispatcher, plan.couplers, plan.gate, readout, repetitions)
    others = named(automatic(plan.gate) - {ReadoutCorrection.name, Rescaling.name})
    earlier = (ReadoutCorrection(readout), *others)
    bench = Bench(plan, "calibration-damping", shots, seed, None, True, {}, earlier)
    damping = Rescaling().calibrated(bench, dispatcher).damping if plan.natives else []
    spent = sum(dispatcher.spent.values())
    device = plan.device or "no device"
    return Calibration(device, plan.gate, readout, couplers, plan.fingerprint, damping, spent)
