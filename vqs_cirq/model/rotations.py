"""Rotations exp(−iθG/2) about Pauli strings, and the Cirq operations that perform them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import sympy

from vqs_cirq.model.circuits.cirq_internals import symbolic_phasor
from vqs_cirq.model.operators.pauli import Pauli, bits_of

# Cirq's own gates for the rotations about one letter, and about two equal ones.
_ONE_QUBIT_ROTATIONS = {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}
_TWO_QUBIT_POWERS: dict[str, Any] = {
    "XX": cirq.XXPowGate,
    "YY": cirq.YYPowGate,
    "ZZ": cirq.ZZPowGate,
}


class Axis(NamedTuple):
    """The generator G = Σ share·P of a rotation exp(−iθG/2) with one parameter.

    Attributes:
        strings: The Pauli strings P, which commute with each other.
        shares: The real coefficient of each.
    """

    strings: tuple[Pauli, ...]
    shares: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, string: Pauli) -> Axis:
        """Return the axis of one string."""
        return cls((string,))

    @property
    def support(self) -> int:
        """The mask of the wires on which it acts."""
        return functools.reduce(int.__or__, (string.support for string in self.strings))

    @property
    def is_hop(self) -> bool:
        """Whether it is XX + YY on two wires, which is one gate and costs two CNOTs."""
        mask = self.support
        if mask.bit_count() != 2:
            return False
        xx = Pauli(mask, 0)
        yy = Pauli(mask, mask)
        return set(self.strings) == {xx, yy} and len(set(self.shares)) == 1

    def flips_any(self, masks: Iterable[int]) -> bool:
        """Return whether it flips all the wires of one of these masks."""
        return any(self.strings[0].x & mask == mask for mask in masks)

    def turns(self, angle: sympy.Expr) -> list[tuple[Pauli, sympy.Expr]]:
        """Return each string with the angle of its rotation."""
        pairs = zip(self.strings, self.shares, strict=True)
        return [(string, angle if share == 1 else share * angle) for string, share in pairs]

    def operations(self, angle: sympy.Expr, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        """Return the rotation, with wire k on `qubits[k]`."""
        if self.is_hop:
            gate = cirq.ISwapPowGate(exponent=_half_turns(-2 * self.shares[0] * angle))
            targets = [qubits[wire] for wire in bits_of(self.support)]
            return [gate.on(*targets)]
        return [rotation(string.on(qubits), turn) for string, turn in self.turns(angle)]

    def __str__(self) -> str:
        if self.shares == (1,):
            return str(self.strings[0])
        pairs = zip(self.strings, self.shares, strict=True)
        return " + ".join(f"{share:.12g} {string}" for string, share in pairs)


def rotation(string: cirq.PauliString, angle: Any) -> cirq.Operation:
    """Return exp(−i·angle·P/2) for a Pauli string P, as the plainest Cirq gate that equals it."""
    letters = "".join(str(gate) for gate in string.values())
    if len(letters) == 1:
        return _ONE_QUBIT_ROTATIONS[letters](angle).on(*string.qubits)
    half_turns = _half_turns(angle)
    if letters in _TWO_QUBIT_POWERS:
        gate = _TWO_QUBIT_POWERS[letters](exponent=half_turns, global_shift=-0.5)
        return gate.on(*string.qubits)
    return _phasor(string.with_coefficient(1), half_turns / 2)


def _half_turns(angle: Any) -> Any:
    """Return the angle in units of π, as Cirq's exponents are."""
    return angle / (sympy.pi if isinstance(angle, sympy.Expr) else math.pi)


def _phasor(string: cirq.PauliString, exponent: Any) -> cirq.Operation:
    """Return exp(−iπ·exponent·P)."""
    if isinstance(exponent, sympy.Expr) and exponent.free_symbols:
        return symbolic_phasor(string, exponent)
    return cirq.PauliStringPhasor(string, exponent_neg=exponent, exponent_pos=-exponent)


def global_phase(angle: Any) -> cirq.Operation:
    """Return exp(i·angle), on no qubit."""
    phase = sympy.exp(sympy.I * angle)
    return cirq.global_phase_operation(phase if phase.free_symbols else complex(phase))
