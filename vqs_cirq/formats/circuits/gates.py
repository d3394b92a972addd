"""This module reads lists of gates such as `["h 0", "rzz(2*a) 0 1", "rot(b) X0 Y1 Z2"]`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import cirq

from vqs_cirq.model.circuits.named import GATES, Operations, apply_gate
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.model.rotations import rotation
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import parse_value
from vqs_cirq.support.text.tables import located
from vqs_cirq.support.text.typography import refuse_decimal_comma

_CALL = re.compile(r"\s*([^\W\d]\w*+)\s*+(?:\((.*)\))?([^()]*)", re.DOTALL)


def _split_call(text: str) -> tuple[str, list[str], str]:
    """Return `name(a, b) rest` as its name, its arguments and the rest."""
    found = _CALL.fullmatch(text) if len(text) <= limits.EXPRESSION_CHARACTERS else None
    if found is None:
        raise VqsError(
            f"Cannot read the gate {text.strip()[:60]!r}. Write a name, any angles in brackets, "
            f"then the qubits, within {limits.EXPRESSION_CHARACTERS:,} characters."
        )
    name, arguments, rest = found.groups("")
    return name, arguments.split(",") if arguments.strip() else [], rest.strip()


def check_angles(name: str, arguments: Sequence[str], wanted: int) -> None:
    """Refuse a wrong number of angles, which a decimal comma also gives."""
    if len(arguments) != wanted:
        refuse_decimal_comma(",".join(arguments))
        raise VqsError(f"{name} takes {wanted} angles, and has {len(arguments)}.")


def read_gate_list(entries: Any) -> cirq.Circuit:
    """Return the circuit, on `LineQubit`s, of a list of gates or of text with one on each line."""
    lines = entries.split("\n") if isinstance(entries, str) else entries
    if not isinstance(lines, list) or not all(isinstance(line, str) for line in lines):
        raise VqsError('The gates must be a list of texts such as "rx(a) 0".')
    operations: Operations = []
    for number, line in enumerate(lines, start=1):
        if text := line.partition("#")[0].strip():
            with located(f"gate {number}, {text[:40]!r}"):
                operations += _read_gate(text)
    return cirq.Circuit(operations)


def _read_gate(text: str) -> Operations:
    word, arguments, rest = _split_call(text)
    name = choice("gate", "measure" if word.lower() == "m" else word, [*GATES, "rot", "measure"])
    check_angles(name, arguments, GATES[name].angles if name in GATES else int(name == "rot"))
    angles = [parse_value(argument) for argument in arguments]
    if name == "rot":
        (pauli, weight), *others = parse_operator(rest).items()
        if others or weight != 1 or not pauli.support:
            raise VqsError("rot turns about one Pauli string with no coefficient, such as X0 Y1.")
        qubits = {wire: cirq.LineQubit(wire) for wire in pauli.letters}
        return [rotation(pauli.on(qubits), *angles)]
    numbers = [item.lower().removeprefix("q") for item in rest.replace(",", " ").split()]
    if not all(re.fullmatch("[0-9]{1,4}", number) for number in numbers):
        raise VqsError(f"The qubits must be numbers below {limits.QUBITS:,}; got {rest[:40]!r}.")
    targets = [cirq.LineQubit(int(number)) for number in numbers]
    if name == "measure":
        return [cirq.measure(qubit) for qubit in targets]
    return apply_gate(name, GATES[name], angles, targets)
