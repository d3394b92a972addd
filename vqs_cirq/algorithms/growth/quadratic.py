"""What adding or removing a rotation does to a quadratic cost θ̇ᵀMθ̇ − 2Vᵀθ̇.

Once the rotations of the circuit have been projected out of M and V (a Schur complement),
candidate k lowers the cost by Vₖ²/Mₖₖ. That is its drop. With McLachlan's distance for the cost,
this is the criterion of AVQDS (Yao et al., arXiv 2011.00622). The energy to second order and the
misfit of a density matrix have the same form. All systems are in angles.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.algorithms.growth.picker import Gains
from vqs_cirq.backend.equation import Equation, as_array
from vqs_cirq.backend.regularised import exact_strength

# The least norm of a new direction, in strengths of the regulariser. A mere copy of a rotation has
# the norm 2, and gains only by sharing the regulariser's penalty; this is twice that.
_NEW = 4
# Stands in for 0 in a divisor. It is near the smallest float.
_TINY = 1e-300


class Candidates(NamedTuple):
    """The `GainModel` of exact gains: the candidates' M and V, with the circuit projected out.

    Attributes:
        dropped: The fall of the cost by all the rotations that have been projected out.
        strength: That of the regulariser, which is in the matrix.
        one_way: So many of the first candidates can only turn forwards, and join no pair.
    """

    matrix: np.ndarray
    vector: np.ndarray
    dropped: float
    strength: float
    one_way: int = 0

    @classmethod
    def of(cls, system: Equation, old: int, one_way: int = 0) -> Candidates:
        """Return the candidates of a system, in which they follow `old` parameters."""
        matrix = _regularised_matrix(system)
        factor = scipy.linalg.cholesky(matrix[:old, :old], lower=True)
        couplings = np.column_stack([matrix[:old, old:], system.vector[:old]])
        whitened = scipy.linalg.solve_triangular(factor, couplings, lower=True)
        explained = whitened.T @ whitened
        return cls(
            matrix=matrix[old:, old:] - explained[:-1, :-1],
            vector=system.vector[old:] - explained[-1, :-1],
            dropped=explained[-1, -1],
            strength=exact_strength(system.matrix),
            one_way=one_way,
        )

    @property
    def drops(self) -> np.ndarray:
        """The fall of the cost by each candidate, were it the only one."""
        norms = self.matrix.diagonal()
        return np.where(norms > _NEW * self.strength, self.vector**2 / np.maximum(norms, _TINY), 0)

    @property
    def pair_drops(self) -> np.ndarray:
        """The fall by each two candidates together, if each has a new direction."""
        norms = self.matrix.diagonal()
        ratios = self.matrix / np.maximum(norms, self.strength)[:, None]
        # Entry (j, k) is that of candidate k, once j has been projected out.
        norms_left = norms - ratios * self.matrix
        projections = self.vector - ratios * self.vector[:, None]
        is_new = np.minimum(norms_left, norms[:, None]) > _NEW * self.strength
        second_drops = projections**2 / np.maximum(norms_left, self.strength)
        return np.where(is_new, self.drops[:, None] + second_drops, 0)

    def single_gains(self) -> Gains:
        """Return the drops, but for those that need a one-way rotation to turn backwards."""
        drops = self.drops
        turns_backwards = np.flatnonzero(self.vector[: self.one_way] <= 0)
        drops[turns_backwards] = 0
        return Gains(drops)

    def pair_gains(self) -> Gains:
        """Return the drops of the pairs that have no one-way rotation."""
        drops = self.pair_drops
        drops[: self.one_way] = 0
        drops[:, : self.one_way] = 0
        return Gains(drops)

    def after(self, taken: int) -> Candidates:
        """Return the system with this candidate projected out too."""
        column = self.matrix[:, taken] / self.matrix[taken, taken]
        return self._replace(
            matrix=self.matrix - np.outer(column, self.matrix[taken]),
            vector=self.vector - column * self.vector[taken],
            dropped=self.dropped + self.drops[taken],
        )


def _regularised_matrix(system: Equation) -> np.ndarray:
    return as_array(system.matrix) + exact_strength(system.matrix) * np.eye(len(system.vector))


def find_removable(
    system: Equation, angles: np.ndarray, first: int, length: float, loss: float
) -> tuple[list[int], np.ndarray]:
    """Return the parameters that can go to 0, and the change of all angles that takes them there.

    Args:
        system: M and V at `angles`.
        angles: Those of all the parameters.
        first: The parameters before this one must stay.
        length: How far all removals together may move the state, to first order.
        loss: How much all removals together may add to the residual.
    """
    factor = scipy.linalg.cho_factor(_regularised_matrix(system))
    inverse = scipy.linalg.cho_solve(factor, np.eye(len(angles)))
    velocity = inverse @ system.vector
    change = np.zeros(len(angles))
    removed: list[int] = []
    squared_length = length**2
    while True:
        stiffness = 1 / np.maximum(inverse.diagonal(), _TINY)
        left = angles + change
        squared_moves = left**2 * stiffness
        losses = velocity**2 * stiffness
        is_spare = (squared_moves <= squared_length) & (losses <= loss)
        is_spare[:first] = False
        is_spare[removed] = False
        if not is_spare.any():
            return removed, change

        best = int(np.argmin(np.where(is_spare, squared_moves, np.inf)))
        column = inverse[:, best] * stiffness[best]
        change = change - column * left[best]
        velocity = velocity - column * velocity[best]
        inverse = inverse - np.outer(column, inverse[best])
        squared_length -= squared_moves[best]
        loss -= losses[best]
        removed.append(best)
