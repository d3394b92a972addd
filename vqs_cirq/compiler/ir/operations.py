"""The compiler's own light circuits are one-qubit factors and two-qubit interactions on wires."""

from __future__ import annotations

import math
from typing import NamedTuple

from vqs_cirq.hardware.gates.su2 import Su2


class Angle(NamedTuple):
    """An angle is offset + Σ weight·a[index], over the program's variable angles a."""

    offset: float = 0.0
    terms: tuple[tuple[int, float], ...] = ()

    def plus(self, other: Angle) -> Angle:
        """Return the sum, with cancelled terms removed."""
        weights = dict(self.terms)
        for index, weight in other.terms:
            weights[index] = weights.get(index, 0.0) + weight
        terms = tuple(sorted(item for item in weights.items() if item[1]))
        return Angle(self.offset + other.offset, terms)

    def scaled(self, factor: float) -> Angle:
        """Return this angle times a number."""
        return Angle(self.offset * factor, tuple((i, w * factor) for i, w in self.terms))

    @property
    def is_zero(self) -> bool:
        """This tells whether the angle is the constant 0."""
        return not self.terms and abs(self.offset) < 1e-12


NO_TURN = Angle()
QUARTER = Angle(math.pi / 2)
Axes = tuple[Angle, Angle, Angle]
SWAP: Axes = (QUARTER, QUARTER, QUARTER)


class Constant(NamedTuple):
    """This is a fixed one-qubit gate."""

    gate: Su2


class Turn(NamedTuple):
    """This is exp(−i·angle·P/2) on one qubit."""

    letter: str
    angle: Angle


class Solved(NamedTuple):
    """This is one-qubit gate number `place` around `gates` native gates.

    It is found when binding.
    """

    axes: Axes
    gates: int
    place: int


class PairState(NamedTuple):
    """This is the state that two qubits' factors, and then an interaction, make from all-zeros."""

    first: tuple[Factor, ...]
    second: tuple[Factor, ...]
    axes: Axes


class Prepared(NamedTuple):
    """This is one-qubit gate number `place` of the preparation of a state.

    It is found when binding.
    """

    state: PairState
    place: int


Factor = Constant | Turn | Solved | Prepared


class One(NamedTuple):
    """This is a factor on a wire."""

    wire: int
    factor: Factor


class Two(NamedTuple):
    """This is exp(−i(a·XX + b·YY + c·ZZ)/2), with (a, b, c) = `axes`."""

    first: int
    second: int
    axes: Axes


class Peek(NamedTuple):
    """This is a measurement in mid-circuit, whose outcome is the bit named `bit`."""

    wire: int
    bit: int


Operation = One | Two | Peek


def wires_of(operation: Operation) -> tuple[int, ...]:
    """Return the wires on which the operation acts."""
    return operation[:2] if isinstance(operation, Two) else operation[:1]
