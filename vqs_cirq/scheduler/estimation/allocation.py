"""This module decides how many shots each circuit gets."""

from __future__ import annotations

import numpy as np

from vqs_cirq.support.errors import VqsError

# This share is always spread evenly: last step's variances are only estimates, and θ moves.
_EVEN_SHARE = 0.15


def shares(variances: np.ndarray | None, count: int) -> np.ndarray:
    """Return Neyman's allocation: Σ vᵢ/nᵢ is least, for a given Σ nᵢ, when nᵢ follows √vᵢ."""
    even = np.ones(count) / max(count, 1)
    if variances is None or not variances.any():
        return even
    return _EVEN_SHARE * even + (1 - _EVEN_SHARE) * np.sqrt(variances) / np.sqrt(variances).sum()


def allocate(shots: float, weights: np.ndarray, fewest: int) -> np.ndarray:
    """Give `fewest` shots to each circuit, and share the rest by `weights`."""
    if shots < fewest * len(weights):
        raise VqsError(
            f"Too few shots for the plan: its {len(weights):,} circuits need at least "
            f"{fewest * len(weights):,} an evaluation, and {int(shots):,} are allowed. Raise "
            "shots, or the budget."
        )
    return fewest + (shots - fewest * len(weights)) * weights


def shots_for_error(target: float, variances: np.ndarray, weights: np.ndarray) -> float:
    """Return the total that brings the root of the loss down to `target`."""
    return float(np.ceil((variances / weights).sum() / target**2))
