"""A saved calibration is compared with a cheap probe of the chip, before a run relies on it."""

from __future__ import annotations

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import findings
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.scheduler.calibration.survey import Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher

# The probe takes this share of an evaluation's shots. More would show smaller changes.
_SHARE = 0.005


def probe_of(saved: Calibration, plan: Plan, shots: float) -> Survey:
    """Return the survey of the readout and the pulses of the plan's qubits that `saved` has."""
    experiment = "over_rotation" if saved.values("over_rotation") else "readout"
    qubits = saved.readout.keys() & set(plan.qubits)
    return Survey.of(plan, (experiment,), qubits).sized(_SHARE * shots)


def change_found(saved: Calibration, probe: Survey, dispatcher: Dispatcher, name: str) -> str:
    """Run the probe. Return the surest change since `saved` in words, or nothing."""
    changes = findings.changes(probe.values(dispatcher, f"{name}-probe"), saved.all_values)
    return str(changes[0]) if changes else ""


def outdated(saved: Calibration, change: str) -> str:
    """Return the sentence that tells why `saved` is set aside."""
    when = f"of {saved.time:%Y-%m-%d %H:%M %Z}" if saved.time else "with no date"
    return (
        f"The saved calibration {when} no longer fits the device ({change}), so the run measures "
        "its own. Calibrate again."
    )
