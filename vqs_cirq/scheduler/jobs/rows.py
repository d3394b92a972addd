"""How many rows of a sweep each circuit gets.

Setting up a row takes a processor as long as a few thousand shots. All rows of a sweep have equal
shots, so a circuit that needs more shots takes more rows.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.hardware.tariff import FREE_ROWS, Tariff

# The time for rows, over the time for their shots. Twirls in balanced blocks leave little scatter,
# and independent ones leave more.
_BALANCED_SHARE, _INDEPENDENT_SHARE = 0.55, 1.5
_MOST_RANDOM_ROWS = 256
# An error bar needs the scatter of this many independent twirls.
_FEWEST_INDEPENDENT = 4
# Plain circuits take several rows each only to follow shots that differ by this factor or more,
# and only if they have this many.
_UNEVEN, _WORTH_SPLITTING, _UNEVEN_ROWS = 1.5, 100, 4


class Rows:
    """For evaluations; or for calibration points, which already differ as twirls do."""

    def __init__(self, is_calibration: bool = False) -> None:
        self.is_calibration = is_calibration

    def for_calibration(self) -> Rows:
        """The same rule, for calibration points."""
        return type(self)(True)

    def block(self, balanced: int) -> int:
        """How many rows are twirled together, if that many can balance each other."""
        return balanced

    def plain(self, shots: np.ndarray, tariff: Tariff) -> np.ndarray:
        """For circuits whose rows are all alike."""
        affordable = _BALANCED_SHARE * shots.mean() * tariff.shot / tariff.row
        return _following(shots, min(_uneven_rows(shots), max(affordable, 1)), 1)

    def random(self, shots: np.ndarray, tariff: Tariff, block: int) -> np.ndarray:
        """For circuits with twirls, which balance each other in blocks of `block` rows."""
        share = _BALANCED_SHARE if block > 1 else _INDEPENDENT_SHARE
        wanted = share * shots.mean() * tariff.shot / tariff.row
        typical = np.clip(wanted, FREE_ROWS // len(shots), _MOST_RANDOM_ROWS)
        if self.is_calibration:
            return _following(shots, max(typical, 1), 1)
        if block == 1:
            return _following(shots, max(typical, _FEWEST_INDEPENDENT), _FEWEST_INDEPENDENT)
        # Less than a whole block is two independent twirls, for a circuit that matters little.
        rows = max(typical, 2) * shots / shots.mean()
        return np.maximum(block * np.round(rows / block + 0.1), 2).astype(int)


class FirstRows(Rows):
    """The rule of release 1, which a run that it began keeps, so that its stored jobs still fit."""

    _SHOTS_FOR_A_ROW = 400

    def block(self, balanced: int) -> int:
        return 1

    def plain(self, shots: np.ndarray, tariff: Tariff) -> np.ndarray:
        return _following(shots, _uneven_rows(shots), 1)

    def random(self, shots: np.ndarray, tariff: Tariff, block: int) -> np.ndarray:
        fewest = 4 if self.is_calibration else 16
        typical = np.clip(shots.mean() / self._SHOTS_FOR_A_ROW, fewest, _MOST_RANDOM_ROWS)
        return _following(shots, typical, fewest // 2)


def _uneven_rows(shots: np.ndarray) -> int:
    is_even = shots.max() < _UNEVEN * shots.min() or shots.mean() < _WORTH_SPLITTING
    return 1 if is_even else _UNEVEN_ROWS


def _following(shots: np.ndarray, typical: float, fewest: int) -> np.ndarray:
    return np.maximum(np.round(typical * shots / shots.mean()), fewest).astype(int)
