"""Fit of T₁ and of the Hahn echo's T₂, where the echo does not quite undo the detuning.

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

# Standard errors from its value up to which the detuning is tried: the usual three, which hold
# 99.7% of a normal distribution.
_REACH = 3
# Trials of the detuning on each side of its value. A judgement: each costs a whole fit.
_MOST_STEPS = 12


def fit_lifetimes(records: Sequence[Record], names: list[str], prior: Fit) -> Fit:
    """Return `prior`, extended by the decay rates `names`."""
    echo = next((record for record in records if record.experiment == "t2"), None)
    if echo is None or not echo.pulse_ns or "detuning0" not in prior.names:
        return fit_records(records, names, prior)
    detuning, error = prior["detuning0"]
    steps = _count_steps(echo, error, over_rotation=prior["over_rotation0"].value)
    offsets = np.linspace(-_REACH, _REACH, 2 * steps + 1) if steps else np.zeros(1)
    # Each trial may move by half of the way to the next, or by a standard error if that is less.
    leeway = error * min(_REACH / max(2 * steps, 1), 1)
    fits = []
    for offset in offsets:
        # As a parameter apart, so that a wrong fringe cannot make the detuning seem precise.
        trial = Fit(
            names=["wait_detuning"],
            values=np.array([detuning + offset * error]),
            covariance=np.array([[leeway**2]]),
            gate=prior.gate,
        )
        fits.append(fit_records(records, names, prior.joined(trial)))
    return _average(fits, np.array([fit.chi_squared for fit in fits]) + offsets**2)


def _count_steps(echo: Record, detuning_error: float, *, over_rotation: float) -> int:
    """Count the trials on each side of the detuning: one for each radian of the longest wait."""
    shot_noise = echo.shots.max() ** -0.5
    shows_fringes = math.pi * abs(over_rotation) > shot_noise
    radians = _REACH * detuning_error * max(echo.waits_ns) / echo.pulse_ns
    if shows_fringes and radians > _REACH / 2:
        return min(int(radians), _MOST_STEPS)
    return 0


def _average(fits: Sequence[Fit], costs: np.ndarray) -> Fit:
    """Return the mean and the covariance of a mixture of fits with these χ²."""
    weights = np.exp((costs.min() - costs) / 2)
    weights /= weights.sum()
    values = np.array([fit.values for fit in fits])
    mean = weights @ values
    within = np.tensordot(weights, [fit.covariance for fit in fits], axes=1)
    between = (values - mean).T @ (weights[:, None] * (values - mean))
    likeliest = fits[int(costs.argmin())]
    return dataclasses.replace(likeliest, values=mean, covariance=within + between)
