"""An equation in angles tells which rotations to add, and which to drop.

Once the rotations that are there have been projected out, candidate k lowers the residual by
Vₖ²/Mₖₖ. That is its drop.

Growth by the McLachlan distance is the AVQDS of Yao et al., arXiv 2011.00622.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.backend.equation import Equation, as_array
from vqs_cirq.backend.regularised import exact_strength
from vqs_cirq.model.rotations import Axis

# A rotation on free qubits is preferred while it is worth at least this share of the best.
_DISJOINT_WORTH = 0.3
# A copy of a rotation has twice the regulariser's strength for its norm, and gains only by sharing
# that. A new direction has more than this many times it.
_NEW = 4


class Candidates(NamedTuple):
    """This is the candidates' own system with the rest projected out, and the drop by the rest.

    Attributes:
        strength: The regulariser's, which is in the matrix.
    """

    matrix: np.ndarray
    vector: np.ndarray
    dropped: float
    strength: float

    @classmethod
    def of(cls, system: Equation, old: int) -> Candidates:
        """Make them from a system whose candidates follow `old` parameters."""
        matrix = _regular(system)
        factor = scipy.linalg.cholesky(matrix[:old, :old], lower=True)
        columns = np.column_stack([matrix[:old, old:], system.vector[:old]])
        shadows = scipy.linalg.solve_triangular(factor, columns, lower=True)
        taken = shadows.T @ shadows
        rest = matrix[old:, old:] - taken[:-1, :-1], system.vector[old:] - taken[-1, :-1]
        return cls(*rest, taken[-1, -1], exact_strength(system.matrix))

    @property
    def drops(self) -> np.ndarray:
        """These are the falls of the residual by each candidate, were it the only one."""
        norms = self.matrix.diagonal()
        return np.where(norms > _NEW * self.strength, self.vector**2 / np.maximum(norms, 1e-300), 0)

    @property
    def pair_drops(self) -> np.ndarray:
        """These are the falls by each two candidates together, if each has a new direction."""
        norms = self.matrix.diagonal()
        ratios = self.matrix / np.maximum(norms, self.strength)[:, None]
        left = norms - ratios * self.matrix
        projections = self.vector - ratios * self.vector[:, None]
        is_new = np.minimum(left, norms[:, None]) > _NEW * self.strength
        further = projections**2 / np.maximum(left, self.strength)
        return np.where(is_new, self.drops[:, None] + further, 0)

    def after(self, taken: int) -> Candidates:
        """Return the system with this candidate projected out too."""
        column = self.matrix[:, taken] / self.matrix[taken, taken]
        return Candidates(
            self.matrix - np.outer(column, self.matrix[taken]),
            self.vector - column * self.vector[taken],
            self.dropped + self.drops[taken],
            self.strength,
        )


def _regular(system: Equation) -> np.ndarray:
    return as_array(system.matrix) + exact_strength(system.matrix) * np.eye(len(system.vector))


def greedy(
    candidates: Candidates,
    offered: Mapping[Axis, float],
    least_drop: Callable[[float], float],
    one_way: int,
) -> list[Axis]:
    """Pick the largest drop for its price again and again, on disjoint qubits if that loses little.

    Args:
        offered: The price of each candidate.
        least_drop: What a further rotation has to gain, from all that has been gained so far.
        one_way: So many of the first candidates can only turn forwards.
    """
    axes, prices = list(offered), np.array(list(offered.values()))
    picked: list[int] = []
    busy = 0
    while True:
        least = least_drop(candidates.dropped)
        worth = np.where(candidates.drops > least, candidates.drops / prices, 0)
        worth[picked] = 0
        worth[:one_way] *= candidates.vector[:one_way] > 0
        if worth.any():
            free = np.where([axis.support & busy for axis in axes], 0, worth)
            if free.max() < _DISJOINT_WORTH * worth.max():
                free, busy = worth, 0
            chosen = [_best(free)]
        elif not (chosen := _best_pair(candidates, prices, least, [*range(one_way), *picked])):
            return [axes[k] for k in picked]
        for best in chosen:
            picked.append(best)
            busy |= axes[best].support
            candidates = candidates.after(best)


def _best(worth: np.ndarray) -> int:
    """Return the best candidate. A tie by symmetry goes to the first, whatever the rounding."""
    return int(np.argmax(worth >= worth.max() * (1 - 1e-9)))


def _best_pair(
    candidates: Candidates, prices: np.ndarray, least: float, barred: list[int]
) -> list[int]:
    """Find two that help only together, as XX and YY do, which alone break a conserved number."""
    if np.isinf(least):
        return []
    drops = candidates.pair_drops
    drops[barred] = drops[:, barred] = 0
    worth = np.where(drops > 2 * least, drops / np.add.outer(prices, prices), 0)
    return list(divmod(_best(worth), len(prices))) if worth.any() else []


def removable(
    system: Equation, angles: np.ndarray, first: int, length: float, loss: float
) -> tuple[list[int], np.ndarray]:
    """Find parameters from `first` on that can go to 0, and the change of angles that does so.

    Together they move the state by at most `length`, to first order, and add at most `loss` to the
    residual.
    """
    inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(_regular(system)), np.eye(len(angles)))
    velocity, change = inverse @ system.vector, np.zeros(len(angles))
    dropped: list[int] = []
    room = length**2
    while True:
        stiffness = 1 / np.maximum(inverse.diagonal(), 1e-300)
        left = angles + change
        moves, losses = left**2 * stiffness, velocity**2 * stiffness
        is_spare = (moves <= room) & (losses <= loss)
        is_spare[[*range(first), *dropped]] = False
        if not is_spare.any():
            return dropped, change
        best = int(np.argmin(np.where(is_spare, moves, np.inf)))
        column = inverse[:, best] * stiffness[best]
        change, velocity = change - column * left[best], velocity - column * velocity[best]
        inverse = inverse - np.outer(column, inverse[best])
        room, loss = room - moves[best], loss - losses[best]
        dropped.append(best)
