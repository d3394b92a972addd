"""This module runs the calibration experiments for one plan."""

from __future__ import annotations

import concurrent.futures
import dataclasses

import cirq

from vqs_cirq.checkpoints.folder import open_checkpoint
from vqs_cirq.checkpoints.identity import Identity
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Calibration
from vqs_cirq.scheduler.estimation.gate_benchmark import measure_gates
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.samplers import described_sampler
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.readout import measure_readout
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigator import calibration_weight
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike

# A saved calibration is taken to serve a run of about twenty evaluations.
_WEIGHT = calibration_weight(20)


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
    them to placement, and `Sampled(calibration=...)` to mitigation and to the
    compilation against each coupler's measured gate.

    Args:
        sampler: Any `cirq.Sampler` that can run the plan.
        plan: What `compile` returned.
        shots: The size of the evaluations to come. Each experiment is sized to match.
        seed: Seeds the twirls.
        executor: As in `Sampled`.
        jobs: A folder for each job's counts. The same call then runs none of them again.

    Returns:
        A `Calibration`, with standard errors.

    >>> import vqs_cirq as vqs
    >>> plan = vqs.compile(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("Y0"), "weber")
    >>> found = vqs.calibrate(vqs.virtual_sampler("weber", seed=1), plan, shots=1e4, seed=1)
    >>> found.device
    'weber'
    """
    if not isinstance(plan, Plan) or not hasattr(sampler, "run_sweep"):
        raise VqsError("calibrate takes a cirq.Sampler, and then the Plan that compile returned.")
    shots = whole("shots", shots)
    seed = None if seed is None else whole("seed", seed, least=0)
    Sweeps(plan, named(automatic(plan.gate)), Rows()).check()
    with open_checkpoint(jobs) as checkpoint:
        arguments = {"plan": plan.fingerprint, "shots": shots, "seed": seed}
        checkpoint.claim(Identity("calibrate", described_sampler(sampler, None), arguments))
        dispatcher = Dispatcher(
            sampler,
            plan.limits,
            Retry(),
            executor,
            checkpoint.folder,
            one_qubit_gates=plan.one_qubit_gates,
        )
        found = _measured(dispatcher, plan, shots, seed)
        checkpoint.finish()
    return found


def _measured(dispatcher: Dispatcher, plan: Plan, shots: int, seed: int | None) -> Calibration:
    names, rows = automatic(plan.gate), Rows(is_batched=dispatcher.is_batched)
    readout = measure_readout(dispatcher, "calibration", plan.qubits, shots)
    errors = measure_gates(
        dispatcher, "calibration", plan.couplers, plan.gate, readout, shots, plan.backwards
    )
    couplers = {pair: both[0] for pair, both in errors.items()}
    phases = {pair: both[1] for pair, both in errors.items()}
    device = plan.device or "no device"
    found = Calibration(
        device, plan.gate, readout, couplers, plan.fingerprint, [], 0, phases, names
    )

    setting = CalibrationSetting(
        plan, "calibration-damping", shots, _WEIGHT, seed, found, [], rows, {}
    )
    earlier = tuple(m.calibrated(setting, dispatcher) for m in named(names - {Rescaling.name}))
    setting = dataclasses.replace(setting, earlier=earlier)
    damping = Rescaling().calibrated(setting, dispatcher).damping if plan.natives else []
    return dataclasses.replace(found, damping=damping, shots=sum(dispatcher.spent.values()))
