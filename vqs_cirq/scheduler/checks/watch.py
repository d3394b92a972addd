"""A run's sentinels show how far the chip has drifted, and so when to calibrate it again.

The last 1, 2, 4, … of them are pooled, so that both a jump and a slow drift show. That is the
window-limited likelihood-ratio test for a change of the mean (Willsky and Jones, 1976).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.scheduler.checks.probe import outdated
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, warn

# A new calibration may take this share of what is left of a budget. The steps need the rest.
_AFFORDABLE = 0.25
# A run looks hundreds of times, so a lower limit would calibrate a steady chip again by chance.
_SURE = 4.5
# What stands out by this many error bars goes into the readings' own.
_LIKELY = 2
# The sentinels further back say little of the chip as it is now.
_REMEMBERED = 64
# What shows within so many sentinels was there before the run began.
_FIRST = 4


@dataclasses.dataclass(frozen=True)
class Watch:
    """This works on the part of a session's state that is about drift."""

    state: SessionState
    dispatcher: Dispatcher

    def size(self, period: str) -> float:
        """Return the share by which the readings have likely moved since this period began."""
        is_watched = period == self.state.watched
        return likely_size(pooled(self.state.sentinels)) if is_watched else 0.0

    def sees_change(self, period: str, mitigator: Mitigator, deviation: Measured | None) -> bool:
        """Take in a measurement's sentinel, and tell whether the calibration is surely out."""
        state = self.state
        self._set_aside(mitigator.doubt)
        if deviation is None:
            return False
        earlier = state.sentinels[1 - _REMEMBERED :] if period == state.watched else []
        state.watched, state.sentinels = period, [*earlier, list(deviation)]
        if not is_sure(found := pooled(state.sentinels)):
            return False
        if mitigator.saved and mitigator.saved.damping and len(earlier) < _FIRST:
            change = f"known answers are off by {abs(found.value):.1%}"
            self._set_aside(outdated(mitigator.saved, change))
            return True
        if not state.largest_drift:
            warn(_drifted(abs(found.value), 0), AnsatzWarning)
        state.largest_drift = max(state.largest_drift, abs(found.value))
        # A chip that moves during its calibration would be calibrated again at every step.
        return bool(earlier)

    def affords(self, calibration: Usage) -> bool:
        """Tell whether a new calibration can be had now. Offline, it would come a trip too late."""
        dispatcher = self.dispatcher
        return (
            not dispatcher.is_offline
            and calibration.shots <= _AFFORDABLE * dispatcher.remaining
            and calibration.seconds <= _AFFORDABLE * dispatcher.remaining_seconds
        )

    def warnings(self) -> tuple[str, ...]:
        """Return what the result is to say of the saved calibration, and of the drift."""
        state = self.state
        moved = state.largest_drift and _drifted(state.largest_drift, state.recalibrations)
        return tuple(sentence for sentence in (state.outdated, moved) if sentence)

    def _set_aside(self, sentence: str) -> None:
        if sentence and not self.state.outdated:
            self.state.outdated = warn(sentence, InputWarning)


def pooled(deviations: Sequence[Sequence[float]]) -> Measured:
    """Return the mean of the last few deviations, for the window in which it stands out most."""
    if not deviations:
        return Measured(0.0, math.inf)
    values, errors = np.array(deviations)[::-1].T
    weights = np.cumsum(errors**-2)
    means = np.cumsum(values / errors**2) / weights
    windows = np.minimum(2 ** np.arange(len(values).bit_length() + 1), len(values)) - 1
    best = windows[np.argmax((means**2 * weights)[windows])]
    return Measured(float(means[best]), float(weights[best] ** -0.5))


def is_sure(drift: Measured) -> bool:
    """Tell whether the chip has surely moved."""
    return abs(drift.value) > _SURE * drift.error


def likely_size(drift: Measured) -> float:
    """Return the part of the drift that its own noise does not explain."""
    return math.sqrt(max(drift.value**2 - (_LIKELY * drift.error) ** 2, 0))


def _drifted(largest: float, calibrations: int) -> str:
    """Return the warning of a run in which the readings have moved by up to this share."""
    times = f"{calibrations} time{'s' * (calibrations > 1)}"
    again = f"It was calibrated again {times}, and the" if calibrations else "The"
    return (
        f"The device has drifted during the run: circuits with known answers moved by up to "
        f"{largest:.1%}. {again} error bars include what was left. Shorten the run, or set refresh."
    )
