"""Search of a calibration for parts that are broken, that stand out, or that have changed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.calibration.values import QUANTITIES, Measured, Values, name_part
from vqs_cirq.hardware.device import Part, touches
from vqs_cirq.support.display import rounded

# The size of each error at which a part counts as broken. A judgement: beyond these no mitigation
# gets a useful signal from it, and lower ones would drop poor parts that a small chip cannot do
# without.
_BROKEN = {"zero": 0.35, "one": 0.35, "error": 0.05, "over_rotation": 0.25, "pauli": 0.15}
# Standard errors at which a difference is significant. A whole chip has thousands of values, so
# chance alone puts several beyond three.
SIGMAS = 4.0
# An outlier is this many times as bad as the chip's median. A judgement: a lower factor names more
# parts.
_OUTLYING = 4
# Parts that a search for outliers needs. A judgement: fewer have no median to speak of.
_FEWEST_PARTS = 4
# The quantities of which a small value is bad.
_LIFETIMES = ("t1", "t2")


class Finding(NamedTuple):
    """A value that differs from its `reference`: the chip's median, or an earlier value."""

    part: Part
    quantity: str
    value: Measured
    reference: Measured

    def __str__(self) -> str:
        label = QUANTITIES[self.quantity].label
        reference = rounded(self.reference.value, 4)
        return f"{name_part(self.part)}: {label} {self.value}, against {reference}"


def broken(values: Values) -> dict[Part, str]:
    """Return the parts that are past use, and why. A broken qubit stands for its couplers."""
    reasons: dict[Part, str] = {}
    for name, limit in _BROKEN.items():
        for part, measured in values[name].items():
            if abs(measured.value) > limit and not touches(part, reasons):
                reasons[part] = f"{QUANTITIES[name].label} {measured}"
    return reasons


def outliers(values: Values) -> list[Finding]:
    """Return the values of working parts that are several times as bad as the chip's median."""
    dead = broken(values).keys()
    findings = []
    for name, column in values.items():
        working = {part: measured for part, measured in column.items() if not touches(part, dead)}
        if name == "chi" or len(working) < _FEWEST_PARTS:
            continue
        median = float(np.median([abs(measured.value) for measured in working.values()]))
        for part, measured in working.items():
            if _stands_out(name, measured, median):
                findings.append(Finding(part, name, measured, reference=Measured(median, 0.0)))
    return findings


def _stands_out(quantity: str, measured: Measured, median: float) -> bool:
    if quantity in _LIFETIMES:
        return _OUTLYING * measured.value < median
    return abs(measured.value) > max(_OUTLYING * median, median + SIGMAS * measured.error)


def changes(new: Values, old: Values, sigmas: float = SIGMAS) -> list[Finding]:
    """Return the values that differ by more than so many standard errors, the surest first."""
    comparisons = [
        Finding(part, name, measured, reference=old[name][part])
        for name, column in new.items()
        for part, measured in column.items()
        if part in old[name]
    ]
    significant = [change for change in comparisons if _z_score(change) > sigmas]
    return sorted(significant, key=_z_score, reverse=True)


def _z_score(change: Finding) -> float:
    now, error = change.value
    before, earlier_error = change.reference
    return abs(now - before) / max(math.hypot(error, earlier_error), 1e-12)
