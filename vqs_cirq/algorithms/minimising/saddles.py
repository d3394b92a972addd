"""Perturbed descent (Jin, Ge, Netrapalli, Kakade and Jordan, arXiv 1703.00887).

An optimiser takes a maximum or a saddle for a minimum, since ∇E = 0 there too. So the best point is
kicked at random, θ → θ + ξ, and the descent begins again from there.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.minimising.landscape import Landscape
from vqs_cirq.algorithms.minimising.optimiser import Optimiser

# A point counts as a minimum once this many descents from beside it have found nothing lower. A
# judgement, whose effect the ablations measure on the workload "minimum".
_FRUITLESS = 2
# Another point counts as lower by so many standard errors of the difference: the usual 95% level.
_SIGMAS = 2


def descend_past_saddles(
    optimiser: Optimiser, landscape: Landscape, start: np.ndarray
) -> OptimizeResult:
    """Descend, then perturb the best point and descend again, until that no longer helps."""

    def descend_and_measure(values: np.ndarray) -> OptimizeResult:
        descent = optimiser.descend(values)
        descent.fun, descent.error = landscape.energy(descent.x)
        return descent

    first = descend_and_measure(start)
    best = first
    random = np.random.default_rng(0)
    fruitless = 0
    while fruitless < _FRUITLESS and optimiser.has_steps_left and not optimiser.is_stopped:
        kick = optimiser.kicks(start, first) * random.normal(size=len(start))
        other = descend_and_measure(best.x + kick)
        noise = _SIGMAS * np.hypot(best.error, other.error)
        if other.fun < best.fun - noise - optimiser.resolution:
            best = other
            fruitless = 0
        else:
            fruitless += 1
    return best
