"""Rotations about Pauli strings become Cirq operations here."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import sympy

from vqs_cirq.model.circuits.cirq_internals import symbolic_phasor
from vqs_cirq.model.operators.pauli import Pauli, bits_of


class Axis(NamedTuple):
    """An axis is G = Σ share·P over strings that commute. One parameter turns it: exp(−iθG/2)."""

    strings: tuple[Pauli, ...]
    shares: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, string: Pauli) -> Axis:
        """Return the axis of one string."""
        return cls((string,))

    @property
    def support(self) -> int:
        """This is the mask of the wires on which it acts."""
        return functools.reduce(int.__or__, (string.support for string in self.strings))

    @property
    def is_hop(self) -> bool:
        """This tells whether it is XX + YY on two wires, which one gate of two CNOTs makes."""
        mask = self.support
        is_pair = mask.bit_count() == 2 and set(self.strings) == {Pauli(mask), Pauli(mask, mask)}
        return is_pair and len(set(self.shares)) == 1

    def flips_any(self, masks: Iterable[int]) -> bool:
        """Tell whether it flips all the wires of one of these masks."""
        return any(self.strings[0].x & mask == mask for mask in masks)

    def turns(self, angle: sympy.Expr) -> list[tuple[Pauli, sympy.Expr]]:
        """Return each string with its own angle."""
        pairs = zip(self.strings, self.shares, strict=True)
        return [(string, angle if share == 1 else share * angle) for string, share in pairs]

    def operations(self, angle: sympy.Expr, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        """Return the rotation, with wire k on `qubits[k]`."""
        if self.is_hop:
            turns = _half_turns(-2 * self.shares[0] * angle)
            return [cirq.ISwapPowGate(exponent=turns)(*(qubits[k] for k in bits_of(self.support)))]
        return [rotation(string.on(qubits), own) for string, own in self.turns(angle)]

    def __str__(self) -> str:
        if self.shares == (1,):
            return str(self.strings[0])
        return " + ".join(f"{c:.12g} {p}" for p, c in zip(self.strings, self.shares, strict=True))


def rotation(string: cirq.PauliString, angle: Any) -> cirq.Operation:
    """Return exp(−i·angle·P/2) for a Pauli string P, as the plainest Cirq gate that equals it."""
    letters = "".join(str(gate) for gate in string.values())
    if len(letters) == 1:
        return {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}[letters](angle)(*string.qubits)
    turns = _half_turns(angle)
    pairs: dict[str, Any] = {"XX": cirq.XXPowGate, "YY": cirq.YYPowGate, "ZZ": cirq.ZZPowGate}
    if letters in pairs:
        return pairs[letters](exponent=turns, global_shift=-0.5)(*string.qubits)
    return _phasor(string.with_coefficient(1), turns / 2)


def _half_turns(angle: Any) -> Any:
    return angle / (sympy.pi if isinstance(angle, sympy.Expr) else math.pi)


def _phasor(string: cirq.PauliString, exponent: Any) -> cirq.Operation:
    if isinstance(exponent, sympy.Expr) and exponent.free_symbols:
        return symbolic_phasor(string, exponent)
    return cirq.PauliStringPhasor(string, exponent_neg=exponent, exponent_pos=-exponent)


def global_phase(angle: Any) -> cirq.Operation:
    """Return exp(i·angle), on no qubit."""
    phase = sympy.exp(sympy.I * angle)
    return cirq.global_phase_operation(phase if phase.free_symbols else complex(phase))
