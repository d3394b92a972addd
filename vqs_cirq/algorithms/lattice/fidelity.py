"""The fidelity of a whole lattice's circuit: computed if a state vector holds it, else estimated.

The loss L = −log(fidelity) is a sum of local parts. Put the sites in one after another, and

    L = Σₖ [L(Wₖ and site k) − L(Wₖ)]

is exact if Wₖ holds all earlier sites. The estimate keeps only the nearest of them, as a numerical
linked-cluster expansion does (Rigol, Bryant and Singh, cond-mat/0611102). Equal windows are
simulated once. The same sum with smaller windows tells whether they were wide enough.
"""

from __future__ import annotations

import collections
import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.lattice.ansatz import Recipe
from vqs_cirq.algorithms.lattice.patches import windows_along_front
from vqs_cirq.algorithms.lattice.probes import judging_probe, loss_of_window
from vqs_cirq.algorithms.lattice.workbench import Workbench
from vqs_cirq.model.spin_lattice import SpinLattice

# The most sites whose state vector is computed. It takes 16 MB, and a few seconds.
MOST_SITES = 20
# The same where an estimate is in doubt. That takes a minute, and over a gigabyte.
_MOST_SITES_IN_DOUBT = 24
# The sites of a window, and of the smaller one that checks it. Judgements: the first is wider than
# a patch, so that it shows what a fit owes to the patches' own size.
_WINDOW_SITES = (18, 15)
# The factor by which the two sums may differ before the estimate is in doubt. It is the accuracy
# that the manual states.
_AGREEMENT = 2.0
# The loss below which no doubt matters. A judgement: fits end near it.
_NEGLIGIBLE_LOSS = 1e-6
# The windows in one piece of a checkpoint. A judgement: that is a few seconds.
_BATCH = 32


class Loss(NamedTuple):
    """The −log(fidelity) of a circuit, and whether wider windows might change it much."""

    value: float
    is_in_doubt: bool = False


def loss_of(lattice: SpinLattice, recipe: Recipe, bench: Workbench) -> Loss:
    """Return the loss of the lattice's circuit."""
    if lattice.sites > MOST_SITES:
        estimate = estimate_loss(lattice, recipe, bench)
        if not estimate.is_in_doubt or lattice.sites > _MOST_SITES_IN_DOUBT:
            return estimate
    compute = functools.partial(_compute_loss, lattice, recipe)
    return Loss(bench.recall(("loss", recipe.fingerprint), compute).item())


def estimate_loss(
    lattice: SpinLattice, recipe: Recipe, bench: Workbench, sizes: tuple[int, int] = _WINDOW_SITES
) -> Loss:
    """Return the loss by the wider of two sizes of window. If they disagree, it is the greater."""
    if not recipe.time:
        return Loss(0.0)
    wide, narrow = (_sum_over_windows(lattice, recipe, size, bench) for size in sizes)
    greater = max(abs(wide), abs(narrow))
    if greater < _NEGLIGIBLE_LOSS or _AGREEMENT * min(wide, narrow) >= greater:
        return Loss(max(wide, 0.0))
    return Loss(greater, is_in_doubt=True)


def _compute_loss(lattice: SpinLattice, recipe: Recipe) -> np.ndarray:
    # A probe of a gigabyte is not to stay in the cache.
    make_probe = judging_probe if lattice.sites <= MOST_SITES else judging_probe.__wrapped__
    probe = make_probe(lattice, recipe.time)
    return np.array([probe.loss(recipe.apply(lattice, probe.start))])


def _sum_over_windows(lattice: SpinLattice, recipe: Recipe, size: int, bench: Workbench) -> float:
    counts = collections.Counter[SpinLattice]()
    for window in windows_along_front(lattice.graph, size):
        counts[lattice.restricted_to(window)] += 1
        if len(window) > 1:
            counts[lattice.restricted_to(window[1:])] -= 1

    windows = [window for window, count in counts.items() if count]
    total = 0.0
    for first in range(0, len(windows), _BATCH):
        batch = windows[first : first + _BATCH]
        inputs = ("windows", recipe.fingerprint, [window.fingerprint for window in batch])
        losses = bench.recall(inputs, functools.partial(_losses_of, batch, recipe, bench))
        total += losses @ [counts[window] for window in batch]
    return float(total)


def _losses_of(windows: list[SpinLattice], recipe: Recipe, bench: Workbench) -> np.ndarray:
    calls = [functools.partial(loss_of_window, window, recipe) for window in windows]
    return np.array(bench.run_all(calls))
