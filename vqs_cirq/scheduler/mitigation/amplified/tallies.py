"""From the counts of twirled rows to the means of parities, with their errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.scheduler.jobs.job import Counts

# Outcomes are turned into signs in chunks of about this many entries, which take 16 MiB.
_CHUNK_ENTRIES = 1 << 22


class Estimate(NamedTuple):
    """The means of some readings.

    Attributes:
        scatter: A matrix with a row for each block of twirls. Its Gram matrix is their covariance.
        shortfall: The variance by which that falls short of plain shot noise, as it can by chance.
    """

    values: np.ndarray
    scatter: np.ndarray
    shortfall: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        """The variance of each mean."""
        return (self.scatter**2).sum(axis=0) + self.shortfall

    def times(self, factors: np.ndarray) -> Estimate:
        """Return the estimate with each reading multiplied by its factor."""
        return Estimate(factors * self.values, factors * self.scatter, factors**2 * self.shortfall)


class Tally(NamedTuple):
    """The sum of each reading over the shots of independent blocks of rows.

    Attributes:
        sums: By (block, reading).
        shots: The number of shots in each block.
    """

    sums: np.ndarray
    shots: np.ndarray

    @classmethod
    def of(
        cls,
        counts: Counts,
        flips: np.ndarray,
        strings: np.ndarray,
        *,
        block: int,
        charges: Sequence[BitCharge] = (),
    ) -> Tally:
        """Add up the parities of a sweep.

        Args:
            counts: The sweep's counts.
            flips: Whether each bit came out inverted, by (row, column).
            strings: Whether each reading is a parity of each bit, by (reading, column).
            block: The number of consecutive rows that were twirled together.
            charges: Shots that break one of these are left out.
        """
        bits = counts.bits ^ flips[counts.rows]
        shots = counts.counts.astype(float)
        for charge in charges:
            shots *= charge.is_kept(bits)
        entries = np.arange(len(shots))
        by_block = scipy.sparse.csc_array(
            (shots, (counts.rows // block, entries)), shape=(len(flips) // block, len(shots))
        )
        odd = np.zeros((by_block.shape[0], len(strings)))
        chunk = max(_CHUNK_ENTRIES // max(strings.shape), 1)
        for start in range(0, len(shots), chunk):
            ones = bits[start : start + chunk].astype(np.float32) @ strings.T.astype(np.float32)
            odd += by_block[:, start : start + chunk] @ (ones.astype(np.int32) & 1)
        block_shots = by_block.sum(axis=1)
        return cls(block_shots[:, None] - 2 * odd, block_shots)

    @classmethod
    def added(cls, parts: Sequence[Tally]) -> Tally:
        """Return the tally whose blocks each hold one block of every part."""
        sums = np.sum([part.sums for part in parts], axis=0)
        return cls(sums, np.sum([part.shots for part in parts], axis=0))

    def estimate(self) -> Estimate:
        """Return the means. Blocks may differ in size, so each counts by its shots."""
        shots = max(self.shots.sum(), 1)
        blocks = len(self.shots)
        means = self.sums.sum(axis=0) / shots
        scatter = (self.sums - self.shots[:, None] * means) / shots
        scatter *= np.sqrt(blocks / max(blocks - 1, 1))
        # Even if all shots agree, the next might not: that one would move the mean by 2/shots.
        shot_noise = (1 - means**2) / shots + (2 / shots) ** 2
        shortfall = np.maximum(shot_noise - (scatter**2).sum(axis=0), 0)
        return Estimate(means, scatter, shortfall)
