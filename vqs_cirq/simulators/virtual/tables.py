"""A sweep and its results as arrays that Cirq takes for its own types.

A job with 20,000 symbols and 500 rows would spend longer as resolvers than in its simulation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np


class TableSweep(cirq.Sweep):
    """A sweep whose values are an array by (point, symbol)."""

    def __init__(self, names: Sequence[str], values: np.ndarray) -> None:
        self.names = names
        self.values = values

    @property
    def keys(self) -> list[cirq.TParamKey]:
        """The names of the symbols."""
        return list(self.names)

    def param_tuples(self) -> Iterator[list[tuple[cirq.TParamKey, cirq.TParamVal]]]:
        """Yield the pairs of a name and its value, for each point."""
        for row in self.values:
            yield list(zip(self.names, row.tolist(), strict=True))

    def __len__(self) -> int:
        return len(self.values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TableSweep):
            return NotImplemented
        return self.keys == other.keys and np.array_equal(self.values, other.values)


class TableResults(Sequence[cirq.Result]):
    """The results of a sweep, each of which becomes a `cirq.Result` only when it is asked for.

    Attributes:
        bits: For each measurement key, its bits by (point, shot, bit).
    """

    def __init__(self, sweep: TableSweep, bits: dict[str, np.ndarray]) -> None:
        self._sweep = sweep
        self.bits = bits

    def __len__(self) -> int:
        return len(self._sweep)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[point] for point in range(len(self))[index]]
        values = self._sweep.values[index].tolist()
        return cirq.ResultDict(
            params=cirq.ParamResolver(dict(zip(self._sweep.names, values, strict=True))),
            measurements={key: bits[index] for key, bits in self.bits.items()},
        )
