"""The minimiser that `minimize_energy` and both searches for a ground state share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.minimising.by_scipy import SciPyOptimiser
from vqs_cirq.algorithms.minimising.landscape import Landscape
from vqs_cirq.algorithms.minimising.natural import NATURAL, NaturalGradient
from vqs_cirq.algorithms.minimising.optimiser import Optimiser, Watcher
from vqs_cirq.algorithms.minimising.saddles import descend_past_saddles
from vqs_cirq.backend.protocol import Progress, no_progress


def minimise(
    landscape: Landscape,
    start: np.ndarray,
    *,
    method: str,
    options: Mapping[str, Any],
    leaves_saddles: bool = False,
    progress: Progress = no_progress,
    watcher: Watcher | None = None,
) -> OptimizeResult:
    """Descend from `start` to a point where the gradient vanishes. It can be a local minimum.

    Args:
        landscape: The function to minimise.
        start: The first parameter values.
        method: `NATURAL`, or the name of a method of `scipy.optimize.minimize` in lower case.
        options: SciPy's, with energies in the landscape's unit. The natural gradient reads
            `maxiter` alone.
        leaves_saddles: Whether to perturb the end and descend again, until that no longer helps.
            The result then has the energy in `fun`, and its standard error in `error`. A search
            that grows its circuit does without, since its next round leaves a saddle anyway.
        progress: Called with the steps that are done, and the most that there may be.
        watcher: Called after each step, and may stop the search.

    Returns:
        The parameter values in `x`, and whether the gradient vanishes there in `success`.
    """
    optimiser: Optimiser
    if method == NATURAL:
        optimiser = NaturalGradient(landscape, options, progress, watcher)
    else:
        optimiser = SciPyOptimiser(method, landscape, options, progress, watcher)
    if leaves_saddles:
        return optimiser.finish(descend_past_saddles(optimiser, landscape, start))
    return optimiser.finish(optimiser.descend(start))
