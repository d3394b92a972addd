"""A binder is the numeric function from a program's angles to every one-qubit gate of a plan."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from vqs_cirq.compiler.ir.operations import Angle, Constant, Factor, Prepared, Solved, Turn
from vqs_cirq.compiler.synthesis.layers import solve
from vqs_cirq.compiler.synthesis.states import prepare
from vqs_cirq.hardware.gates import su2

Slot = tuple[Factor, ...]


class Binder:
    """A binder numbers the distinct products of factors, and multiplies all of them out at once."""

    def __init__(self, gate: str, angle_count: int) -> None:
        self._gate, self._angle_count = gate, angle_count
        self.slots: dict[Slot, int] = {(): 0}
        self._seen: dict[Slot, int] = {}

    def slot(self, factors: Iterable[Factor]) -> int:
        """Return the number of the product of `factors`, which are in order of time."""
        key = tuple(factors)
        if key not in self._seen:
            self._seen[key] = self.slots.setdefault(_folded(key), len(self.slots))
        return self._seen[key]

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        """Return α and β of each slot. No slot may be added after the first call."""
        return self._tables.gates(angles, self._gate)

    @functools.cached_property
    def _tables(self) -> _Tables:
        return _Tables(list(self.slots), self._angle_count)


def _folded(factors: Slot) -> Slot:
    """Return the same product, with neighbouring constants multiplied and identities left out."""
    folded: list[Factor] = []
    for factor in factors:
        if isinstance(factor, Constant) and folded and isinstance(folded[-1], Constant):
            factor = Constant(su2.product(factor.gate, folded[-1].gate))
            folded.pop()
        if not (isinstance(factor, Constant) and su2.is_identity(factor.gate)):
            folded.append(factor)
    return tuple(folded)


class _Tables:
    """Factors are the columns of one table: constants, turns, then solved and prepared gates."""

    def __init__(self, slots: list[Slot], angle_count: int) -> None:
        prepared = list(dict.fromkeys(f for slot in slots for f in slot if isinstance(f, Prepared)))
        states = {state: k for k, state in enumerate(dict.fromkeys(f.state for f in prepared))}
        inputs = [state.first for state in states] + [state.second for state in states]
        factors = list(dict.fromkeys(factor for slot in slots + inputs for factor in slot))
        constants = [Constant(su2.ONE), *(f for f in factors if isinstance(f, Constant))]
        turns = [f for f in factors if isinstance(f, Turn)]
        self._solved = [f for f in factors if isinstance(f, Solved)]
        ordered: list[Factor] = [*constants, *turns, *self._solved, *prepared]
        column = {factor: k for k, factor in enumerate(ordered)}
        self._slots, self._inputs = _columns(slots, column), _columns(inputs, column)
        self._constants = np.array([f.gate for f in constants]).T
        self._axes = np.array([su2.PAULIS[f.letter] for f in turns]).reshape(-1, 2).T
        self._blocks = {f.axes: f.gates for f in self._solved}
        self._prepared = [f.place for f in prepared], [states[f.state] for f in prepared]

        triples = [*self._blocks, *(state.axes for state in states)]
        angles: list[Angle] = [f.angle for f in turns] + [a for axes in triples for a in axes]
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
        of_blocks, of_states = np.split(values[count:].reshape(-1, 3), [len(self._blocks)])
        found = {
            axes: solve(triple, gates, gate)
            for (axes, gates), triple in zip(self._blocks.items(), of_blocks.tolist(), strict=True)
        }
        solved = [found[f.axes][f.place // 2][f.place % 2] for f in self._solved]
        table = np.hstack([self._constants, turns, np.array(solved).reshape(-1, 2).T])
        if len(of_states):
            made = prepare(_products(table, self._inputs).reshape(2, 2, -1), of_states.T, gate)
            table = np.hstack([table, made[:, *self._prepared]])
        return _products(table, self._slots)


def _columns(slots: list[Slot], column: dict[Factor, int]) -> np.ndarray:
    """Return the columns of the slots' first factors, of their second ones, and so on.

    0 pads them.
    """
    length = max([1, *map(len, slots)])
    return np.array([[column[f] for f in slot] + [0] * (length - len(slot)) for slot in slots]).T


def _products(table: np.ndarray, columns: np.ndarray) -> np.ndarray:
    total: Any = table[:, columns[0]]
    for later in columns[1:]:
        total = su2.product(table[:, later], total)
    return np.array(total)
