"""The operations of a logical circuit: one-qubit factors, interactions, measurements and waits.

They are light, hashable tuples on numbered wires, and their angles are linear in the program's
variable angles. So a circuit is compiled once, for all parameter values.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from vqs_cirq.hardware.gates.su2 import Su2
from vqs_cirq.symbolic.gates.kinds import Wait

# A smaller angle, in radians, is zero up to rounding.
ZERO_ANGLE = 1e-12


class Angle(NamedTuple):
    """The angle offset + Σ weight·a[index] in radians, over the program's variable angles a.

    Attributes:
        terms: The pairs (index, weight), in order of index.
    """

    offset: float = 0.0
    terms: tuple[tuple[int, float], ...] = ()

    def plus(self, other: Angle) -> Angle:
        """Return the sum, with cancelled terms removed."""
        weights = dict(self.terms)
        for index, weight in other.terms:
            weights[index] = weights.get(index, 0.0) + weight
        terms = sorted((index, weight) for index, weight in weights.items() if weight)
        return Angle(self.offset + other.offset, tuple(terms))

    def scaled(self, factor: float) -> Angle:
        """Return this angle times a number."""
        terms = tuple((index, weight * factor) for index, weight in self.terms)
        return Angle(self.offset * factor, terms)

    @property
    def is_zero(self) -> bool:
        """Whether the angle is the constant 0."""
        return not self.terms and abs(self.offset) < ZERO_ANGLE


# The constant angle 0.
NO_TURN = Angle()
# A quarter of a full turn.
QUARTER = Angle(math.pi / 2)
# The angles of an interaction about XX, YY and ZZ.
Axes = tuple[Angle, Angle, Angle]
# The interaction that equals SWAP, up to a global phase.
SWAP: Axes = (QUARTER, QUARTER, QUARTER)


class Constant(NamedTuple):
    """A fixed one-qubit gate."""

    gate: Su2


class Turn(NamedTuple):
    """The one-qubit rotation exp(−i·angle·P/2), about the Pauli `letter`."""

    letter: str
    angle: Angle


class Solved(NamedTuple):
    """A one-qubit gate in the synthesis of an interaction, solved for when values are bound.

    Attributes:
        axes: The interaction.
        gates: The number of native gates that make it.
        place: Which of the gates around those it is: twice the layer, plus the qubit.
    """

    axes: Axes
    gates: int
    place: int


class PairState(NamedTuple):
    """The state that two qubits' factors, and then an interaction, make from |00⟩."""

    first: tuple[Factor, ...]
    second: tuple[Factor, ...]
    axes: Axes


class Prepared(NamedTuple):
    """A one-qubit gate in the preparation of a pair's state, solved for when values are bound.

    Attributes:
        place: Which of the preparation's gates it is: twice the layer, plus the qubit.
    """

    state: PairState
    place: int


# Any one-qubit gate. Neighbouring factors on a wire are multiplied into one native gate.
Factor = Constant | Turn | Solved | Prepared


class One(NamedTuple):
    """A one-qubit factor on a wire."""

    wire: int
    factor: Factor


class Two(NamedTuple):
    """The interaction exp(−i(a·XX + b·YY + c·ZZ)/2) of two wires, with (a, b, c) = `axes`."""

    first: int
    second: int
    axes: Axes

    @property
    def wires(self) -> tuple[int, int]:
        """The two wires, in order."""
        return self.first, self.second


class Peek(NamedTuple):
    """A mid-circuit measurement, whose outcome is the bit named `bit`."""

    wire: int
    bit: int


Operation = One | Two | Peek | Wait


def wires_of(operation: Operation) -> tuple[int, ...]:
    """Return the wires on which the operation acts."""
    if isinstance(operation, Two):
        return operation.first, operation.second
    return operation.wires if isinstance(operation, Wait) else (operation.wire,)
