"""These functions leave a maximum or a saddle, which an optimiser takes for a minimum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

# A point counts as a minimum once this many descents from beside it have found nothing lower.
_FRUITLESS = 2


def past_saddles(
    descend: Callable[[np.ndarray], OptimizeResult | None],
    first: OptimizeResult,
    kicks: np.ndarray,
    resolution: float,
) -> OptimizeResult:
    """Perturb the best point at random and descend again, until that no longer helps.

    This is the perturbed descent of Jin, Ge, Netrapalli, Kakade and Jordan, arXiv 1703.00887.

    Args:
        descend: Gives `x`, `fun` and its `error` from a point, or None if no steps are left.
        first: What the first descent found.
        kicks: The size of the perturbation of each parameter.
        resolution: The least fall of the energy that counts.
    """
    random, best, fruitless = np.random.default_rng(0), first, 0
    while fruitless < _FRUITLESS:
        other = descend(best.x + kicks * random.normal(size=len(kicks)))
        if other is None:
            break
        if other.fun < best.fun - 2 * np.hypot(best.error, other.error) - resolution:
            best, fruitless = other, 0
        else:
            fruitless += 1
    return best
