"""The three kinds of gate that every ansatz is lowered to: rotations, unitaries and channels."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import cirq
import numpy as np
import sympy

from vqs_cirq.model.operators.pauli import Pauli, expand_in_paulis

# Qubits up to which a fixed gate is expanded in Pauli strings, to see what it commutes with.
# A judgement: a wider one may have hundreds, and is taken to block every string on its wires.
_WIDEST_EXPANSION = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Rotation:
    """The Pauli rotation exp(−i·angle·P/2). With the identity for P, it is a global phase."""

    pauli: Pauli
    angle: sympy.Expr

    @functools.cached_property
    def wires(self) -> tuple[int, ...]:
        """The wires on which the gate acts."""
        return tuple(self.pauli.letters)

    @property
    def span(self) -> tuple[Pauli, ...]:
        """Strings such that whatever commutes with them all commutes with the gate."""
        return (self.pauli,)


class Trial(Rotation):
    """A candidate rotation after all others, whose angle stays 0.

    It has a tangent, but is in no cone.
    """

    @property
    def span(self) -> tuple[Pauli, ...]:
        return ()


@dataclasses.dataclass(frozen=True, eq=False)
class Fixed:
    """A unitary with no parameter. The first wire is the most significant, as in Cirq."""

    matrix: np.ndarray
    wires: tuple[int, ...]
    source: cirq.Gate | None = None

    @functools.cached_property
    def span(self) -> tuple[Pauli, ...]:
        """Strings such that whatever commutes with them all commutes with the gate."""
        if len(self.wires) > _WIDEST_EXPANSION:
            return _everything_on(self.wires)
        return tuple(pauli for pauli in expand_in_paulis(self.matrix, self.wires) if pauli.support)


@dataclasses.dataclass(frozen=True, eq=False)
class Channel:
    """The channel ρ → Σ KρK† of some Kraus operators, with no parameter."""

    kraus: tuple[np.ndarray, ...]
    wires: tuple[int, ...]

    @property
    def span(self) -> tuple[Pauli, ...]:
        """Strings such that whatever commutes with them all commutes with the gate."""
        return _everything_on(self.wires)


Gate = Rotation | Fixed | Channel


class Wait(NamedTuple):
    """A delay of some wires, or with no time a barrier. It is no gate, but stands between gates."""

    wires: tuple[int, ...]
    nanoseconds: float


def _everything_on(wires: tuple[int, ...]) -> tuple[Pauli, ...]:
    return tuple(Pauli.of({wire: letter}) for wire in wires for letter in "XZ")


def is_parameterised(gate: Gate) -> bool:
    """Return whether the gate depends on a symbol."""
    return isinstance(gate, Rotation) and (gate.angle.is_Symbol or bool(gate.angle.free_symbols))
