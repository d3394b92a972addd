"""Fit T₁ and T₂ where the echo does not quite undo the detuning.

An echo that turns too far by ε leaves fringes of the order of πε in the decay. A wait lasts
thousands of pulses, so the measured detuning may not tell their phase. The fit is then made for
each phase that the detuning allows, and those fits are averaged by their likelihood.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.hardware.calibration.likelihood import Fit, fit_records
from vqs_cirq.hardware.calibration.records import Record

# The detuning is tried up to so many standard errors from its value, and at most so often a side.
_REACH = 3
_MOST_STEPS = 12


def fit_lifetimes(records: Sequence[Record], names: list[str], known: Fit) -> Fit:
    """Return `known`, extended by the decay rates `names`."""
    echo = next((record for record in records if record.experiment == "t2"), None)
    if echo is None or not echo.pulse_ns or "detuning0" not in known.names:
        return fit_records(records, names, known)
    detuning, error = known["detuning0"]
    shows_fringes = math.pi * abs(known["over_rotation0"].value) > echo.shots.max() ** -0.5
    # A step is a radian of the longest wait's phase.
    radians = _REACH * error * max(echo.waits_ns) / echo.pulse_ns
    steps = min(int(radians), _MOST_STEPS) if shows_fringes and radians > _REACH / 2 else 0
    offsets = np.linspace(-_REACH, _REACH, 2 * steps + 1) if steps else np.zeros(1)
    variance = np.array([[(error * min(_REACH / max(2 * steps, 1), 1)) ** 2]])
    fits = []
    for offset in offsets:
        # As a parameter apart, so that a wrong fringe cannot make the detuning seem precise.
        waiting = Fit(
            ["wait_detuning"], np.array([detuning + offset * error]), variance, known.gate
        )
        fits.append(fit_records(records, names, known.joined(waiting)))
    return _average(fits, np.array([fit.chi_squared for fit in fits]) + offsets**2)


def _average(fits: Sequence[Fit], costs: np.ndarray) -> Fit:
    """Return the mean and the covariance of a mixture of fits with these χ²."""
    weights = np.exp((costs.min() - costs) / 2)
    weights /= weights.sum()
    values = np.array([fit.values for fit in fits])
    mean = weights @ values
    within = np.tensordot(weights, [fit.covariance for fit in fits], axes=1)
    between = (values - mean).T @ (weights[:, None] * (values - mean))
    return dataclasses.replace(fits[int(costs.argmin())], values=mean, covariance=within + between)
