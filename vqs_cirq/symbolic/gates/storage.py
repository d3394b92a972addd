"""Angles and ansätze as plain data, for files. Reading them back runs no code."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.waits import circuit_in_order, is_wait, timeline
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import global_phase, rotation
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.qubits import decode_qubit, encode_qubit
from vqs_cirq.support.stored import decode_array, encode_array
from vqs_cirq.support.text.expressions import parse_expression
from vqs_cirq.symbolic.gates.kinds import Fixed, Gate, Rotation
from vqs_cirq.symbolic.gates.lowering import lower
from vqs_cirq.symbolic.gates.program import program_of


class AngleText:
    """Angles as text in the restricted grammar, with parameter number k written as pk."""

    def __init__(self, names: Sequence[str]) -> None:
        self._short = {name: sympy.Symbol(f"p{k}") for k, name in enumerate(names)}
        self._long = {short.name: sympy.Symbol(name) for name, short in self._short.items()}

    def encode(self, angle: sympy.Expr) -> str:
        """Return the text of `angle`. It is an error if the grammar cannot read that back."""
        renamed = angle.xreplace(
            {symbol: self._short[symbol.name] for symbol in angle.free_symbols}
        )
        text = str(renamed.evalf(17))  # Enough digits to tell any two doubles apart.
        try:
            self.decode(text)
        except VqsError as error:
            raise VqsError(f"The angle {angle} cannot be stored in a file. {error}") from error
        return text

    def decode(self, text: str) -> sympy.Expr:
        """Return the angle that `encode` wrote."""
        return parse_expression(text, self._long)


def encode_ansatz(ansatz: Ansatz) -> dict[str, Any]:
    """Return the ansatz's lowered gates, which every gate has, even a user's own."""
    angles = AngleText(ansatz.names)
    return {
        "qubits": [encode_qubit(qubit) for qubit in ansatz.qubits],
        "environment": len(ansatz.environment),
        "postselect": list(ansatz.postselect.values()),
        "parameters": ansatz.names,
        "gates": [_encode_gate(gate, angles) for gate in program_of(ansatz).gates],
    }


def decode_ansatz(data: dict[str, Any]) -> Ansatz:
    """Return an ansatz with the same state as the one that was stored, in Cirq's standard gates."""
    qubits = [decode_qubit(qubit) for qubit in data["qubits"]]
    angles = AngleText(data["parameters"])
    circuit = cirq.Circuit(_decode_gate(gate, qubits, angles) for gate in data["gates"])
    circuit.append(cirq.I(qubit) for qubit in qubits if qubit not in circuit.all_qubits())
    # A symbol that cancelled out of every angle is still a parameter.
    for name in sorted(set(data["parameters"]) - cirq.parameter_names(circuit)):
        circuit.append(cirq.rz(sign * sympy.Symbol(name))(qubits[0]) for sign in (1, -1))
    first_postselected = len(qubits) - len(data["postselect"])
    first_of_environment = first_postselected - data["environment"]
    return Ansatz(
        circuit,
        parameters=data["parameters"],
        environment=qubits[first_of_environment:first_postselected],
        postselect=dict(zip(qubits[first_postselected:], data["postselect"], strict=True)),
    )


def encode_written(ansatz: Ansatz) -> dict[str, Any]:
    """Return the lowered gates of `ansatz.written`, with its barriers and delays among them."""
    names = sorted(cirq.parameter_names(ansatz.written))
    angles = AngleText(names)
    wire_of = {qubit: wire for wire, qubit in enumerate(ansatz.qubits)}
    steps = []
    for are_waits, run in itertools.groupby(timeline(ansatz.written), is_wait):
        if are_waits:
            steps += [_encode_wait(wait, wire_of, angles) for wait in run]
        else:
            steps += [_encode_gate(gate, angles) for gate in lower(run, wire_of)]
    return {"parameters": names, "steps": steps}


def decode_written(data: dict[str, Any], ansatz: Ansatz) -> Ansatz:
    """Return the ansatz with the barriers and delays that `encode_written` encoded."""
    angles = AngleText(data["parameters"])
    operations = []
    for step in data["steps"]:
        decode = _decode_wait if "nanoseconds" in step else _decode_gate
        operations.append(decode(step, ansatz.qubits, angles))
    return ansatz.rewritten(circuit_in_order(operations))


def _encode_wait(
    wait: cirq.Operation, wire_of: Mapping[cirq.Qid, int], angles: AngleText
) -> dict[str, Any]:
    assert isinstance(wait.gate, cirq.WaitGate)
    return {
        "wires": [wire_of[qubit] for qubit in wait.qubits],
        "nanoseconds": angles.encode(sympy.sympify(wait.gate.duration.total_nanos())),
        "tags": [tag for tag in wait.tags if isinstance(tag, str)],
    }


def _decode_wait(
    wait: dict[str, Any], qubits: Sequence[cirq.Qid], angles: AngleText
) -> cirq.Operation:
    length = angles.decode(wait["nanoseconds"])
    targets = [qubits[wire] for wire in wait["wires"]]
    operation = cirq.wait(*targets, nanos=length if length.free_symbols else float(length))
    return operation.with_tags(*map(str, wait["tags"]))


def _encode_gate(gate: Gate, angles: AngleText) -> dict[str, Any]:
    if isinstance(gate, Rotation):
        letters = "".join(gate.pauli.letters.values())
        return {"wires": gate.wires, "pauli": letters, "angle": angles.encode(gate.angle)}
    kraus = [gate.matrix] if isinstance(gate, Fixed) else gate.kraus
    return {"wires": gate.wires, "kraus": encode_array(np.array(kraus, complex))}


def _decode_gate(
    gate: dict[str, Any], qubits: Sequence[cirq.Qid], angles: AngleText
) -> cirq.Operation:
    if "kraus" in gate:
        kraus = decode_array(gate["kraus"])
        targets = [qubits[wire] for wire in gate["wires"]]
        if not targets:
            return cirq.global_phase_operation(kraus.item())
        fixed = cirq.KrausChannel(kraus) if len(kraus) > 1 else cirq.MatrixGate(*kraus)
        return fixed.on(*targets)
    angle = angles.decode(gate["angle"])
    if not gate["wires"]:
        return global_phase(-angle / 2)
    pauli = Pauli.of(dict(zip(gate["wires"], gate["pauli"], strict=True)))
    return rotation(pauli.on(qubits), angle if angle.free_symbols else float(angle))
