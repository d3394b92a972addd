"""The interface of a native two-qubit gate, for the compiler and the scheduler."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.su2 import Su2

# Angles that differ by less than this many radians are one angle, apart from rounding.
TOLERANCE = 1e-10
# An exponent that no fixed gate has. A device that accepts it has the continuous gate.
GENERIC_EXPONENT = 0.3

# The (a, b, c) of the interaction exp(−i(a·XX + b·YY + c·ZZ)/2).
Angles = tuple[float, float, float]


class ClosedForm(enum.Enum):
    """The compiler's formula for the one-qubit gates between several native gates."""

    NONE = enum.auto()
    CONJUGATION = enum.auto()
    SWAPPED_CONJUGATION = enum.auto()
    STEERING = enum.auto()
    AXIS_BY_AXIS = enum.auto()


class Dressing(NamedTuple):
    """The one-qubit gates that turn the gate which a chip runs into the one that was compiled.

    Their axes are (α and β, row, gate, qubit), with the control first.

    Attributes:
        exponents: The exponent of each continuous gate, by (row, gate).
    """

    before: np.ndarray
    after: np.ndarray
    exponents: np.ndarray = np.zeros((1, 0))


class NativeGate:
    """Base of the native two-qubit gates.

    A subclass states a name, a gate, its angles and `count`, and `decompose` or a closed form.

    Attributes:
        gate: The gate that is compiled for. It must be symmetric in its qubits.
        angles: The interaction that it is, up to one-qubit gates. Steering relies on the order.
        entanglers: Interactions of one gate each that can make any state of a pair from |00⟩.
            With none, a first interaction is compiled like any other.
        is_clifford: Whether every Pauli twirls it. Otherwise twirls leave a coherent error.
        is_dressed: Whether the chip runs another gate, from `emit`, with a `dressing` around it.
        is_directed: Whether that gate has a control and a target.
        is_continuous: Whether each gate has an angle of its own. `gate` is the largest.
    """

    name: str
    gate: cirq.Gate
    angles: Angles
    closed_form = ClosedForm.NONE
    entanglers: tuple[Angles, ...] = ()
    is_clifford = False
    is_dressed = False
    is_directed = False
    is_continuous = False

    def emit(self, exponent: Any = None) -> cirq.Gate:
        """Return the gate that the chip runs. Only a continuous one heeds the exponent."""
        return self.gate

    def is_emitted(self, gate: Any) -> bool:
        """Return whether `gate` is the chip's gate, at any angle that it takes."""
        return bool(gate == self.emit(getattr(gate, "exponent", 1)))

    def dressing(self, angles: np.ndarray) -> Dressing:
        """Return the dressing of the gates, which have these angles if they are continuous."""
        raise NotImplementedError

    @property
    def frames(self) -> np.ndarray:
        """The gates before and after the chip's that make the gate whose errors a coupler states.

        The axes are (α and β, before or after, qubit), with the control first.
        """
        return np.broadcast_to(np.array(su2.ONE)[:, None, None], (2, 2, 2))

    def physical_error(self, error: np.ndarray, is_backwards: bool = False) -> np.ndarray:
        """Carry a coupler's stated `error` through `frames`, to just after the chip's gate.

        Both matrices act on the sorted pair.
        """
        after = [su2.to_matrix(gate) for gate in self.frames[:, 1].T]
        frame = np.kron(*(after[::-1] if is_backwards else after))
        return frame.conj().T @ error @ frame

    def count(self, sizes: Sequence[float]) -> int:
        """Count the gates that make an interaction for all values of its angles.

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
    """Return whether one of an interaction's three angles is always a multiple of π."""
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
