"""Gates by name, and lists of them such as `["h 0", "rzz(2*a) 0 1", "rot(b) X0 Y1 Z2"]`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cirq

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.model.rotations import rotation
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import parse_value, refuse_decimal_comma
from vqs_cirq.support.text.tables import located

Operations = list[cirq.Operation]


class NamedGate(NamedTuple):
    """`make` takes the angles and the qubits."""

    angles: int
    qubits: int
    make: Callable[[Sequence[Any], Sequence[cirq.Qid]], Operations]


def _plain(angles: int, qubits: int, gate: Callable[..., cirq.Gate]) -> NamedGate:
    return NamedGate(angles, qubits, lambda values, targets: [gate(*values).on(*targets)])


def _fixed(gate: cirq.Gate) -> NamedGate:
    return _plain(0, gate.num_qubits(), lambda: gate)


def _rotation(letters: str) -> NamedGate:
    pauli = Pauli.of(dict(enumerate(letters)))
    return NamedGate(
        1, len(letters), lambda values, targets: [rotation(pauli.on(targets), *values)]
    )


def _controlled(inner: NamedGate) -> NamedGate:
    def make(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
        return [cirq.ControlledOperation(targets[:1], op) for op in inner.make(values, targets[1:])]

    return NamedGate(inner.angles, inner.qubits + 1, make)


def _euler(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
    theta, phi, lam = values
    gates = (cirq.Z ** (lam / math.pi), cirq.ry(theta), cirq.Z ** (phi / math.pi))
    return [gate.on(*targets) for gate in gates]


def _controlled_euler(values: Sequence[Any], targets: Sequence[cirq.Qid]) -> Operations:
    return [cirq.Z(targets[0]) ** (values[3] / math.pi), *GATES["cu3"].make(values[:3], targets)]


GATES: dict[str, NamedGate] = {
    **{name: _fixed(cirq.I) for name in ("i", "id")},
    **{name.lower(): _fixed(getattr(cirq, name)) for name in ("X", "Y", "Z", "H", "S", "T")},
    **{name.lower(): _fixed(getattr(cirq, name)) for name in ("CX", "CNOT", "CZ", "SWAP", "ISWAP")},
    **{name.lower(): _fixed(getattr(cirq, name)) for name in ("CCX", "CCZ", "CSWAP")},
    "sdg": _fixed(cirq.S**-1),
    "tdg": _fixed(cirq.T**-1),
    "sx": _fixed(cirq.X**0.5),
    "sxdg": _fixed(cirq.X**-0.5),
    **{f"r{axes.lower()}": _rotation(axes) for axes in ("X", "Y", "Z", "XX", "YY", "ZZ", "ZX")},
    **dict.fromkeys(("p", "phase", "u1"), _plain(1, 1, lambda a: cirq.Z ** (a / math.pi))),
    **dict.fromkeys(("cp", "cphase"), _plain(1, 2, lambda a: cirq.CZ ** (a / math.pi))),
    **dict.fromkeys(("u", "u3"), NamedGate(3, 1, _euler)),
    "u2": NamedGate(2, 1, lambda values, targets: _euler([math.pi / 2, *values], targets)),
    "cu": NamedGate(4, 2, _controlled_euler),
    "fsim": _plain(2, 2, cirq.FSimGate),
    "givens": _plain(1, 2, cirq.givens),
    **{n: _plain(1, 1, getattr(cirq, n)) for n in ("depolarize", "amplitude_damp", "phase_damp")},
}
GATES |= {f"c{name}": _controlled(GATES[name]) for name in ("y", "h", "rx", "ry", "rz", "u3")}

_CALL = re.compile(r"\s*([^\W\d]\w*+)\s*+(?:\((.*)\))?([^()]*)", re.DOTALL)


def split_call(text: str) -> tuple[str, list[str], str]:
    """`name(a, b) rest` as its name, its arguments and the rest."""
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


def apply_gate(
    name: str, gate: NamedGate, angles: Sequence[Any], qubits: Sequence[cirq.Qid]
) -> Operations:
    """The operations of `gate`, once its qubits are checked."""
    if len(set(qubits)) != len(qubits) or len(qubits) != gate.qubits:
        raise VqsError(
            f"{name} acts on {gate.qubits} different qubits; it is given {len(set(qubits))}."
        )
    try:
        return gate.make(angles, qubits)
    except (TypeError, ValueError) as error:
        raise VqsError(f"{name} cannot take these values: {error}") from error


def read_gate_list(entries: Any) -> cirq.Circuit:
    """The circuit, on `LineQubit`s, of a list of gates or of text with one on each line."""
    lines = entries.split("\n") if isinstance(entries, str) else entries
    if not isinstance(lines, list) or not all(isinstance(line, str) for line in lines):
        raise VqsError('The gates must be a list of texts such as "rx(a) 0".')
    if len(lines) > limits.GATES:
        raise VqsError(f"There are more gates than the limit of {limits.GATES:,}.")
    operations: Operations = []
    for number, line in enumerate(lines, start=1):
        if text := line.partition("#")[0].strip():
            with located(f"gate {number}, {text[:40]!r}"):
                operations += _read_gate(text)
    return cirq.Circuit(operations)


def _read_gate(text: str) -> Operations:
    word, arguments, rest = split_call(text)
    if word.lower() in ("measure", "m"):
        raise VqsError("An ansatz holds no measurement. To condition on one, use postselect.")
    name = choice("gate", word, [*GATES, "rot"])
    check_angles(name, arguments, 1 if name == "rot" else GATES[name].angles)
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
    return apply_gate(name, GATES[name], angles, [cirq.LineQubit(int(n)) for n in numbers])
