"""The numeric function from the program's angles to every one-qubit gate of a plan."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from vqs_cirq.compiler import su2
from vqs_cirq.compiler.operations import Angle, Constant, Factor, Solved, Turn
from vqs_cirq.compiler.synthesis.layers import solve

Slot = tuple[Factor, ...]


class Binder:
    """Numbers the distinct products of factors, and multiplies all of them out at once."""

    def __init__(self, gate: str, angle_count: int) -> None:
        self._gate, self._angle_count = gate, angle_count
        self.slots: dict[Slot, int] = {(): 0}
        self._seen: dict[Slot, int] = {}

    def slot(self, factors: Iterable[Factor]) -> int:
        """The number of the product of `factors`, which are in order of time."""
        key = tuple(factors)
        if key not in self._seen:
            self._seen[key] = self.slots.setdefault(_folded(key), len(self.slots))
        return self._seen[key]

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        """α and β of each slot. No slot may be added after the first call."""
        return self._tables.gates(angles, self._gate)

    @functools.cached_property
    def _tables(self) -> _Tables:
        return _Tables(list(self.slots), self._angle_count)


def _folded(factors: Slot) -> Slot:
    """The same product, with neighbouring constants multiplied and identities left out."""
    folded: list[Factor] = []
    for factor in factors:
        if isinstance(factor, Constant) and folded and isinstance(folded[-1], Constant):
            factor = Constant(su2.product(factor.gate, folded[-1].gate))
            folded.pop()
        if not (isinstance(factor, Constant) and su2.is_identity(factor.gate)):
            folded.append(factor)
    return tuple(folded)


class _Tables:
    def __init__(self, slots: list[Slot], angle_count: int) -> None:
        factors = list(dict.fromkeys(factor for slot in slots for factor in slot))
        constants = [Constant(su2.ONE), *(f for f in factors if isinstance(f, Constant))]
        turns = [f for f in factors if isinstance(f, Turn)]
        solved = [f for f in factors if isinstance(f, Solved)]
        number = {factor: k for k, factor in enumerate([*constants, *turns, *solved])}
        length = max(map(len, slots)) or 1
        self._index = np.array([[number[f] for f in s] + [0] * (length - len(s)) for s in slots]).T
        self._constants = np.array([f.gate for f in constants]).T
        self._axes = np.array([su2.PAULIS[f.letter] for f in turns]).reshape(-1, 2).T
        self._solved = solved
        self._blocks = {f.axes: f.gates for f in solved}

        angles: list[Angle] = [f.angle for f in turns] + [a for axes in self._blocks for a in axes]
        self._offsets = np.array([angle.offset for angle in angles])
        entries = [(row, *term) for row, angle in enumerate(angles) for term in angle.terms]
        rows, columns, weights = np.array(entries).reshape(-1, 3).T
        self._weights = scipy.sparse.csr_array(
            (weights, (rows.astype(int), columns.astype(int))), shape=(len(angles), angle_count)
        )

    def gates(self, angles: np.ndarray, gate: str) -> np.ndarray:
        values = self._offsets + self._weights @ angles
        count = self._axes.shape[1]
        turns = self._axes * np.sin(values[:count] / 2)
        turns[0] += np.cos(values[:count] / 2)
        triples = values[count:].reshape(-1, 3).tolist()
        found = {
            axes: solve(triple, gates, gate)
            for (axes, gates), triple in zip(self._blocks.items(), triples, strict=True)
        }
        solved = [found[f.axes][f.place // 2][f.place % 2] for f in self._solved]
        table = np.hstack([self._constants, turns, np.array(solved).reshape(-1, 2).T])
        total: Any = table[:, self._index[0]]
        for index in self._index[1:]:
            total = su2.product(table[:, index], total)
        return np.array(total)
