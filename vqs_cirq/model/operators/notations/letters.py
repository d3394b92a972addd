"""This module reads strings with a letter for each qubit, such as `IIZZ 0.17`."""

from __future__ import annotations

import re

from vqs_cirq.model.operators.notations import columns
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import CONSTANTS, FUNCTIONS
from vqs_cirq.support.text.typography import NUMBER, blanked, refuse_decimal_comma

ENDS = ("left", "right")
_REAL = rf"[-+]?\s*+{NUMBER}"
_VALUE = rf"\(\s*+{_REAL}j?(?:\s*+[-+]\s*+{NUMBER}j)?\s*+\)|{_REAL}j?(?:\s*+[-+]\s*+{NUMBER}j)?"
# A lone I is the identity of operator text, and a letter before a bracket is Cirq's gate.
_LABEL = re.compile(r"(?<![^\W\d])(?!I\b)[IXYZ]++(?![\w(.])")
_DIRECTIVE = re.compile(r"(?im)^[ \t]*+qubit_zero[ \t]*+[=:][ \t]*+[\"']?(\w*+)[\"']?[ \t]*+$")
_GAP = r"\s*+[,;:|]?\s*+"
_LABEL_FIRST = re.compile(rf"([IXYZ]++){_GAP}({_VALUE})(?:(?=[\s,;]){_GAP}({_REAL}))?{_GAP}", re.I)
_LABEL_LAST = re.compile(rf"({_VALUE})(?:(?=[\s,;]){_GAP}({_REAL}))?{_GAP}([IXYZ]++){_GAP}", re.I)
_CELL = re.compile(r"\A[IXYZ]++\s*+[,;]|\A[,;]\s*+[IXYZ]++\Z")
_IN_BRACKETS = re.compile(rf"\A[IXYZ]++[,;]\({NUMBER}\)\Z|\A\({NUMBER}\)[,;][IXYZ]++\Z")
_QUOTED = r"""["']([IXYZ]*+)["']"""
_PAIR = re.compile(
    rf"{_QUOTED}\s*+[,:]\s*+(?:\[([0-9,\s]*+)\]\s*+,\s*+)?({_VALUE})|({_VALUE})\s*+,\s*+{_QUOTED}"
)
_SPARSE_PAULI_OP = re.compile(r"SparsePauliOp\(\[([^\]]*+)\],\s*+coeffs=\[([^\]]*+)\]\)")
_PAULI = re.compile(r"\bPauli\('(-?)(i?)([IXYZ]++)'\)")
_DENSE = re.compile(r"(?:cirq\.)?DensePauliString\('([IXYZ]++)', coefficient=(\(?[^()]*+\)?)\)")


def numbered(text: str, qubit_zero: str | None) -> str:
    """Return the text with each string of letters as factors such as `Z0 Z1`, on the same line."""
    if directive := _DIRECTIVE.search(text):
        text = _DIRECTIVE.sub(blanked, text, count=1)
        qubit_zero = _agreed(qubit_zero, choice("qubit_zero", directive.group(1), ENDS), "the text")
    if _SPARSE_PAULI_OP.search(text) or _PAULI.search(text):
        end = _agreed(qubit_zero, "right", "Qiskit")
        text = _SPARSE_PAULI_OP.sub(_qiskit_terms, text)
        return _with_factors(_PAULI.sub(lambda m: f"{m[1]}1{'j' * len(m[2])} {m[3]}", text), end)
    if _DENSE.search(text):
        return _with_factors(_DENSE.sub(r"\2 \1", text), _agreed(qubit_zero, "left", "Cirq"))
    if re.match(r"\s*+[\[{(]", text) and _PAIR.search(text):
        text = _listed(text)
    text = columns.as_terms(text)
    rows = [_row(line, number) for number, line in enumerate(text.split("\n"), 1)]
    first = next((k for k, row in enumerate(rows) if _LABEL.search(row)), None)
    if first is None:
        return text
    _refuse_missing_coefficient(text.split("\n"))
    # Under a heading, a line of dashes is its units or a rule, and no term's sign.
    heading = next((k for k, row in enumerate(rows[:first]) if _is_heading(row)), first)
    rows[heading:first] = [
        row if any(map(str.isalnum, row)) and not _is_heading(row) else ""
        for row in rows[heading:first]
    ]
    return _with_factors("\n".join(rows), qubit_zero)


def _agreed(given: str | None, known: str, who: str) -> str:
    if given not in (None, known):
        raise VqsError(f"qubit_zero is {given!r}, but {who} has qubit 0 at the {known}. Drop it.")
    return known


