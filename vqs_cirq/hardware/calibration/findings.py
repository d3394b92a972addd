"""This module finds the parts that are broken, that stand out, or that have changed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.calibration.values import QUANTITIES, Measured, Values, named
from vqs_cirq.hardware.device import Part, touches

# Beyond these no mitigation gets a useful signal from a part. Lower ones would drop poor parts
# that a small chip cannot do without.
_BROKEN = {"zero": 0.35, "one": 0.35, "error": 0.05, "over_rotation": 0.25, "pauli": 0.15}
# A whole chip has thousands of values, so chance alone puts several beyond three error bars.
SIGMAS = 4.0
# An outlier is this many times as bad as the chip's median. A lower factor names more parts.
_OUTLYING = 4
# Fewer parts have no median to speak of.
_FEWEST = 4
_LIFETIMES = ("t1", "t2")


class Finding(NamedTuple):
    """A finding is a value that differs from its `reference`: a median, or an earlier value."""

    part: Part
    quantity: str
    value: Measured
    reference: Measured

    def __str__(self) -> str:
        label = QUANTITIES[self.quantity].label
        return f"{named(self.part)}: {label} {self.value}, against {self.reference.value:.4g}"


def broken(values: Values) -> dict[Part, str]:
    """Return the parts that are past use, and why. A broken qubit stands for its couplers."""
    found: dict[Part, str] = {}
    for name, limit in _BROKEN.items():
        for part, measured in values[name].items():
            if abs(measured.value) > limit and not touches(part, found):
                found[part] = f"{QUANTITIES[name].label} {measured}"
    return found


def outliers(values: Values) -> list[Finding]:
    """Return the values of working parts that are several times as bad as the chip's median."""
    found, dead = [], broken(values).keys()
    for name, column in values.items():
        own = {part: measured for part, measured in column.items() if not touches(part, dead)}
        if name == "chi" or len(own) < _FEWEST:
            continue
        median = float(np.median([abs(measured.value) for measured in own.values()]))
        for part, (value, error) in own.items():
            if name in _LIFETIMES:
                stands_out = _OUTLYING * value < median
            else:
                stands_out = abs(value) > max(_OUTLYING * median, median + SIGMAS * error)
            if stands_out:
                found.append(Finding(part, name, own[part], Measured(median, 0.0)))
    return found


def changes(new: Values, old: Values, sigmas: float = SIGMAS) -> list[Finding]:
    """Return the values that differ by more than so many error bars, the surest first."""
    found = [
        Finding(part, name, measured, old[name][part])
        for name, column in new.items()
        for part, measured in column.items()
        if part in old[name]
    ]

    def score(change: Finding) -> float:
        (now, error), (before, earlier_error) = change.value, change.reference
        return abs(now - before) / max(math.hypot(error, earlier_error), 1e-12)

    return sorted((change for change in found if score(change) > sigmas), key=score, reverse=True)
