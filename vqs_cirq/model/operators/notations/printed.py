"""Operators as Cirq, Qiskit, PennyLane and OpenFermion print them, rewritten as plain text."""

from __future__ import annotations

import re

import cirq

from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.typography import blank_out

# The type that NumPy prints before a number, as in np.float64(0.5).
_NUMPY = re.compile(r"\bnp\.(?:complex|float|int)[0-9]++(?=\()")
# The first line of a file that OpenFermion has saved.
_HEADER = re.compile(r"\A\s*+(Qubit|Ising|Fermion|Boson|Quad|Majorana)Operator:", re.IGNORECASE)
# Qiskit's `SparseObservable`, with its terms.
_OBSERVABLE = re.compile(r"<SparseObservable with [^:]*+:([^>]*+)>")
# A leading `H =` or `hamiltonian(t) =`, after any line that sets qubit_zero.
_ASSIGNED = re.compile(
    r"\A((?:\s*+(?i:qubit_zero).*+)?\s*+)"
    r"(?:[HĤ]\w*+|(?i:hamiltonian|op(?:erator)?))(?:\(t\))?[ \t]*+="
)
# PennyLane's factors, such as qml.PauliX(wires=[0]), and its identity.
_PENNYLANE = re.compile(
    r"(?<![\w.])(?:qml\.|qp\.)?(?:Pauli)?([XYZ])\((?:wires=)?\[?([0-9]++|'[^'()]*+')\]?\)"
)
_PENNYLANE_IDENTITY = re.compile(
    r"(?<![\w.])(?:qml\.|qp\.)?I(?:dentity)?\((?:wires=)?[\[\]0-9, ]*+\)"
)
# Cirq's factors, such as X(q(0)) or cirq.X.on(cirq.LineQubit(0)), and the qubit in one.
_QUBIT = r"[\w.]*+\([^()]*+\)|[^()]++"
_GATE = re.compile(rf"(?<![^\W\d])(?:cirq\.)?([XYZI])(?:\.on)?\(({_QUBIT})\)")
# The `repr` of a `cirq.PauliSum`, one term of it, and one factor of that term.
_LINEAR_DICT = re.compile(r"cirq\.PauliSum\(cirq\.LinearDict\(\{(.*)\}\)\)", re.DOTALL)
_ENTRY = re.compile(r"frozenset\((?:\{([^{}]*+)\})?\): ([^,]++)(?:, |\Z)")
_MEMBER = re.compile(r"\((cirq\.\w++\([^()]*+\)), cirq\.([XYZ])\)(?:, )?")
# A qubit on a line or a grid, with its one or two coordinates.
_PLACE = re.compile(
    r"(?:q|(?:cirq\.)?(?:Line|Grid)Qubit|)\(?(-?[0-9]{1,9})(?:,\s*+(-?[0-9]{1,9}))?\)?"
)
# A factor of operator text, such as X0.
_NUMBERED_FACTOR = re.compile(r"(?i)(?<![^\W\d])[xyz]_?[0-9]")
# A `cirq.NamedQubit`, with its name.
_NAMED = re.compile(r"""(?:cirq\.)?NamedQubit\(["'](.*)["']\)""")


def unwrap(text: str) -> str:
    """Return the text without comments, and without the names of the classes that printed it."""
    text = re.sub("#.*", "", text)
    text = _NUMPY.sub("", text)
    text = text.replace("cirq.PauliString()", "I")
    text = _ASSIGNED.sub(r"\1", text)
    text = _PENNYLANE_IDENTITY.sub("I ", text)
    text = _PENNYLANE.sub(_rewrite_pennylane_factor, text)
    text = re.sub("[@⊗]", "*", text)

    header = _HEADER.match(text)
    if header:
        kind = header.group(1)
        if kind.lower() in ("boson", "quad", "majorana"):
            raise VqsError(
                f"This is OpenFermion's {kind}Operator. Map it to a QubitOperator first."
            )
        return blank_out(header) + text[header.end() :]
    text = _LINEAR_DICT.sub(_rewrite_pauli_sum, text)
    return _OBSERVABLE.sub(_rewrite_observable, text)


def _rewrite_pennylane_factor(match: re.Match[str]) -> str:
    letter = match.group(1)
    wire = match.group(2).strip("'")
    return f"{letter}({wire})"


def _rewrite_pauli_sum(match: re.Match[str]) -> str:
    return _ENTRY.sub(_rewrite_entry, match.group(1)) or "0"


def _rewrite_entry(match: re.Match[str]) -> str:
    members, coefficient = match.groups("")
    factors = _MEMBER.sub(r" \2(\1)", members) or " I"
    return f"({coefficient}){factors}\n"


def _rewrite_observable(match: re.Match[str]) -> str:
    if re.search(r"[-+01rl]_[0-9]", match.group(1)):
        raise VqsError("This SparseObservable has projectors. Print its as_paulis() instead.")
    return match.group(1).replace("()", " I")


def number_qubits(text: str) -> tuple[str, tuple[cirq.Qid, ...] | None]:
    """Rewrite Cirq's `X(q(0))` as `X0`.

    Returns:
        The text, and the qubit of each wire. That is None if wire k is simply `LineQubit(k)`.
    """
    qubits = sorted({_read_qubit(match.group(2)) for match in _GATE.finditer(text)})
    wire_of: dict[cirq.Qid, int] = {
        qubit: qubit.x for qubit in qubits if isinstance(qubit, cirq.LineQubit) and qubit.x >= 0
    }
    is_line = len(wire_of) == len(qubits)
    if not is_line:
        if _NUMBERED_FACTOR.search(_GATE.sub("", text)):
            raise VqsError(
                f"Factors such as X0 stand beside one on the qubit {qubits[-1]}. Write all in one "
                "way."
            )
        wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}

    def as_factor(match: re.Match[str]) -> str:
        letter, qubit = match.groups()
        return f"{letter}{wire_of[_read_qubit(qubit)]} "

    plain = _GATE.sub(as_factor, text)
    return plain, None if is_line else tuple(qubits)


def _read_qubit(text: str) -> cirq.Qid:
    """Return the qubit that Cirq prints so. Any other text is the name of a `NamedQubit`."""
    place = _PLACE.fullmatch(text.strip())
    if place:
        row, column = place.groups()
        return cirq.GridQubit(int(row), int(column)) if column else cirq.LineQubit(int(row))
    named = _NAMED.fullmatch(text)
    return cirq.NamedQubit(named.group(1) if named else text.strip())
