"""A run's watch keeps what its sentinels show, warns, and decides when to calibrate again."""

from __future__ import annotations

import dataclasses

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.scheduler.checks import drift
from vqs_cirq.scheduler.checks.probe import outdated
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, warn

# A new calibration may take this share of what is left of a budget. The steps need the rest.
_AFFORDABLE = 0.25


@dataclasses.dataclass(frozen=True)
class Watch:
    """This works on the part of a session's state that is about drift."""

    state: SessionState
    dispatcher: Dispatcher

    def size(self, period: str) -> float:
        """Return the share by which the readings have likely moved since this period began."""
        is_watched = period == self.state.watched
        return drift.likely_size(drift.pooled(self.state.sentinels)) if is_watched else 0.0

    def sees_change(self, period: str, mitigator: Mitigator, deviation: Measured | None) -> bool:
        """Take in a measurement's sentinel, and tell whether the calibration is surely out."""
        state = self.state
        self._set_aside(mitigator.doubt)
        if deviation is None:
            return False
        earlier = state.sentinels[1 - drift.REMEMBERED :] if period == state.watched else []
        state.watched, state.sentinels = period, [*earlier, list(deviation)]
        if not drift.is_sure(found := drift.pooled(state.sentinels)):
            return False
        if mitigator.saved and mitigator.saved.damping and len(earlier) < drift.FIRST:
            self._set_aside(
                outdated(mitigator.saved, f"known answers are off by {abs(found.value):.1%}")
            )
            return True
        if not state.largest_drift:
            warn(drift.sentence(abs(found.value), 0), AnsatzWarning)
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
        moved = state.largest_drift and drift.sentence(state.largest_drift, state.recalibrations)
        return tuple(sentence for sentence in (state.outdated, moved) if sentence)

    def _set_aside(self, sentence: str) -> None:
        if sentence and not self.state.outdated:
            self.state.outdated = warn(sentence, InputWarning)
