"""Greedy selection of rotations from a pool, by their gain for their price.

ADAPT-VQE (Grimsley et al., arXiv 1812.11173) appends the rotation with the largest gradient, and
AVQDS (Yao et al., arXiv 2011.00622) the one that lowers McLachlan's distance most. The picker takes

    argmaxₖ gainₖ / priceₖ,

tells the method's `GainModel` of that choice, and repeats. Dividing by a price in two-qubit gates,
and trying pairs where no single rotation helps, are this package's additions.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from vqs_cirq.algorithms.growth.pool import Pool


class Gains(NamedTuple):
    """By how much each rotation, or each pair, would lower a method's cost.

    Attributes:
        values: The gains: a vector for single rotations, and a matrix for pairs.
        signals: The measured numbers that must differ from zero for a gain to be real, such as the
            gradients. They are None where the gains are exact.
        variances: Those of the signals.
        floor: A signal whose square is below this is none, even if no shot disagrees with it.
    """

    values: np.ndarray
    signals: np.ndarray | None = None
    variances: np.ndarray | float = 0.0
    floor: float = 0.0

    def significant(self, sigmas: float) -> np.ndarray:
        """Return the gains, with 0 where the signal is within so many standard errors of zero."""
        if self.signals is None:
            return self.values
        is_significant = self.signals**2 > sigmas**2 * self.variances + self.floor
        return np.where(is_significant, self.values, 0)


class GainModel(Protocol):
    """What a method of growth knows about the rotations of a pool."""

    def single_gains(self) -> Gains:
        """Return the gain of each rotation, were it the only one to be added."""
        ...

    def pair_gains(self) -> Gains:
        """Return the gain of each two rotations together."""
        ...

    def after(self, taken: int) -> GainModel:
        """Return the model once the rotation at this place has been added."""
        ...


class IndependentGains(NamedTuple):
    """The model of a method that knows only gradients, so that no choice changes another gain."""

    gains: Gains

    def single_gains(self) -> Gains:
        return self.gains

    def pair_gains(self) -> Gains:
        count = len(self.gains.values)
        return Gains(np.zeros((count, count)))

    def after(self, taken: int) -> IndependentGains:
        return self


@dataclasses.dataclass(frozen=True, kw_only=True)
class Picker:
    """The rules by which rotations are taken from a pool. A worth is a gain over a price.

    Attributes:
        most: The largest number of rotations to take.
        least_gain: What a rotation must gain: one number, one for each rotation, or a function of
            the model as it stands. A pair must gain the sum of what its two must.
        least_share: A rotation must be worth more than this share of the first that was taken.
        sigmas: By how many standard errors a measured signal must differ from zero.
        tries_pairs: Whether to look for two that help only together, where no single one does. XX
            and YY are such, since either alone breaks a conserved number.
        pair_sigmas: As `sigmas`, for a pair.
        excluded: A mask of the rotations that must not be taken. None is ever taken twice.
        one_for_each_flip: Whether to take only one of the rotations that flip the same qubits.
        disjoint_share: If given, a rotation on qubits that the current layer leaves free is
            preferred while it is worth this share of the best. That keeps the circuit shallow.
        tie: Worths within this share of the best are equal, and the first of them is taken. The
            default is far above rounding, which would otherwise decide a tie by symmetry.
    """

    most: float = math.inf
    least_gain: float | np.ndarray | Callable[[Any], float] = 0.0
    least_share: float = 0.0
    sigmas: float = 0.0
    tries_pairs: bool = False
    pair_sigmas: float = 0.0
    excluded: np.ndarray | None = None
    one_for_each_flip: bool = False
    disjoint_share: float | None = None
    tie: float = 1e-9

    def pick(self, pool: Pool, model: GainModel) -> list[int]:
        """Return the places in the pool of the rotations to append, in their order."""
        is_open = np.ones(len(pool), bool) if self.excluded is None else ~self.excluded
        picked: list[int] = []
        least_worth = 0.0
        busy_wires = 0
        while len(picked) < self.most:
            least_gains = self._least_gains(model, len(pool))
            gains = model.single_gains().significant(self.sigmas)
            worth = np.where(is_open & (gains > least_gains), gains / pool.prices, 0)
            if not picked:
                least_worth = self.least_share * worth.max(initial=0)

            if (worth > least_worth).any():
                worth, busy_wires = self._prefer_free_wires(pool, worth, busy_wires)
                chosen = [self._best(worth)]
            elif self.tries_pairs and len(picked) + 2 <= self.most:
                chosen = self._best_pair(pool, model, least_gains, is_open)
            else:
                chosen = []
            if not chosen:
                break

            for place in chosen:
                picked.append(place)
                busy_wires |= pool[place].support
                is_open[self._closed_by(pool, place)] = False
                model = model.after(place)
        return picked

    def _least_gains(self, model: GainModel, count: int) -> np.ndarray:
        least = self.least_gain(model) if callable(self.least_gain) else self.least_gain
        return np.broadcast_to(least, count)

    def _best(self, worth: np.ndarray) -> int:
        return int(np.argmax(worth >= worth.max() * (1 - self.tie)))

    def _prefer_free_wires(
        self, pool: Pool, worth: np.ndarray, busy_wires: int
    ) -> tuple[np.ndarray, int]:
        """Return the worths to choose by, and the busy wires: none, if a new layer begins."""
        if self.disjoint_share is None:
            return worth, busy_wires
        overlaps = [bool(axis.support & busy_wires) for axis in pool]
        worth_if_free = np.where(overlaps, 0, worth)
        if worth_if_free.max() < self.disjoint_share * worth.max():
            return worth, 0
        return worth_if_free, busy_wires

    def _best_pair(
        self, pool: Pool, model: GainModel, least_gains: np.ndarray, is_open: np.ndarray
    ) -> list[int]:
        """Return the places of the best pair, or nothing if no pair gains enough."""
        if np.isinf(least_gains).all():
            return []
        gains = model.pair_gains().significant(self.pair_sigmas)
        counts = np.outer(is_open, is_open) & (gains > np.add.outer(least_gains, least_gains))
        worth = np.where(counts, gains / np.add.outer(pool.prices, pool.prices), 0)
        return list(divmod(self._best(worth), len(pool))) if worth.any() else []

    def _closed_by(self, pool: Pool, taken: int) -> list[int]:
        """Return the places of the rotations that may not follow this one."""
        if not self.one_for_each_flip:
            return [taken]
        flips = pool[taken].strings[0].x
        return [k for k, axis in enumerate(pool) if axis.strings[0].x == flips]
