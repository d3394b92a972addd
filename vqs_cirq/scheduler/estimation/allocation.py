"""Neyman allocation: how many shots each circuit gets.

If one shot of circuit i adds the variance vᵢ, then Σ vᵢ/nᵢ is least, for a given total Σ nᵢ, when
the shots nᵢ are in proportion to √vᵢ.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.support.errors import TooFewShotsError

# The share of the shots that is always spread evenly. A judgement: the last step's variances are
# only estimates, and θ moves. benchmarks/ablations.toml compares it with 0 and with 1.
_EVEN_SHARE = 0.15


def shares(variances: np.ndarray | None, count: int) -> np.ndarray:
    """Return the share of the shots for each of `count` circuits, equal if no variance is known."""
    even = np.ones(count) / max(count, 1)
    if variances is None or not variances.any():
        return even
    deviations = np.sqrt(variances)
    return _EVEN_SHARE * even + (1 - _EVEN_SHARE) * deviations / deviations.sum()


def allocate(shots: float, weights: np.ndarray, fewest: int) -> np.ndarray:
    """Give `fewest` shots to each circuit, and share the rest by `weights`."""
    reserved = fewest * len(weights)
    if shots < reserved:
        raise TooFewShotsError(
            f"Too few shots for the plan: its {len(weights):,} circuits need at least "
            f"{reserved:,} an evaluation, and {int(shots):,} are allowed. Raise "
            "shots, or the budget."
        )
    return fewest + (shots - reserved) * weights


def shots_for_error(target: float, variances: np.ndarray, weights: np.ndarray) -> float:
    """Return the total shots that bring √(Σ vᵢ/nᵢ) down to `target`, if shared by `weights`."""
    return float(np.ceil((variances / weights).sum() / target**2))
