"""This is what the compiler and the scheduler need to know of a native two-qubit gate."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from vqs_cirq.hardware.gates.su2 import Su2

# Angles that differ by less than this are one angle, apart from rounding.
TOLERANCE = 1e-10

# The (a, b, c) of the interaction exp(−i(a·XX + b·YY + c·ZZ)/2).
Angles = tuple[float, float, float]


class ClosedForm(enum.Enum):
    """This is the compiler's formula for the one-qubit gates between several native gates."""

    NONE = enum.auto()
    CONJUGATION = enum.auto()
    STEERING = enum.auto()


class NativeGate:
    """A subclass states a name, a gate, its angles and `count`, and `decompose` or a closed form.

    Attributes:
        gate: It must be symmetric in its qubits.
        angles: The interaction that it is, up to one-qubit gates. Steering relies on the order.
        entanglers: Interactions of one gate each that can make any state of a pair from |00⟩.
            With none, a first interaction is compiled like any other.
        is_clifford: Whether every Pauli twirls it. Otherwise twirls leave a coherent error.
    """

    name: str
    gate: cirq.Gate
    angles: Angles
    closed_form = ClosedForm.NONE
    entanglers: tuple[Angles, ...] = ()
    is_clifford = False

    def count(self, sizes: Sequence[float]) -> int:
        """Count the gates, two or more, that make an interaction for all values of its angles.

        `sizes` are the distances of its constant angles from a multiple of π, in rising order.
        """
        raise NotImplementedError

    def decompose(
        self, pair: tuple[cirq.Qid, cirq.Qid], matrix: np.ndarray, count: int
    ) -> Iterable[cirq.Operation]:
        """Make `matrix` from exactly `count` of these gates, where no closed form reaches it."""
        raise NotImplementedError(f"The native gate {self.name} has no decomposition.")

    def entangling_layers(self, large: np.ndarray, small: np.ndarray) -> list[np.ndarray]:
        """Return the one-qubit gates before each entangler that give these Schmidt coefficients."""
        raise NotImplementedError(f"The native gate {self.name} prepares no state.")


def has_idle_axis(sizes: Sequence[float]) -> bool:
    """Tell whether one of an interaction's three angles is always a multiple of π."""
    return bool(sizes) and sizes[0] < TOLERANCE


def largest_sum(sizes: Sequence[float]) -> float:
    """Return the most that an interaction's three sizes add up to, over its variable angles."""
    return sum(sizes) + (3 - len(sizes)) * math.pi / 2


def layer_of(alpha: np.ndarray, beta: np.ndarray, second: Su2) -> np.ndarray:
    """Return a gate (α, β) for each state on the first qubit, and one gate for all on the second.

    The axes are (α and β, qubit, state).
    """
    ones = np.ones(len(alpha), complex)
    return np.array([[alpha * ones, second[0] * ones], [beta * ones, second[1] * ones]])
