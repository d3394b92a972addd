"""A reader of lists of gates, such as `["h 0", "rzz(2*a) 0 1", "rot(b) X0 Y1 Z2"]`."""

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
from vqs_cirq.support.text.tables import locate_errors
from vqs_cirq.support.text.typography import refuse_decimal_comma

# A gate's name, any arguments in brackets, and the rest.
_CALL = re.compile(r"\s*([^\W\d]\w*+)\s*+(?:\((.*)\))?([^()]*)", re.DOTALL)


def _split_call(text: str) -> tuple[str, list[str], str]:
    """Return `name(a, b) rest` as its name, its arguments and the rest."""
    match = _CALL.fullmatch(text) if len(text) <= limits.EXPRESSION_CHARACTERS else None
    if match is None:
        raise VqsError(
            f"Cannot read the gate {text.strip()[:60]!r}. Write a name, any angles in brackets, "
            f"then the qubits, within {limits.EXPRESSION_CHARACTERS:,} characters."
        )
    name, in_brackets, rest = match.groups("")
    arguments = in_brackets.split(",") if in_brackets.strip() else []
    return name, arguments, rest.strip()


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
        text = line.partition("#")[0].strip()
        if text:
            with locate_errors(f"gate {number}, {text[:40]!r}"):
                operations += _read_gate(text)
    return cirq.Circuit(operations)


def _read_gate(text: str) -> Operations:
    word, arguments, rest = _split_call(text)
    if word.lower() == "m":
        word = "measure"
    name = choice("gate", word, [*GATES, "rot", "measure"])
    if name == "measure":
        check_angles(name, arguments, wanted=0)
        return [cirq.measure(qubit) for qubit in _read_qubits(rest)]
    if name == "rot":
        check_angles(name, arguments, wanted=1)
        angle = parse_value(arguments[0])
        return [rotation(_read_pauli_string(rest), angle)]
    check_angles(name, arguments, wanted=GATES[name].angles)
    angles = [parse_value(argument) for argument in arguments]
    return apply_gate(name, GATES[name], angles, _read_qubits(rest))


def _read_pauli_string(text: str) -> cirq.PauliString:
    (pauli, weight), *others = parse_operator(text).items()
    if others or weight != 1 or not pauli.support:
        raise VqsError("rot turns about one Pauli string with no coefficient, such as X0 Y1.")
    return pauli.on({wire: cirq.LineQubit(wire) for wire in pauli.letters})


def _read_qubits(text: str) -> list[cirq.LineQubit]:
    """Return the qubits of a text such as `0 1` or `q0, q1`."""
    numbers = [item.lower().removeprefix("q") for item in text.replace(",", " ").split()]
    if not all(re.fullmatch("[0-9]{1,4}", number) for number in numbers):
        raise VqsError(f"The qubits must be numbers below {limits.QUBITS:,}; got {text[:40]!r}.")
    return [cirq.LineQubit(int(number)) for number in numbers]
