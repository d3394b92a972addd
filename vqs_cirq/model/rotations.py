"""Rotations about Pauli strings, as Cirq operations."""

from __future__ import annotations

from typing import Any

import cirq
import sympy


def rotation(string: cirq.PauliString, angle: Any) -> cirq.Operation:
    """exp(−i·angle·P/2) for a Pauli string P, as the plainest Cirq gate that equals it."""
    letters = "".join(str(gate) for gate in string.values())
    if len(letters) == 1:
        return {"X": cirq.rx, "Y": cirq.ry, "Z": cirq.rz}[letters](angle)(*string.qubits)
    turns = angle / (sympy.pi if isinstance(angle, sympy.Expr) else float(sympy.pi))
    pairs: dict[str, Any] = {"XX": cirq.XXPowGate, "YY": cirq.YYPowGate, "ZZ": cirq.ZZPowGate}
    if letters in pairs:
        return pairs[letters](exponent=turns, global_shift=-0.5)(*string.qubits)
    unit = string.with_coefficient(1)
    return cirq.PauliStringPhasor(unit, exponent_neg=turns / 2, exponent_pos=-turns / 2)


def global_phase(angle: Any) -> cirq.Operation:
    """exp(i·angle), on no qubit."""
    phase = sympy.exp(sympy.I * angle)
    return cirq.global_phase_operation(phase if phase.free_symbols else complex(phase))
