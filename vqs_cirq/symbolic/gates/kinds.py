"""Every ansatz is lowered to these three kinds of gate."""

from __future__ import annotations

import dataclasses
import functools

import cirq
import numpy as np
import sympy

from vqs_cirq.model.operators.pauli import Pauli, expand_in_paulis


@dataclasses.dataclass(frozen=True, eq=False)
class Rotation:
    """This is exp(−i·angle·P/2). With the identity for P, it is a global phase."""

    pauli: Pauli
    angle: sympy.Expr

    @functools.cached_property
    def wires(self) -> tuple[int, ...]:
        """These are the wires on which the gate acts."""
        return tuple(self.pauli.letters)

    @property
    def span(self) -> tuple[Pauli, ...]:
        """Whatever commutes with all these strings commutes with the gate."""
        return (self.pauli,)


class Trial(Rotation):
    """This is a rotation after all others whose angle stays 0.

    It has a tangent, but is in no cone.
    """

    @property
    def span(self) -> tuple[Pauli, ...]:
        return ()


@dataclasses.dataclass(frozen=True, eq=False)
class Fixed:
    """This is a unitary with no parameter. The first wire is the most significant, as in Cirq."""

    matrix: np.ndarray
    wires: tuple[int, ...]
    source: cirq.Gate | None = None

    @functools.cached_property
    def span(self) -> tuple[Pauli, ...]:
        """Whatever commutes with all these strings commutes with the gate."""
        if len(self.wires) > 3:
            return _everything_on(self.wires)
        return tuple(p for p in expand_in_paulis(self.matrix, self.wires) if p.support)


@dataclasses.dataclass(frozen=True, eq=False)
class Channel:
    """A channel is ρ → Σ KρK†, with no parameter."""

    kraus: tuple[np.ndarray, ...]
    wires: tuple[int, ...]

    @property
    def span(self) -> tuple[Pauli, ...]:
        """Whatever commutes with all these strings commutes with the gate."""
        return _everything_on(self.wires)


Gate = Rotation | Fixed | Channel


def _everything_on(wires: tuple[int, ...]) -> tuple[Pauli, ...]:
    return tuple(Pauli.of({wire: letter}) for wire in wires for letter in "XZ")


def is_parameterised(gate: Gate) -> bool:
    """Tell whether the gate depends on a symbol."""
    return isinstance(gate, Rotation) and (gate.angle.is_Symbol or bool(gate.angle.free_symbols))
