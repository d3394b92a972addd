"""The part of OpenQASM 3 that describes a parameterised unitary.

Cirq's own importer has no `input` parameters with modifiers and definitions, and the reference
parser has no limits on what a file may unroll to.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import sympy

from vqs_cirq.formats.gates import GATES, Operations, apply_gate, check_angles, split_call
from vqs_cirq.model.ansatz import symbol_names
from vqs_cirq.model.rotations import global_phase
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import parse_value, plain_text
from vqs_cirq.support.text.tables import located

_NAME = r"[^\W\d]\w*+"
_SIZE = r"\s*+(?:\[\s*+([0-9]{1,9})\s*+\])?\s*+"
_COMMENT = re.compile(r"//[^\n]*+|/\*.*?(?:\*/|\Z)|(?m:^[ \t]*+#[^\n]*+)", re.DOTALL)
_STATEMENT = re.compile(r"([^;{}]*+)(?:;|\{([^{}]*+)\}|([{}]|\Z))")
_HEADER = re.compile(r"openqasm\s+3(\.[0-9]+)?|include\s*[\"'“]stdgates\.inc[\"'”]", re.IGNORECASE)
_VARIABLE = re.compile(
    rf"(input|const)\s++(?:float|angle)\b{_SIZE}({_NAME})\s*+(?:=(.*))?", re.IGNORECASE | re.DOTALL
)
_REGISTER = re.compile(rf"qubit\b{_SIZE}({_NAME})|qreg\s++({_NAME}){_SIZE}", re.IGNORECASE)
_OPERAND = re.compile(rf"\s*+({_NAME}){_SIZE}")
_OPERANDS = rf"{_NAME}{_SIZE}(?:,\s*+{_NAME}{_SIZE})*+"
_INERT = re.compile(
    rf"barrier(?:\s++{_OPERANDS})?|bit\b{_SIZE}{_NAME}(?:\s*+=\s*+\"[01_]*+\")?|creg\s++{_NAME}{_SIZE}",
    re.IGNORECASE,
)
_REFUSED = ("for", "while", "if", "def", "reset", "let", "input", "output", "include", "openqasm")
_MOST_CONTROLS = 8


class _Call(NamedTuple):
    modifiers: list[tuple[str, list[str]]]
    name: str
    arguments: list[str]
    operands: list[str]


class _Definition(NamedTuple):
    angles: list[str]
    qubits: list[str]
    body: list[_Call]
    size: int
    depth: int


def read_qasm(text: str) -> tuple[cirq.Circuit, list[str]]:
    """The circuit, on `LineQubit`s in the order declared, and its `input`s in their order."""
    reader = _Reader()
    plain = _COMMENT.sub(lambda comment: "\n" * comment.group().count("\n"), plain_text(text))
    for line, head, body in _statements(plain):
        with located(f"line {line}"):
            reader.statement(head, body)
    if not reader.registers:
        raise VqsError("The file declares no qubit. Is it empty, or cut short?")
    circuit = cirq.Circuit(reader.operations)
    declared = {qubit for register in reader.registers.values() for qubit in register}
    circuit.insert(0, cirq.I.on_each(sorted(declared - circuit.all_qubits())))
    used = set().union(*map(symbol_names, reader.operations))
    if unused := [name for name in reader.inputs if name not in used]:
        raise VqsError(f"The input {unused[0]} is used by no gate. Remove it.")
    return circuit, reader.inputs


def _statements(text: str) -> Iterator[tuple[int, str, str | None]]:
    line = 1
    for found in _STATEMENT.finditer(text):
        head = found.group(1)
        start = line + head[: len(head) - len(head.lstrip())].count("\n")
        if found.group(3) or (found.group(3) is not None and head.strip()):
            raise VqsError(f"line {start}: a ; is missing, or a brace does not match or is nested.")
        if head.strip() or found.group(2) is not None:
            yield start, head.strip(), found.group(2)
        line += found.group().count("\n")


class _Reader:
    def __init__(self) -> None:
        self.operations: Operations = []
        self.inputs: list[str] = []
        self.registers: dict[str, Sequence[cirq.Qid]] = {}
        self._values: dict[str, Any] = {}
        self._definitions: dict[str, _Definition] = {}
        self._width = self._unrolled = 0

    def statement(self, head: str, body: str | None) -> None:
        word = re.split(r"\W", head, maxsplit=1)[0].lower()
        if word == "gate" and body is not None:
            self._define(head[4:], body)
        elif body is None and (_HEADER.fullmatch(head) or _INERT.fullmatch(head)):
            pass  # None of these changes the state.
        elif body is None and (found := _VARIABLE.fullmatch(head)):
            self._variable(found.group(1).lower(), found.group(3), found.group(4))
        elif body is None and (found := _REGISTER.fullmatch(head)):
            self._register(found.group(2) or found.group(3), found.group(1) or found.group(4))
        elif re.search(r"\bmeasure\b", head, re.IGNORECASE):
            raise VqsError("An ansatz holds no measurement. Remove it, or use postselect.")
        elif word in ("barrier", "bit", "creg"):
            raise VqsError(f"Cannot read {head[:50]!r}. Is a ; missing after the {word}?")
        elif word in _REFUSED or body is not None:
            raise VqsError(
                f"{head[:50]!r} is not supported. A file may have OPENQASM 3, stdgates.inc, "
                "qubits, float or angle inputs and constants, gate definitions and gates."
            )
        else:
            self._broadcast(self._call(head))

    def _declare(self, name: str) -> None:
        if name in self._values or name in self.registers or name.lower() in ("pi", "π"):
            raise VqsError(f"{name} is declared twice. Rename one.")

    def _variable(self, kind: str, name: str, value: str | None) -> None:
        self._declare(name)
        if (kind == "const") != (value is not None):
            raise VqsError("A const has a value, and an input has none.")
        self._values[name] = (
            sympy.Symbol(name) if value is None else parse_value(value, self._values)
        )
        if value is None:
            self.inputs.append(name)

    def _register(self, name: str, size: str | None) -> None:
        self._declare(name)
        count = whole("A register's size", int(size or 1), most=limits.QUBITS - self._width)
        self.registers[name] = cirq.LineQubit.range(self._width, self._width + count)
        self._width += count

    def _call(self, text: str) -> _Call:
        *prefixes, gate = text.split("@")
        whole("The number of modifiers", len(prefixes), least=0, most=limits.NESTING)
        modifiers = []
        for word, arguments, rest in map(split_call, prefixes):
            modifier = choice("modifier", word, ("ctrl", "negctrl", "inv", "pow"))
            if (
                rest
                or len(arguments) > (modifier != "inv")
                or (modifier == "pow" and not arguments)
            ):
                raise VqsError(f"Cannot read the modifier {word}.")
            modifiers.append((modifier, arguments))
        name, arguments, rest = split_call(gate)
        if name not in self._definitions:
            name = choice("gate", name, [*self._definitions, *GATES, "gphase"])
        return _Call(modifiers, name, arguments, rest.split(",") if rest else [])

    def _size(self, call: _Call) -> tuple[int, int]:
        """How many gates the call unrolls to, powers aside, and how deeply its definitions nest."""
        return self._definitions[call.name][3:] if call.name in self._definitions else (1, 0)

    def _unroll(self, count: int) -> None:
        self._unrolled += count
        if self._unrolled > limits.GATES:
            raise VqsError(f"The file unrolls to more gates than the limit of {limits.GATES:,}.")

    def _define(self, head: str, body: str) -> None:
        name, angles, rest = split_call(head)
        names = [item.strip() for item in (*angles, *rest.split(","))]
        if len(set(names)) < len(names) or not all(re.fullmatch(_NAME, item) for item in names):
            raise VqsError(f"The angles and qubits of the gate {name} must be different names.")
        if name in self._definitions:
            raise VqsError(f"The gate {name} is defined twice. Keep one.")
        heads = (head for _, head, _ in _statements(body))
        calls = [self._call(head) for head in heads if not _INERT.fullmatch(head)]
        sizes, depths = zip((1, 0), *map(self._size, calls), strict=True)
        if max(depths) >= limits.NESTING or sum(sizes) > limits.GATES:
            raise VqsError(
                f"The gate {name} is beyond the limits of {limits.NESTING} nested definitions or "
                f"{limits.GATES:,} gates."
            )
        split = len(angles)
        self._definitions[name] = _Definition(
            names[:split], names[split:], calls, sum(sizes), max(depths) + 1
        )

    def _broadcast(self, call: _Call) -> None:
        operands = [_operand(text, self.registers) for text in call.operands]
        lengths = {len(qubits) for qubits in operands} - {1}
        if len(lengths) > 1:
            raise VqsError("Whole registers in one gate must have one size.")
        count = max(lengths, default=1)
        self._unroll(count * self._size(call)[0])
        for k in range(count):
            qubits = [operand[k % len(operand)] for operand in operands]
            self.operations += self._expand(call, qubits, self._values)

    def _expand(self, call: _Call, qubits: list[cirq.Qid], values: Mapping[str, Any]) -> Operations:
        if len(set(qubits)) < len(qubits):
            raise VqsError(f"{call.name} is given one qubit twice.")
        if call.modifiers:
            return self._modified(call, qubits, values)
        definition = self._definitions.get(call.name)
        wanted = len(definition.angles) if definition else GATES.get(call.name, GATES["p"]).angles
        check_angles(call.name, call.arguments, wanted)
        angles = [parse_value(argument, values) for argument in call.arguments]
        if definition is None and call.name == "gphase":
            return [global_phase(angles[0])]
        if definition is None:
            return apply_gate(call.name, GATES[call.name], angles, qubits)
        if len(qubits) != len(definition.qubits):
            raise VqsError(
                f"{call.name} acts on {len(definition.qubits)} qubits, not {len(qubits)}."
            )
        local = {name: [qubit] for name, qubit in zip(definition.qubits, qubits, strict=True)}
        bound = {**self._values, **dict(zip(definition.angles, angles, strict=True))}
        return [
            operation
            for inner in definition.body
            for operation in self._expand(
                inner, [_operand(o, local)[0] for o in inner.operands], bound
            )
        ]

    def _modified(
        self, call: _Call, qubits: list[cirq.Qid], values: Mapping[str, Any]
    ) -> Operations:
        modifier, arguments = call.modifiers[0]
        inner = call._replace(modifiers=call.modifiers[1:])
        count = -1 if modifier == "inv" else _count(arguments, values)
        if modifier in ("inv", "pow"):
            operations = self._expand(inner, qubits, values)
            inverse: Any = cirq.inverse(operations, None) if count < 0 else operations
            if inverse is None:
                raise VqsError(f"{call.name} has no inverse.")
            self._unroll(len(operations) * max(abs(count) - 1, 0))
            return list(inverse) * abs(count)
        whole("The number of controls", count, most=min(len(qubits), _MOST_CONTROLS))
        states = [int(modifier == "ctrl")] * count
        try:
            operations = self._expand(inner, qubits[count:], values)
            return [cirq.ControlledOperation(qubits[:count], op, states) for op in operations]
        except ValueError as error:
            raise VqsError(f"{call.name} cannot be controlled: {error}") from error


def _count(arguments: Sequence[str], values: Mapping[str, Any]) -> int:
    value = parse_value(arguments[0], values) if arguments else 1
    return whole("A modifier's count", value, least=-limits.REPETITIONS, most=limits.REPETITIONS)


def _operand(text: str, registers: Mapping[str, Sequence[cirq.Qid]]) -> Sequence[cirq.Qid]:
    found = _OPERAND.fullmatch(text)
    if found is None or found.group(1) not in registers:
        raise VqsError(f"{text.strip()[:40]!r} is no declared qubit. Commas stand between qubits.")
    register = registers[found.group(1)]
    if found.group(2) is None:
        return register
    name, index = found.group(1), int(found.group(2))
    return [register[whole(f"The index into {name}", index, least=0, most=len(register) - 1)]]
