"""From a circuit's counts to the means of its readings, with their covariance.

A *reading* is a function of a shot's bits whose mean is wanted, such as a Pauli string. It is a
weight times a product of *factors*, each of which depends on one bit or on two.
"""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.scheduler.estimation.hidden_misreads import undo_hidden_misreads
from vqs_cirq.scheduler.jobs.job import Counts

# The number of outcomes, the commonest, that stand for all in the shifts by readout errors.
# A judgement: the shifts are a small correction and need no precision.
_COMMONEST = 1024
# The number of blocks of twirls whose scatter is a good enough error bar by itself. A judgement:
# that error bar is uncertain by about a quarter. benchmarks/ablations.toml tries never trusting it.
_ENOUGH_BLOCKS = 8


class Amplified(NamedTuple):
    """A circuit's readings at several gains of the noise, and the curves fitted through them.

    Attributes:
        means: The `Means` at each of the `gains`, corrected for the readout.
        curves: The fits at the `curve_gains`, by (point, reading).
    """

    gains: np.ndarray
    means: list[Any]
    curve_gains: np.ndarray
    curves: np.ndarray


class Means(NamedTuple):
    """The means of the readings of one circuit, and all that is known of their errors.

    Attributes:
        spread: A matrix whose Gram matrix estimates the covariance of `values` over repeats.
        shifts: How `values` moves when each readout error moves by one standard error. The rows
            are the two errors of each of the shape's columns.
        divisors: What each value is still to be divided by.
        divisor_errors: Their standard errors, as shares of them.
        discarded: How many of the shots went unused.
        leftover: The error that mitigation leaves in each value, before it is divided.
        doubt: The error of each value that is only a guess, likewise, and with its sign.
        advice: What would make those values more than a guess, if that is known.
        caution: Why all the errors may be too small, if they may.
        unmitigated: The means of all shots of the circuit as it stands, with no correction.
        amplified: What the values were extrapolated from, if they were.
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
    advice: str = ""
    caution: str = ""
    unmitigated: np.ndarray = np.zeros(0)
    amplified: Amplified | None = None

    @classmethod
    def of(cls, *, values: np.ndarray, **known: Any) -> Means:
        """Return means with the `known` fields, and with no shifts and no divisors unless given."""
        count = len(values)
        plain: dict[str, Any] = {
            "shifts": np.zeros((0, count)),
            "divisors": np.ones(count),
            "divisor_errors": np.zeros(count),
        }
        return cls(values=values, **(plain | known))

    def scaled(self, weight: float) -> Means:
        """Return these means times a number."""
        return self._replace(
            values=weight * self.values,
            spread=weight * self.spread,
            shifts=weight * self.shifts,
        )

    def plus(self, other: Means) -> Means:
        """Return the sum with means from other shots. It keeps its `unmitigated` ones."""
        return self._replace(
            values=self.values + other.values,
            spread=np.vstack([other.spread, self.spread]),
            shifts=self.shifts + other.shifts,
            shots=self.shots + other.shots,
            discarded=self.discarded + other.discarded,
        )


class FactorTables(NamedTuple):
    """The distinct factors of a circuit's readings, each as a function of two bits.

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
    """The map from the counts of one circuit to its `Means`. A mitigation may replace `tables`."""

    def __init__(self, native: NativeCircuit) -> None:
        self._native = native
        factors = list(dict.fromkeys(itertools.chain.from_iterable(native.readings)))
        factor_numbers = {factor: number for number, factor in enumerate(factors)}
        # By (place in the product, reading). Short readings are padded with the factor −1.
        longest = max(map(len, native.readings))
        self._factor_numbers = np.full((len(native.readings), longest), -1).T
        for number, reading in enumerate(native.readings):
            numbers = [factor_numbers[factor] for factor in reading]
            self._factor_numbers[: len(reading), number] = numbers

        # A factor of one bit reads it twice. The padding comes last, and is always 1.
        bits = [(factor.bits[0], factor.bits[-1]) for factor in factors]
        tables = [np.repeat(factor.table, 4 // len(factor.table)) for factor in factors]
        bits.append((0, 0))
        tables.append(np.ones(4))
        values = np.array(tables).reshape(-1, 2, 2)
        weights = native.weights
        if not values.imag.any() and not weights.imag.any():
            values = values.real.copy()
            weights = weights.real
        self._weights = weights
        self._columns = len(native.shape.columns)
        self._plain_values = values
        self.tables = FactorTables(np.array(bits), values)

    def __call__(self, counts: Counts, block: int) -> Means:
        """Average the counts.

        Each `block` rows are twirled independently of the rest. With 0, no row is twirled.
        """
        shots = int(counts.counts.sum())
        outcomes, outcome_of_entry = _find_distinct_outcomes(counts.bits)
        factors = self._look_up(self.tables.values, outcomes)
        values = self._multiply(factors)

        tallies = counts.counts
        if self.tables.survival is not None:
            # Outcomes that are misread more often are discarded more often, and so count for more.
            survival = self.tables.survival[np.arange(self._columns), outcomes].prod(axis=1)
            tallies = tallies / survival[outcome_of_entry]
            tallies *= shots / tallies.sum()
            if charges := self._native.charges:
                values *= undo_hidden_misreads(
                    charges, self._strings, outcomes, self.tables.survival
                )
        shares = np.bincount(outcome_of_entry, tallies) / shots
        means = shares @ values
        centred = values - means
        spread = centred * np.sqrt(shares / max(shots - 1, 1))[:, None]

        block_of_entry = counts.rows // max(block, 1)
        blocks = int(block_of_entry[-1]) + 1
        if block and blocks > 1:
            # Blocks may differ in size, where shots were discarded, so each counts by its shots.
            block_shares = np.zeros((blocks, len(outcomes)))
            np.add.at(block_shares, (block_of_entry, outcome_of_entry), tallies * (blocks / shots))
            scatter = block_shares @ centred / np.sqrt(blocks * (blocks - 1))
            spread = scatter if blocks >= _ENOUGH_BLOCKS else _add_excess_scatter(spread, scatter)

        return Means.of(
            values=means,
            spread=spread,
            shifts=self._readout_shifts(factors, outcomes, shares),
            shots=shots,
        )

    def plain_means(self, counts: Counts) -> np.ndarray:
        """Average the counts with the tables that no mitigation has corrected."""
        outcomes = counts.bits
        tallies = counts.counts
        if len(outcomes) > 2 ** outcomes.shape[1]:
            outcomes, outcome_of_entry = _find_distinct_outcomes(outcomes)
            tallies = np.bincount(outcome_of_entry, tallies)
        return tallies @ self._multiply(self._look_up(self._plain_values, outcomes)) / tallies.sum()

    def _multiply(self, factors: np.ndarray) -> np.ndarray:
        """Turn values by (outcome, factor) into values by (outcome, reading)."""
        product = functools.reduce(
            np.multiply, (factors[:, numbers] for numbers in self._factor_numbers)
        )
        return (product * self._weights).real

    def _look_up(self, tables: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
        """Turn tables by (…, factor, first bit, second bit) into values by (…, outcome, factor)."""
        first_columns, second_columns = self.tables.bits.T
        factors = np.arange(len(self.tables.bits))
        return tables[..., factors, outcomes[:, first_columns], outcomes[:, second_columns]]

    @functools.cached_property
    def _strings(self) -> np.ndarray:
        """Whether each reading has each bit, by (column, reading)."""
        strings = np.zeros((self._columns, len(self._weights)), bool)
        for number, reading in enumerate(self._native.readings):
            strings[[bit for factor in reading for bit in factor.bits], number] = True
        return strings

    def _readout_shifts(
        self, factors: np.ndarray, outcomes: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Return `Means.shifts` by the product rule: each factor's slope times the others."""
        readings = len(self._weights)
        shifts = np.zeros((self._columns, 2, readings))
        if self.tables.slopes is None:
            return shifts.reshape(-1, readings)
        common = np.argsort(-shares, kind="stable")[:_COMMONEST]
        common_shares = shares[common] / shares[common].sum()
        slopes = self._look_up(self.tables.slopes, outcomes[common])[..., self._factor_numbers]

        # By (outcome, place, reading): the products of the factors before and after each place.
        placed = factors[common][:, self._factor_numbers]
        ones = np.ones_like(placed[:, :1])
        before = np.cumprod(np.concatenate([ones, placed[:, :-1]], axis=1), axis=1)
        after = np.cumprod(np.concatenate([ones, placed[:, :0:-1]], axis=1), axis=1)[:, ::-1]
        others = before * after * common_shares[:, None, None]

        # s: the factor's bit; e: readout error; u: outcome; l: the factor's place; r: reading.
        changes = np.einsum("seulr,ulr->slre", slopes, others * self._weights).real
        columns = np.moveaxis(self.tables.bits[self._factor_numbers], -1, 0)
        np.add.at(shifts.swapaxes(1, 2), (columns, np.arange(readings)), changes)
        return shifts.reshape(-1, readings)


def _find_distinct_outcomes(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of `bits`, and the place of each row among them."""
    packed = np.packbits(bits, axis=1)
    if packed.shape[1] > 1:
        # Viewed as one opaque item, an outcome's bytes are sorted as a whole.
        packed = packed.view(f"V{packed.shape[1]}")
    _, first, places = np.unique(packed[:, 0], return_index=True, return_inverse=True)
    return bits[first].astype(np.intp), places


def _add_excess_scatter(shot_spread: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Return the well-known shot noise, and what the scatter of a few twirls has beyond it."""
    shot_variance = (shot_spread**2).sum()
    total_variance = (scatter**2).sum() + 1e-300
    excess_share = max(1 - shot_variance / total_variance, 0)
    return np.vstack([shot_spread, np.sqrt(excess_share) * scatter])
