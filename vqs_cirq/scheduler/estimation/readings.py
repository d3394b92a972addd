"""A circuit's counts become the means of its readings here, with their spread."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.scheduler.jobs.job import Counts

# The shifts are a small correction and need no precision, so this many outcomes stand for all.
_COMMONEST = 1024
# The scatter of this many blocks of twirls is a good enough error bar by itself.
_ENOUGH_BLOCKS = 8


class Means(NamedTuple):
    """These are the means of the readings of one circuit.

    Attributes:
        spread: A matrix whose Gram matrix estimates the covariance of `values` over repeats.
        shifts: How `values` moves when each readout error moves by one standard error. The rows
            are the two errors of each of the shape's columns.
        divisors: What each value is still to be divided by.
        divisor_errors: Their standard errors, as shares of them.
        discarded: How many of the shots went unused.
        leftover: The error that mitigation leaves in each value, before it is divided.
        doubt: The error of each value whose divisor is only a guess, likewise, and with its sign.
    """

    values: np.ndarray
    spread: np.ndarray
    shifts: np.ndarray
    shots: int
    divisors: np.ndarray
    divisor_errors: np.ndarray
    discarded: int = 0
    leftover: np.ndarray | float = 0.0
    doubt: np.ndarray | float = 0.0

    def scaled(self, weight: float) -> Means:
        """Return these means times a number."""
        values, spread, shifts = weight * self.values, weight * self.spread, weight * self.shifts
        return self._replace(values=values, spread=spread, shifts=shifts)

    def plus(self, other: Means) -> Means:
        """Return the sum with means from other shots."""
        return self._replace(
            values=self.values + other.values,
            spread=np.vstack([self.spread, other.spread]),
            shifts=self.shifts + other.shifts,
            shots=self.shots + other.shots,
            discarded=self.discarded + other.discarded,
        )


class FactorTables(NamedTuple):
    """These are the distinct factors of a circuit's readings, each as a function of two bits.

    Attributes:
        bits: The two columns of the outcome that each factor reads.
        values: The axes are (factor, first bit, second bit).
        slopes: How `values` moves with a bit's readout errors, if it is corrected for them. The
            further axes, in front, are (which bit, which error).
        survival: By (column, bit), the chance that a shot is not discarded for a misread of it.
    """

    bits: np.ndarray
    values: np.ndarray
    slopes: np.ndarray | None = None
    survival: np.ndarray | None = None


class Averager:
    """This takes the counts of one circuit to its `Means`. A mitigation may replace `tables`."""

    def __init__(self, native: NativeCircuit) -> None:
        factors = list(dict.fromkeys(f for reading in native.readings for f in reading))
        number = {factor: k for k, factor in enumerate(factors)}
        length = max(map(len, native.readings))
        # Readings are padded with a last factor that is always 1.
        padded = [[number[f] for f in r] + [-1] * (length - len(r)) for r in native.readings]
        self._index = np.array(padded).T
        bits = np.array([(f.bits[0], f.bits[-1]) for f in factors] + [(0, 0)])
        tables = np.array([np.repeat(f.table, 4 // len(f.table)) for f in factors] + [[1] * 4])
        real = not np.imag(tables).any() and not native.weights.imag.any()
        self._weights = native.weights.real if real else native.weights
        self.tables = FactorTables(bits, (tables.real if real else tables).reshape(-1, 2, 2) + 0.0)
        self._columns = len(native.shape.columns)

    def __call__(self, counts: Counts, block: int) -> Means:
        """Average the counts. Each `block` rows have twirls of their own, or none if that is 0."""
        shots = int(counts.counts.sum())
        packed = np.packbits(counts.bits, axis=1)
        keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, outcome = np.unique(keys, return_index=True, return_inverse=True)
        bits, read = counts.bits[first].astype(np.intp), self.tables.bits
        place = (np.arange(len(read)), bits[:, read[:, 0]], bits[:, read[:, 1]])
        factors = self.tables.values[place]
        product = functools.reduce(np.multiply, (factors[:, index] for index in self._index))
        values = (product * self._weights).real

        tallies = counts.counts
        if self.tables.survival is not None:
            # Outcomes that are misread more often are discarded more often, and so count for more.
            survival = self.tables.survival[np.arange(self._columns), bits].prod(1)
            tallies = tallies / survival[outcome]
            tallies *= shots / tallies.sum()
        shares = np.bincount(outcome, tallies) / shots
        means = shares @ values
        spread = (values - means) * np.sqrt(shares / max(shots - 1, 1))[:, None]
        blocks = counts.rows // max(block, 1)
        if block and (count := int(blocks[-1]) + 1) > 1:
            table = np.zeros((count, len(bits)))
            np.add.at(table, (blocks, outcome), tallies * (count / shots))
            # Blocks may differ in size, where shots were discarded.
            scatter = table @ (values - means) / np.sqrt(count * (count - 1))
            spread = scatter if count >= _ENOUGH_BLOCKS else _with_excess(spread, scatter)
        shifts = self._shifts(factors, place, shares)
        return Means(means, spread, shifts, shots, np.ones(len(means)), np.zeros(len(means)))

    def _shifts(
        self, factors: np.ndarray, place: tuple[np.ndarray, ...], shares: np.ndarray
    ) -> np.ndarray:
        """Apply the product rule: each factor's slope, times its reading's other factors."""
        readings = len(self._weights)
        shifts = np.zeros((self._columns, 2, readings))
        if self.tables.slopes is None:
            return shifts.reshape(-1, readings)
        common = np.argsort(-shares, kind="stable")[:_COMMONEST]
        slopes = self.tables.slopes[:, :, place[0], place[1][common], place[2][common]]
        columns = factors[common][:, self._index]
        ones = np.ones_like(columns[:, :1])
        before = np.cumprod(np.concatenate([ones, columns[:, :-1]], axis=1), axis=1)
        after = np.cumprod(np.concatenate([ones, columns[:, :0:-1]], axis=1), axis=1)[:, ::-1]
        others = before * after * (shares[common] / shares[common].sum())[:, None, None]
        # s: the factor's bit; e: readout error; u: outcome; l: the factor's place; r: reading.
        moved = np.einsum("seulr,ulr->slre", slopes[..., self._index], others * self._weights).real
        targets = np.moveaxis(self.tables.bits[self._index], -1, 0)
        np.add.at(shifts.swapaxes(1, 2), (targets, np.arange(readings)), moved)
        return shifts.reshape(-1, readings)


def _with_excess(shot_spread: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Return the well-known shot noise, and what the scatter of a few twirls has beyond it."""
    excess = max(1 - (shot_spread**2).sum() / ((scatter**2).sum() + 1e-300), 0)
    return np.vstack([shot_spread, np.sqrt(excess) * scatter])
