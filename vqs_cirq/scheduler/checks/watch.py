"""Drift detection: how far the chip has moved during a run, and when to calibrate it again.

A *sentinel* is a circuit with known answers that runs beside each measurement. The last 1, 2, 4, …
sentinels are pooled, so that both a jump and a slow drift show. That is the window-limited
likelihood-ratio test for a change of the mean (Willsky and Jones, 1976).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.scheduler.checks.probe import outdated_warning
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.scheduler.state import SessionState
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, warn

# The standard errors beyond which a drift is sure. A judgement: a run looks hundreds of times, so
# a lower limit would calibrate a steady chip again by chance.
_SURE_SIGMAS = 4.5
# The standard errors beyond which a drift goes into the readings' error bars: the usual two.
_LIKELY_SIGMAS = 2


@dataclasses.dataclass(frozen=True)
class Watch:
    """A watch for drift, which keeps what it learns in a session's state.

    Attributes:
        affordable_share: The share of what is left of a budget that a new calibration may take.
            The steps need the rest.
        longest_window: The most sentinels that are pooled. Those further back say little of the
            chip as it is now.
        opening_sentinels: A drift that shows within so many sentinels was there before the run
            began, and so is the fault of a saved calibration.
    """

    state: SessionState
    dispatcher: Dispatcher
    affordable_share: float = 0.25
    longest_window: int = 64
    opening_sentinels: int = 4

    def size(self, period: str) -> float:
        """Return the share by which the readings have likely moved since this period began."""
        if period != self.state.watched:
            return 0.0
        return likely_size(pool_deviations(self.state.sentinels))

    def record_sentinel(
        self, period: str, mitigator: Mitigator, deviation: Measured | None
    ) -> bool:
        """Record a measurement's sentinel, and return whether the calibration is surely out."""
        state = self.state
        self._warn_of_outdated(mitigator.doubt)
        if deviation is None:
            return False
        earlier = state.sentinels[1 - self.longest_window :] if period == state.watched else []
        state.watched = period
        state.sentinels = [*earlier, list(deviation)]

        drift = pool_deviations(state.sentinels)
        if not is_sure(drift):
            return False
        size = abs(drift.value)
        saved = mitigator.saved
        if saved and saved.damping and len(earlier) < self.opening_sentinels:
            self._warn_of_outdated(outdated_warning(saved, f"known answers are off by {size:.1%}"))
            return True
        if not state.largest_drift:
            warn(_drift_warning(size, recalibrations=0), AnsatzWarning)
        state.largest_drift = max(state.largest_drift, size)
        # A chip that moves during its calibration would be calibrated again at every step.
        return bool(earlier)

    def affords(self, calibration: Usage) -> bool:
        """Return whether a new calibration can be had now. Offline, it would be a trip too late."""
        dispatcher = self.dispatcher
        return (
            not dispatcher.is_offline
            and calibration.shots <= self.affordable_share * dispatcher.remaining
            and calibration.seconds <= self.affordable_share * dispatcher.remaining_seconds
        )

    def warnings(self) -> tuple[str, ...]:
        """Return what the result is to say of the saved calibration, and of the drift."""
        state = self.state
        sentences = []
        if state.outdated:
            sentences.append(state.outdated)
        if state.largest_drift:
            sentences.append(_drift_warning(state.largest_drift, state.recalibrations))
        return tuple(sentences)

    def _warn_of_outdated(self, sentence: str) -> None:
        """Warn, once in a run, that the saved calibration is set aside."""
        if sentence and not self.state.outdated:
            self.state.outdated = warn(sentence, InputWarning)


def pool_deviations(deviations: Sequence[Sequence[float]]) -> Measured:
    """Return the inverse-variance mean of the last deviations, over its most significant window.

    Each deviation is a value and its standard error, and the newest comes last.
    """
    if not deviations:
        return Measured(0.0, math.inf)
    newest_first = np.array(deviations)[::-1]
    values, errors = newest_first.T
    # Entry k pools the newest k + 1 deviations.
    weights = np.cumsum(errors**-2)
    means = np.cumsum(values / errors**2) / weights
    squared_sigmas = means**2 * weights

    powers_of_two = 2 ** np.arange(len(values).bit_length() + 1)
    windows = np.minimum(powers_of_two, len(values)) - 1
    best = windows[np.argmax(squared_sigmas[windows])]
    return Measured(float(means[best]), float(weights[best] ** -0.5))


def is_sure(drift: Measured) -> bool:
    """Return whether the chip has surely moved."""
    return abs(drift.value) > _SURE_SIGMAS * drift.error


def likely_size(drift: Measured) -> float:
    """Return the part of the drift that its standard error does not explain."""
    explained = _LIKELY_SIGMAS * drift.error
    return math.sqrt(max(drift.value**2 - explained**2, 0))


def _drift_warning(largest: float, recalibrations: int) -> str:
    """Return the warning of a run in which the readings have moved by up to this share."""
    if recalibrations:
        times = "times" if recalibrations > 1 else "time"
        opening = f"It was calibrated again {recalibrations} {times}, and the"
    else:
        opening = "The"
    return (
        "The device has drifted during the run: circuits with known answers moved by up to "
        f"{largest:.1%}. {opening} error bars include what was left. Shorten the run, or set "
        "refresh."
    )
