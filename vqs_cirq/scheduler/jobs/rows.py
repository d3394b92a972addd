"""This module decides how many rows of a sweep each circuit gets.

Setting up a row takes a processor as long as a few thousand shots. All rows of a sweep have equal
shots, so a circuit that needs more shots takes more rows.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vqs_cirq.hardware.runtime import FREE_ROWS, RuntimeModel

# The time for rows, over the time for their shots. Twirls in balanced blocks leave little scatter,
# and independent ones leave more.
_BALANCED_SHARE, _INDEPENDENT_SHARE = 0.55, 1.5
# In a batch every row is priced as the dearest is, and latency no longer hides the rows' time.
_BATCHED_SHARE = 0.35
# Further rows would cost loading time, and leave the scatter of the twirls hardly smaller.
_MOST_RANDOM_ROWS = 256
# An error bar needs the scatter of this many independent twirls.
_FEWEST_INDEPENDENT = 4
# Plain circuits take several rows each only to follow shots that differ by this factor or more,
# and only if they have this many.
_UNEVEN, _WORTH_SPLITTING, _UNEVEN_ROWS = 1.5, 100, 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rows:
    """This rule gives rows to evaluations, or to calibration points, which differ as twirls do.

    Attributes:
        is_batched: Whether the rows of all sweeps have equal shots, so that they make one batch.
    """

    is_calibration: bool = False
    is_batched: bool = False

    def for_calibration(self) -> Rows:
        """Return the same rule, for calibration points."""
        return dataclasses.replace(self, is_calibration=True)

    def block(self, balanced: int) -> int:
        """Return how many rows are twirled together, if that many can balance each other."""
        return balanced

    def of(self, shots: np.ndarray, runtime: RuntimeModel, block: int) -> np.ndarray:
        """Return each circuit's rows. A `block` of 0 means that none is random."""
        return self.random(shots, runtime, block) if block else self.plain(shots, runtime)

    def plain(self, shots: np.ndarray, runtime: RuntimeModel) -> np.ndarray:
        """Return the rows for circuits whose rows are all alike."""
        affordable = _BALANCED_SHARE * shots.mean() * runtime.shot / runtime.row
        return _following(shots, min(_uneven_rows(shots), max(affordable, 1)), 1)

    def random(self, shots: np.ndarray, runtime: RuntimeModel, block: int) -> np.ndarray:
        """Return the rows for circuits whose twirls balance in blocks of `block` rows."""
        balanced = _BATCHED_SHARE if self.is_batched else _BALANCED_SHARE
        share = balanced if block > 1 else _INDEPENDENT_SHARE
        wanted = share * shots.mean() * runtime.shot / runtime.row
        typical = np.clip(wanted, FREE_ROWS // len(shots), _MOST_RANDOM_ROWS)
        if self.is_calibration:
            return _following(shots, max(typical, 1), 1)
        if block == 1:
            return _following(shots, max(typical, _FEWEST_INDEPENDENT), _FEWEST_INDEPENDENT)
        # Less than a whole block is two independent twirls, for a circuit that matters little.
        rows = max(typical, 2) * shots / shots.mean()
        return np.maximum(block * np.round(rows / block + 0.1), 2).astype(int)


@dataclasses.dataclass(frozen=True)
class FixedRows(Rows):
    """Rows have about so many shots each, whatever they cost, and their twirls are independent."""

    shots_per_row: int

    def block(self, balanced: int) -> int:
        return 1

    def plain(self, shots: np.ndarray, runtime: RuntimeModel) -> np.ndarray:
        return _following(shots, _uneven_rows(shots), 1)

    def random(self, shots: np.ndarray, runtime: RuntimeModel, block: int) -> np.ndarray:
        fewest = 4 if self.is_calibration else 16
        typical = np.clip(shots.mean() / self.shots_per_row, fewest, _MOST_RANDOM_ROWS)
        return _following(shots, typical, fewest // 2)


def _uneven_rows(shots: np.ndarray) -> int:
    is_even = shots.max() < _UNEVEN * shots.min() or shots.mean() < _WORTH_SPLITTING
    return 1 if is_even else _UNEVEN_ROWS


def _following(shots: np.ndarray, typical: float, fewest: int) -> np.ndarray:
    return np.maximum(np.round(typical * shots / shots.mean()), fewest).astype(int)
