"""How many rows of a sweep each circuit gets.

A row is one set of values for the sweep's symbols, such as one twirl of one circuit. Setting up a
row takes a processor as long as a few thousand shots. All rows of a sweep have equal shots, so a
circuit that needs more shots takes more rows.

The constants are judgements that trade processor time against the scatter between twirls, and
benchmarks/ablations.toml varies the main ones. They decide which jobs a run sends, so a checkpoint
finds its jobs only while they stay as they are.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vqs_cirq.hardware.runtime import FREE_ROWS, RuntimeModel

# The time spent on setting up rows, over the time spent on their shots. Twirls in balanced blocks
# leave little scatter, and so need few rows.
_BALANCED_SHARE = 0.55
# The same ratio for independent twirls, which leave more scatter.
_INDEPENDENT_SHARE = 1.5
# The same ratio for balanced twirls in a batch. There every row is priced as the dearest is, and
# latency no longer hides the rows' time.
_BATCHED_SHARE = 0.35
# The most rows of a typical twirled circuit. Further rows would cost loading time, and leave the
# scatter of the twirls hardly smaller.
_MOST_RANDOM_ROWS = 256
# The fewest independent twirls whose scatter gives an error bar.
_FEWEST_INDEPENDENT = 4
# The rows of a circuit that matters too little for a whole block. They are independent twirls.
_ROWS_BELOW_A_BLOCK = 2
# In blocks: added before rounding, so that 0.4 of a block is enough for a whole one.
_ROUNDING_UP = 0.1

# Circuits with no twirls take several rows each only if their shots differ by this factor or more,
_UNEVEN = 1.5
# and only if they have this many shots on average.
_WORTH_SPLITTING = 100
# The rows that a typical one of them then takes.
_UNEVEN_ROWS = 4

# Under `FixedRows`, the fewest rows of a typical twirled circuit: at a calibration point,
_FEWEST_FIXED_CALIBRATION_ROWS = 4
# and in an evaluation.
_FEWEST_FIXED_EVALUATION_ROWS = 16


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rows:
    """The rule that gives circuits their rows, by what a row costs in processor time.

    Attributes:
        is_calibration: Whether the circuits are calibration points. Those differ from each other as
            twirls do, so one row each may be enough.
        is_batched: Whether the rows of all sweeps have equal shots, so that they make one batch.
        twirls_through_echoes: Whether a row's twirl is undone only after an echo.
        is_billed: Whether each row is a job with a price of its own. Then circuits get the fewest.
    """

    is_calibration: bool = False
    is_batched: bool = False
    twirls_through_echoes: bool = True
    is_billed: bool = False

    def for_calibration(self) -> Rows:
        """Return the same rule, for calibration points."""
        return dataclasses.replace(self, is_calibration=True)

    def block(self, balanced: int) -> int:
        """Return how many rows are twirled together, if that many can balance each other."""
        return 1 if self.is_billed else balanced

    def of(self, shots: np.ndarray, runtime: RuntimeModel, block: int) -> np.ndarray:
        """Return each circuit's rows. A `block` of 0 means that none is random."""
        if self.is_billed:
            # A second twirl shows the scatter. Calibration points differ from each other anyway.
            fewest = _ROWS_BELOW_A_BLOCK if block and not self.is_calibration else 1
            return _proportional_rows(shots, typical=fewest, fewest=fewest)
        if block:
            return self.random(shots, runtime, block)
        return self.plain(shots, runtime)

    def plain(self, shots: np.ndarray, runtime: RuntimeModel) -> np.ndarray:
        """Return the rows for circuits whose rows are all alike."""
        affordable = _BALANCED_SHARE * shots.mean() * runtime.shot / runtime.row
        typical = min(_typical_plain_rows(shots), max(affordable, 1))
        return _proportional_rows(shots, typical, fewest=1)

    def random(self, shots: np.ndarray, runtime: RuntimeModel, block: int) -> np.ndarray:
        """Return the rows for circuits whose twirls balance in blocks of `block` rows."""
        if block == 1:
            share = _INDEPENDENT_SHARE
        elif self.is_batched:
            share = _BATCHED_SHARE
        else:
            share = _BALANCED_SHARE
        wanted = share * shots.mean() * runtime.shot / runtime.row
        typical = np.clip(wanted, FREE_ROWS // len(shots), _MOST_RANDOM_ROWS)
        if self.is_calibration:
            return _proportional_rows(shots, max(typical, 1), fewest=1)
        if block == 1:
            typical = max(typical, _FEWEST_INDEPENDENT)
            return _proportional_rows(shots, typical, fewest=_FEWEST_INDEPENDENT)
        rows = max(typical, _ROWS_BELOW_A_BLOCK) * shots / shots.mean()
        blocks = np.round(rows / block + _ROUNDING_UP)
        return np.maximum(block * blocks, _ROWS_BELOW_A_BLOCK).astype(int)


@dataclasses.dataclass(frozen=True)
class FixedRows(Rows):
    """The rule of about `shots_per_row` shots a row, at any cost, with independent twirls."""

    shots_per_row: int
    twirls_through_echoes: bool = dataclasses.field(default=False, kw_only=True)

    def block(self, balanced: int) -> int:
        return 1

    def plain(self, shots: np.ndarray, runtime: RuntimeModel) -> np.ndarray:
        return _proportional_rows(shots, _typical_plain_rows(shots), fewest=1)

    def random(self, shots: np.ndarray, runtime: RuntimeModel, block: int) -> np.ndarray:
        if self.is_calibration:
            fewest_typical = _FEWEST_FIXED_CALIBRATION_ROWS
        else:
            fewest_typical = _FEWEST_FIXED_EVALUATION_ROWS
        typical = np.clip(shots.mean() / self.shots_per_row, fewest_typical, _MOST_RANDOM_ROWS)
        return _proportional_rows(shots, typical, fewest=fewest_typical // 2)


def _typical_plain_rows(shots: np.ndarray) -> int:
    """Return the rows that a typical circuit needs, for rows to follow the circuits' shots."""
    is_even = shots.max() < _UNEVEN * shots.min() or shots.mean() < _WORTH_SPLITTING
    return 1 if is_even else _UNEVEN_ROWS


def _proportional_rows(shots: np.ndarray, typical: float, fewest: int) -> np.ndarray:
    """Return rows in proportion to `shots`, with `typical` rows for a circuit of average shots."""
    return np.maximum(np.round(typical * shots / shots.mean()), fewest).astype(int)
