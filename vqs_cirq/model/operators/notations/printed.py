"""What Cirq, Qiskit, PennyLane and OpenFermion print becomes plain operator text here."""

from __future__ import annotations

import re

import cirq

from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.typography import blanked

_NUMPY = re.compile(r"\bnp\.(?:complex|float|int)[0-9]++(?=\()")
_HEADER = re.compile(r"\A\s*+(Qubit|Ising|Fermion|Boson|Quad|Majorana)Operator:", re.IGNORECASE)
_OBSERVABLE = re.compile(r"<SparseObservable with [^:]*+:([^>]*+)>")
_ASSIGNED = re.compile(
    r"\A((?:\s*+(?i:qubit_zero).*+)?\s*+)"
    r"(?:[HĤ]\w*+|(?i:hamiltonian|op(?:erator)?))(?:\(t\))?[ \t]*+="
)
_PENNYLANE = re.compile(
    r"(?<![\w.])(?:qml\.|qp\.)?(?:Pauli)?([XYZ])\((?:wires=)?\[?([0-9]++|'[^'()]*+')\]?\)"
)
_PENNYLANE_IDENTITY = re.compile(
    r"(?<![\w.])(?:qml\.|qp\.)?I(?:dentity)?\((?:wires=)?[\[\]0-9, ]*+\)"
)
_QUBIT = r"[\w.]*+\([^()]*+\)|[^()]++"
_GATE = re.compile(rf"(?<![^\W\d])(?:cirq\.)?([XYZI])(?:\.on)?\(({_QUBIT})\)")
_LINEAR_DICT = re.compile(r"cirq\.PauliSum\(cirq\.LinearDict\(\{(.*)\}\)\)", re.DOTALL)
_ENTRY = re.compile(r"frozenset\((?:\{([^{}]*+)\})?\): ([^,]++)(?:, |\Z)")
_MEMBER = re.compile(r"\((cirq\.\w++\([^()]*+\)), cirq\.([XYZ])\)(?:, )?")
_PLACE = re.compile(
    r"(?:q|(?:cirq\.)?(?:Line|Grid)Qubit|)\(?(-?[0-9]{1,9})(?:,\s*+(-?[0-9]{1,9}))?\)?"
)
_NAMED = re.compile(r"""(?:cirq\.)?NamedQubit\(["'](.*)["']\)""")


def unwrapped(text: str) -> str:
    """Return the text without comments, and without the names of the classes that printed it."""
    text = _NUMPY.sub("", re.sub("#.*", "", text)).replace("cirq.PauliString()", "I")
    text = _PENNYLANE_IDENTITY.sub("I ", _ASSIGNED.sub(r"\1", text))
    text = _PENNYLANE.sub(_pennylane_factor, text)
    text = re.sub("[@⊗]", "*", text)
    if header := _HEADER.match(text):
        if header.group(1).lower() in ("boson", "quad", "majorana"):
            raise VqsError(
                f"This is OpenFermion's {header.group(1)}Operator. Map it to a QubitOperator first."
            )
        return blanked(header) + text[header.end() :]
    text = _LINEAR_DICT.sub(lambda found: _ENTRY.sub(_entry, found.group(1)) or "0", text)
    return _OBSERVABLE.sub(_observable, text)


def _pennylane_factor(found: re.Match[str]) -> str:
    return f"{found.group(1)}({found.group(2).strip(chr(39))})"


def _entry(found: re.Match[str]) -> str:
    factors = _MEMBER.sub(r" \2(\1)", found.group(1) or "")
    return f"({found.group(2)}){factors or ' I'}\n"


def _observable(found: re.Match[str]) -> str:
    if re.search(r"[-+01rl]_[0-9]", found.group(1)):
        raise VqsError("This SparseObservable has projectors. Print its as_paulis() instead.")
    return found.group(1).replace("()", " I")


def with_wires(text: str) -> tuple[str, tuple[cirq.Qid, ...] | None]:
    """Rewrite Cirq's `X(q(0))` as `X0`. For other qubits than a line's, return each wire's too."""
    qubits = sorted({_qubit(found.group(2)) for found in _GATE.finditer(text)})
    numbers: dict[cirq.Qid, int] = {
        q: q.x for q in qubits if isinstance(q, cirq.LineQubit) and q.x >= 0
    }
    is_line = len(numbers) == len(qubits)
    if not is_line and re.search(r"(?i)(?<![^\W\d])[xyz]_?[0-9]", _GATE.sub("", text)):
        raise VqsError(
            f"Factors such as X0 stand beside one on the qubit {qubits[-1]}. Write all in one way."
        )
    wires: dict[cirq.Qid, int] = {q: numbers[q] if is_line else k for k, q in enumerate(qubits)}
    plain = _GATE.sub(lambda found: f"{found.group(1)}{wires[_qubit(found.group(2))]} ", text)
    return plain, None if is_line else tuple(qubits)


def _qubit(text: str) -> cirq.Qid:
    if place := _PLACE.fullmatch(text.strip()):
        row, column = place.groups()
        return cirq.GridQubit(int(row), int(column)) if column else cirq.LineQubit(int(row))
    named = _NAMED.fullmatch(text)
    return cirq.NamedQubit(named.group(1) if named else text.strip())
