"""A circuit's readings from its counts, with their spread."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.hardware.calibration import ReadoutErrors
from vqs_cirq.scheduler.jobs.job import Counts

Readout = Mapping[cirq.Qid, ReadoutErrors]


class Sample(NamedTuple):
    """The estimate of each reading of one circuit.

    Attributes:
        spread: A matrix whose Gram matrix estimates the covariance of `means` over repeats.
        shifts: How `means` moves when each readout error moves by one standard error. The rows
            are the two errors of each of the shape's columns.
    """

    means: np.ndarray
    spread: np.ndarray
    shifts: np.ndarray
    shots: int


class Reader:
    """Evaluates the readings of one circuit. With `readout`, each bit's confusion is inverted."""

    def __init__(self, native: NativeCircuit, readout: Readout | None) -> None:
        factors = list(dict.fromkeys(f for reading in native.readings for f in reading))
        number = {factor: k for k, factor in enumerate(factors)}
        length = max(map(len, native.readings))
        # Readings are padded with a last factor that is always 1.
        padded = [[number[f] for f in r] + [-1] * (length - len(r)) for r in native.readings]
        self._index = np.array(padded).T
        self._bits = np.array([(f.bits[0], f.bits[-1]) for f in factors] + [(0, 0)])
        tables = np.array([np.repeat(f.table, 4 // len(f.table)) for f in factors] + [[1] * 4])
        real = not np.imag(tables).any() and not native.weights.imag.any()
        self._weights = native.weights.real if real else native.weights
        self._tables = (tables.real if real else tables).reshape(-1, 2, 2) + 0.0
        self._columns = len(native.shape.columns)
        self._slopes: np.ndarray | None = None
        if readout is not None:
            self._correct([readout[native.shape.qubits[q]] for _, q in native.shape.columns])

    def _correct(self, errors: list[ReadoutErrors]) -> None:
        (zero, zero_error), (one, one_error) = np.moveaxis(np.array(errors), 0, -1)
        inverse = np.linalg.inv(np.array([[1 - zero, one], [zero, 1 - one]]).transpose(2, 0, 1))
        first, second = inverse[self._bits[:, 0]], inverse[self._bits[:, 1]]
        self._tables = first.swapaxes(1, 2) @ self._tables @ second
        # The derivative of an inverse is −C⁻¹·dC·C⁻¹.
        nudges = np.array([[[-1, 0], [1, 0]], [[0, 1], [0, -1]]])[:, None]
        moves = -np.array([zero_error, one_error])[:, :, None, None] * nudges @ inverse
        by_first = moves[:, self._bits[:, 0]].swapaxes(2, 3) @ self._tables
        self._slopes = np.array([by_first, self._tables @ moves[:, self._bits[:, 1]]])

    def __call__(self, counts: Counts, by_rows: bool) -> Sample:
        """With `by_rows`, the spread comes from the rows' means, so it includes their twirls."""
        shots = int(counts.counts.sum())
        packed = np.packbits(counts.bits, axis=1)
        keys = packed[:, 0] if packed.shape[1] == 1 else packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, outcome = np.unique(keys, return_index=True, return_inverse=True)
        bits = counts.bits[first]
        place = (np.arange(len(self._bits)), bits[:, self._bits[:, 0]], bits[:, self._bits[:, 1]])
        factors = self._tables[place]
        product = functools.reduce(np.multiply, (factors[:, index] for index in self._index))
        values = (product * self._weights).real

        shares = np.bincount(outcome, counts.counts) / shots
        means = shares @ values
        rows = counts.rows - counts.rows[0]
        points = int(rows[-1]) + 1
        if by_rows and points > 1:
            table = np.zeros((points, len(bits)))
            table[rows, outcome] = counts.counts * (points / shots)
            spread = (table @ values - means) / np.sqrt(points * (points - 1))
        else:
            spread = (values - means) * np.sqrt(shares / max(shots - 1, 1))[:, None]
        return Sample(means, spread, self._shifts(factors, place, shares), shots)

    def _shifts(
        self, factors: np.ndarray, place: tuple[np.ndarray, ...], shares: np.ndarray
    ) -> np.ndarray:
        readings = len(self._weights)
        shifts = np.zeros((self._columns, 2, readings))
        if self._slopes is None:
            return shifts.reshape(-1, readings)
        # A small correction needs no precision, so the commonest outcomes stand for all.
        common = np.argsort(-shares, kind="stable")[:1024]
        slopes = self._slopes[:, :, place[0], place[1][common], place[2][common]]
        columns = factors[common][:, self._index]
        ones = np.ones_like(columns[:, :1])
        before = np.cumprod(np.concatenate([ones, columns[:, :-1]], axis=1), axis=1)
        after = np.cumprod(np.concatenate([ones, columns[:, :0:-1]], axis=1), axis=1)[:, ::-1]
        others = before * after * (shares[common] / shares[common].sum())[:, None, None]
        moved = np.einsum("seulr,ulr->slre", slopes[..., self._index], others * self._weights).real
        targets = np.moveaxis(self._bits[self._index], -1, 0)
        np.add.at(shifts.swapaxes(1, 2), (targets, np.arange(readings)), moved)
        return shifts.reshape(-1, readings)
