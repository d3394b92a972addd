"""A cheap probe of the chip, which checks a saved calibration before a run relies on it."""

from __future__ import annotations

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import findings
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.scheduler.calibration.survey import Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher


def design_probe(
    saved: Calibration, plan: Plan, shots: float, *, shot_share: float = 0.005
) -> Survey:
    """Return the survey of the readout and the pulses of the plan's qubits that `saved` has.

    Args:
        saved: The calibration to check.
        plan: The plan that is to rely on it.
        shots: The shots of one evaluation.
        shot_share: The probe's share of those. More would show smaller changes.
    """
    experiment = "over_rotation" if saved.values("over_rotation") else "readout"
    qubits = saved.readout.keys() & set(plan.qubits)
    return Survey.of(plan, (experiment,), qubits).fit_to_shots(shot_share * shots)


def find_change(saved: Calibration, probe: Survey, dispatcher: Dispatcher, name: str) -> str:
    """Run the probe. Return the most significant change since `saved` in words, if any."""
    measured = probe.values(dispatcher, f"{name}-probe")
    changes = findings.changes(measured, saved.all_values)
    return str(changes[0]) if changes else ""


def outdated_warning(saved: Calibration, change: str) -> str:
    """Return the sentence that tells why `saved` is set aside."""
    when = f"of {saved.time:%Y-%m-%d %H:%M %Z}" if saved.time else "with no date"
    return (
        f"The saved calibration {when} no longer fits the device ({change}), so the run measures "
        "its own. Calibrate again."
    )
