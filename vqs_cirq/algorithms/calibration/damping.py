"""What the calibration of a plan has beyond a device's: a finer readout, and its damping.

The damping of a reading is the factor by which noise shrinks it. Rescaling learns it from circuits
of the plan's shapes whose answers are known, under the other automatic mitigations.
"""

from __future__ import annotations

import dataclasses
import datetime

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.hardware.calibration.values import ReadoutErrors
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.catalogue import automatic_mitigations, mitigations_named
from vqs_cirq.scheduler.mitigation.readout import ReadoutCorrection, measure_readout
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling
from vqs_cirq.scheduler.mitigator import calibration_weight

# The evaluations that a saved calibration is sized to serve. A judgement: those of a short run.
_EVALUATIONS_SERVED = 20


def add_damping(
    calibration: Calibration, plan: Plan, dispatcher: Dispatcher, *, shots: int, seed: int | None
) -> Calibration:
    """Add a readout that is as precise as evaluations of `shots` need, and the plan's damping."""
    spent_before = sum(dispatcher.spent.values())
    time = calibration.time or datetime.datetime.now(datetime.UTC)
    flips = measure_readout(dispatcher, "calibration", plan.qubits, shots)
    readout = {
        qubit: ReadoutErrors(zero.at(time), one.at(time)) for qubit, (zero, one) in flips.items()
    }
    calibration = dataclasses.replace(
        calibration,
        readout=readout,
        plan=plan.fingerprint,
        mitigation=automatic_mitigations(plan.gate),
    )

    setting = _setting(plan, shots, dispatcher.is_batched, seed=seed, saved=calibration)
    earlier = tuple(
        mitigation.run_calibration(setting, dispatcher) for mitigation in _before_rescaling(plan)
    )
    rescaling = Rescaling()
    if plan.natives:
        rescaling = rescaling.run_calibration(
            dataclasses.replace(setting, earlier=earlier), dispatcher
        )
    return dataclasses.replace(
        calibration,
        damping=rescaling.reported_damping(),
        leftover=rescaling.leftover,
        shots=calibration.shots + sum(dispatcher.spent.values()) - spent_before,
    )


def cost_of_damping(plan: Plan, *, shots: int, is_batched: bool) -> DryRun:
    """Return what `add_damping` would cost."""
    if not plan.natives:
        return DryRun({})
    setting = _setting(plan, shots, is_batched)
    readout = ReadoutCorrection().calibration_usage(setting)
    mitigated = dataclasses.replace(setting, earlier=_before_rescaling(plan))
    return DryRun({"readout": readout, "damping": Rescaling().calibration_usage(mitigated)})


def _before_rescaling(plan: Plan) -> tuple[Mitigation, ...]:
    return mitigations_named(automatic_mitigations(plan.gate) - {Rescaling.name})


def _setting(
    plan: Plan,
    shots: int,
    is_batched: bool,
    *,
    seed: int | None = None,
    saved: Calibration | None = None,
) -> CalibrationSetting:
    return CalibrationSetting(
        plan=plan,
        name="calibration-damping",
        shots=shots,
        weight=calibration_weight(_EVALUATIONS_SERVED),
        seed=seed,
        saved=saved,
        damping=[],
        rows=Rows(is_batched=is_batched),
        memory={},
    )