def _qiskit_terms(found: re.Match[str]) -> str:
    labels, weights = re.findall(_QUOTED, found.group(1)), found.group(2).split(",")
    if "..." in found.group() or len(labels) != len(weights):
        raise VqsError(
            "This SparsePauliOp was printed with terms left out. Print its to_sparse_list()."
        )
    pairs = zip(weights, labels, strict=True)
    return " + ".join(f"({' '.join(weight.split())}) {label}" for weight, label in pairs)


def _listed(text: str) -> str:
    """Read Python's or JSON's pairs of letters and coefficient, or Qiskit's triples with qubits."""
    if rest := re.search(r"[^\s,()\[\]{}]+", _PAIR.sub("", text)):
        raise VqsError(f"{rest.group()[:40]!r} is no part of a pair of letters and a coefficient.")
    if sum(map(text.count, "([{")) != sum(map(text.count, ")]}")):
        raise VqsError("A bracket of the list is never closed. Is it cut short?")
    lines = []
    for found in _PAIR.finditer(text):
        label, weight = found[1] or found[5] or "I", " ".join((found[3] or found[4]).split())
        if found[2] is not None:
            wires = found[2].replace(",", " ").split()
            if len(wires) != len(found[1]):
                raise VqsError(f"The string {label!r} needs one qubit for each letter.")
            label = " ".join(map(str.__add__, label, wires)) or "I"
        lines.append(f"({weight}) {label}")
    return "\n".join(lines)


def _row(line: str, number: int) -> str:
    """Read a table's row as a term. A second number is the imaginary part."""
    cells = re.sub("[\"']", "", line).strip()
    if _IN_BRACKETS.search(cells):
        raise VqsError(
            f"Line {number} of the operator, {cells[:60]!r}: a spreadsheet writes a negative "
            "number in brackets. Write it with its sign."
        )
    if found := _LABEL_FIRST.fullmatch(cells):
        label, real, imaginary = found.groups()
    elif found := _LABEL_LAST.fullmatch(cells):
        real, imaginary, label = found.groups()
    elif _CELL.search(cells):
        refuse_decimal_comma(cells)
        raise VqsError(
            f"Line {number} of the operator, {cells[:60]!r}: a row has its letters and a number, "
            "and may have an imaginary part. Fill in the number, and remove any other column."
        )
    else:
        return line.strip(" \t,;")
    # X0, X-1 or 2i are no rows, and I + 1 is a sum.
    if label.upper() == "I" or re.fullmatch(r"(?i)[IXYZ][0-9].*", cells):
        return line
    if imaginary and "." not in real:
        refuse_decimal_comma(cells)
    return f"({real}{f' + ({imaginary})*1j' if imaginary else ''}) {label.upper()}"


def _refuse_missing_coefficient(lines: list[str]) -> None:
    """Refuse letters that stand alone, where spaces or colons set others before their numbers."""
    if not any(_LABEL_FIRST.fullmatch(line.strip()) and _LABEL.search(line) for line in lines):
        return
    for number, line in enumerate(lines):
        if _LABEL.fullmatch(line.strip(" \t:-")):
            raise columns.refusal(lines, number, "this row has no coefficient. Fill it in.")


def _is_heading(line: str) -> bool:
    """Tell whether this has only words. What could be a term, such as I or pi, is no heading."""
    words = set(re.findall(r"[^\W\d]+", line.lower())) - {"i", "t", *CONSTANTS, *FUNCTIONS}
    return bool(words) and not re.search(r"[0-9]", line)


def _with_factors(text: str, end: str | None) -> str:
    if not (first := _LABEL.search(text)):
        return text
    label = first.group()
    if end is None and len(label) == 1:
        raise VqsError(f"In the operator, {label} names no qubit. Write {label}0 for qubit 0.")
    if end is None:
        raise VqsError(
            f"In the operator's {label[:40]}, is qubit 0 at the left, as in Cirq, or at the right, "
            'as in Qiskit? Give qubit_zero = "left" or "right": beside the file or terms, or as '
            "the first line."
        )

    def factors(found: re.Match[str]) -> str:
        if len(found.group()) != len(label):
            line = text.count("\n", 0, found.start()) + 1
            raise VqsError(
                f"Line {line} of the operator: {found.group()[:40]} has {len(found.group())} "
                f"letters, and the first string {len(label)}. Give each qubit its letter."
            )
        letters = found.group() if end == "left" else found.group()[::-1]
        return f"({' '.join(f'{a}{k}' for k, a in enumerate(letters) if a != 'I') or 'I'})"

    return _LABEL.sub(factors, text)
