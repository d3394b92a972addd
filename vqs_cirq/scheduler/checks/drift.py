"""The sentinels of a period show how far the chip has moved since it was calibrated.

The last 1, 2, 4, … of them are pooled, so that both a jump and a slow drift show. That is the
window-limited likelihood-ratio test for a change of the mean (Willsky and Jones, 1976).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.hardware.calibration.values import Measured

# A run looks hundreds of times, so a lower limit would calibrate a steady chip again by chance.
_SURE = 4.5
# What stands out by this many error bars goes into the readings' own.
_LIKELY = 2
# The sentinels further back say little of the chip as it is now.
REMEMBERED = 64
# What shows within so many sentinels was there before the run began.
FIRST = 4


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


def sentence(largest: float, calibrations: int) -> str:
    """Return the warning of a run in which the readings have moved by up to this share."""
    again = (
        f"It was calibrated again {calibrations} time{'s' * (calibrations > 1)}, and the"
        if calibrations
        else "The"
    )
    return (
        f"The device has drifted during the run: circuits with known answers moved by up to "
        f"{largest:.1%}. {again} error bars include what was left. Shorten the run, or set refresh."
    )
