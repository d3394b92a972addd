"""Parameter binding: the numeric function from a program's angles to a plan's one-qubit gates.

Every one-qubit gate of a plan is a product of factors, called a *slot*. Binding evaluates each
distinct factor once and multiplies all the slots out together, with no sympy and no Cirq circuit.
A gate is held as the entries (α, β) of its SU(2) matrix.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from vqs_cirq.compiler.ir.operations import Angle, Constant, Factor, Prepared, Solved, Turn
from vqs_cirq.compiler.synthesis.layers import solve
from vqs_cirq.compiler.synthesis.states import prepare
from vqs_cirq.hardware.gates import su2

# The factors of one gate, in order of time.
Slot = tuple[Factor, ...]
_Item = TypeVar("_Item")


class Binder:
    """The numbered slots of a plan, and the function that evaluates them all at once.

    Args:
        gate: The name of the native two-qubit gate.
        angle_count: The number of the program's variable angles.

    Attributes:
        slots: The number of each distinct product. Number 0 is the identity.
    """

    def __init__(self, gate: str, angle_count: int) -> None:
        self._gate = gate
        self._angle_count = angle_count
        self.slots: dict[Slot, int] = {(): 0}
        # The same numbers, by the factors as they were before their constants were folded.
        self._unfolded_slots: dict[Slot, int] = {}

    def slot(self, factors: Iterable[Factor]) -> int:
        """Return the number of the product of `factors`, which are in order of time."""
        unfolded = tuple(factors)
        if unfolded not in self._unfolded_slots:
            number = self.slots.setdefault(_fold_constants(unfolded), len(self.slots))
            self._unfolded_slots[unfolded] = number
        return self._unfolded_slots[unfolded]

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        """Return the gates by (α and β, slot). No slot may be added after the first call."""
        return self._table.gates(angles)

    @functools.cached_property
    def _table(self) -> _FactorTable:
        return _FactorTable(list(self.slots), self._gate, self._angle_count)


def _fold_constants(factors: Slot) -> Slot:
    """Return the same product, with neighbouring constants multiplied and identities left out."""
    folded: list[Factor] = []
    for factor in factors:
        if isinstance(factor, Constant) and folded and isinstance(folded[-1], Constant):
            factor = Constant(su2.product(factor.gate, folded[-1].gate))
            folded.pop()
        is_identity = isinstance(factor, Constant) and su2.is_identity(factor.gate)
        if not is_identity:
            folded.append(factor)
    return tuple(folded)


class _FactorTable:
    """The factors as columns of one table: constants, turns, then solved and prepared gates."""

    def __init__(self, slots: list[Slot], gate: str, angle_count: int) -> None:
        self._gate = gate
        prepared = _distinct(
            factor for slot in slots for factor in slot if isinstance(factor, Prepared)
        )
        states = _distinct(factor.state for factor in prepared)
        # The gates that act before each prepared state's interaction are products too.
        inputs = [state.first for state in states] + [state.second for state in states]
        factors = _distinct(factor for slot in slots + inputs for factor in slot)
        constants = [Constant(su2.ONE)]
        constants += [factor for factor in factors if isinstance(factor, Constant)]
        turns = [factor for factor in factors if isinstance(factor, Turn)]
        self._solved = [factor for factor in factors if isinstance(factor, Solved)]

        ordered: list[Factor] = [*constants, *turns, *self._solved, *prepared]
        column_of = {factor: column for column, factor in enumerate(ordered)}
        self._slot_columns = _columns(slots, column_of)
        self._input_columns = _columns(inputs, column_of)

        self._constants = np.array([constant.gate for constant in constants]).T
        self._axes = np.array([su2.PAULIS[turn.letter] for turn in turns]).reshape(-1, 2).T
        # The number of native gates of each interaction that has to be solved.
        self._gate_counts = {factor.axes: factor.gates for factor in self._solved}
        state_numbers = {state: number for number, state in enumerate(states)}
        self._prepared_places = [factor.place for factor in prepared]
        self._prepared_states = [state_numbers[factor.state] for factor in prepared]

        # The turns' angles come first, and then three for each interaction.
        angles = [turn.angle for turn in turns]
        for axes in self._gate_counts:
            angles += axes
        for state in states:
            angles += state.axes
        self._offsets = np.array([angle.offset for angle in angles])
        self._weights = _weight_matrix(angles, angle_count)

    def gates(self, angles: np.ndarray) -> np.ndarray:
        """Return the product of each slot at these values of the program's angles."""
        values = self._offsets + self._weights @ angles
        turn_count = self._axes.shape[1]
        half_angles = values[:turn_count] / 2
        interactions = values[turn_count:].reshape(-1, 3)
        solved_angles, state_angles = np.split(interactions, [len(self._gate_counts)])

        turns = self._axes * np.sin(half_angles)
        turns[0] += np.cos(half_angles)
        table = np.hstack([self._constants, turns, self._solve(solved_angles)])
        if len(state_angles):
            inputs = _multiply(table, self._input_columns).reshape(2, 2, -1)
            preparations = prepare(inputs, state_angles.T, self._gate)
            prepared = preparations[:, self._prepared_places, self._prepared_states]
            table = np.hstack([table, prepared])
        return _multiply(table, self._slot_columns)

    def _solve(self, interactions: np.ndarray) -> np.ndarray:
        """Return the columns of the solved factors, given each interaction's three angles."""
        layers = {}
        for axes, angles in zip(self._gate_counts, interactions.tolist(), strict=True):
            layers[axes] = solve(angles, self._gate_counts[axes], self._gate)
        gates = []
        for factor in self._solved:
            layer, qubit = divmod(factor.place, 2)
            gates.append(layers[factor.axes][layer][qubit])
        return np.array(gates).reshape(-1, 2).T


def _distinct(items: Iterable[_Item]) -> list[_Item]:
    """Return the items without repeats, in the order of their first appearance."""
    return list(dict.fromkeys(items))


def _weight_matrix(angles: list[Angle], angle_count: int) -> scipy.sparse.csr_array:
    """Return the matrix that takes the program's angles to these, apart from their offsets."""
    entries = [(row, *term) for row, angle in enumerate(angles) for term in angle.terms]
    rows, columns, weights = np.array(entries).reshape(-1, 3).T
    positions = (rows.astype(int), columns.astype(int))
    return scipy.sparse.csr_array((weights, positions), shape=(len(angles), angle_count))


def _columns(slots: list[Slot], column_of: dict[Factor, int]) -> np.ndarray:
    """Return the columns of the slots' factors, by (place in the product, slot).

    Column 0, the identity, pads the shorter slots.
    """
    length = max([1, *map(len, slots)])
    columns = np.zeros((len(slots), length), int)
    for number, slot in enumerate(slots):
        columns[number, : len(slot)] = [column_of[factor] for factor in slot]
    return columns.T


def _multiply(table: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the product of each slot's columns of the table, by (α and β, slot)."""
    total: Any = table[:, columns[0]]
    for later in columns[1:]:
        total = su2.product(table[:, later], total)
    return np.array(total)
