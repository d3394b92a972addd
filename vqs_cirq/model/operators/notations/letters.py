"""Pauli labels, which have a letter for each qubit, such as `IIZZ 0.17`.

Cirq puts qubit 0 at the left end of a label, and Qiskit at the right. The end is never guessed: it
follows from the class that printed the text, or from `qubit_zero`.
"""

from __future__ import annotations

import re

from vqs_cirq.model.operators.notations import columns
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import CONSTANTS, FUNCTIONS
from vqs_cirq.support.text.typography import NUMBER, blank_out, refuse_decimal_comma

# The ends of a label at which qubit 0 may stand.
ENDS = ("left", "right")
# A real number with its sign.
_REAL = rf"[-+]?\s*+{NUMBER}"
# A real or complex number, with or without brackets.
_VALUE = rf"\(\s*+{_REAL}j?(?:\s*+[-+]\s*+{NUMBER}j)?\s*+\)|{_REAL}j?(?:\s*+[-+]\s*+{NUMBER}j)?"
# A label. A lone I is the identity of operator text, and a letter before a bracket is Cirq's gate.
_LABEL = re.compile(r"(?<![^\W\d])(?!I\b)[IXYZ]++(?![\w(.])")
# The line `qubit_zero = "left"`.
_DIRECTIVE = re.compile(r"(?im)^[ \t]*+qubit_zero[ \t]*+[=:][ \t]*+[\"']?(\w*+)[\"']?[ \t]*+$")
# What separates the cells of a row.
_GAP = r"\s*+[,;:|]?\s*+"
# A row with its label before, or after, a number and perhaps an imaginary part.
_LABEL_FIRST = re.compile(rf"([IXYZ]++){_GAP}({_VALUE})(?:(?=[\s,;]){_GAP}({_REAL}))?{_GAP}", re.I)
_LABEL_LAST = re.compile(rf"({_VALUE})(?:(?=[\s,;]){_GAP}({_REAL}))?{_GAP}([IXYZ]++){_GAP}", re.I)
# A label that is set off as a cell, whatever else its row has.
_CELL = re.compile(r"\A[IXYZ]++\s*+[,;]|\A[,;]\s*+[IXYZ]++\Z")
# A row whose number is in brackets, as a spreadsheet shows a negative one.
_IN_BRACKETS = re.compile(rf"\A[IXYZ]++[,;]\({NUMBER}\)\Z|\A\({NUMBER}\)[,;][IXYZ]++\Z")
# A label in quotes.
_QUOTED = r"""["']([IXYZ]*+)["']"""
# An entry of a list or a dict: a label, perhaps its qubits, and a number; or a number and a label.
_PAIR = re.compile(
    rf"{_QUOTED}\s*+[,:]\s*+(?:\[([0-9,\s]*+)\]\s*+,\s*+)?({_VALUE})|({_VALUE})\s*+,\s*+{_QUOTED}"
)
# What Qiskit prints for a sum, and for one string.
_SPARSE_PAULI_OP = re.compile(r"SparsePauliOp\(\[([^\]]*+)\],\s*+coeffs=\[([^\]]*+)\]\)")
_PAULI = re.compile(r"\bPauli\('(-?)(i?)([IXYZ]++)'\)")
# What Cirq prints for one string.
_DENSE = re.compile(r"(?:cirq\.)?DensePauliString\('([IXYZ]++)', coefficient=(\(?[^()]*+\)?)\)")


def expand_labels(text: str, qubit_zero: str | None) -> str:
    """Return the text with each label as factors such as `Z0 Z1`, on the same line."""
    directive = _DIRECTIVE.search(text)
    if directive:
        text = _DIRECTIVE.sub(blank_out, text, count=1)
        stated_end = choice("qubit_zero", directive.group(1), ENDS)
        qubit_zero = _settle_end(qubit_zero, stated_end, source="the text")

    if _SPARSE_PAULI_OP.search(text) or _PAULI.search(text):
        end = _settle_end(qubit_zero, "right", source="Qiskit")
        text = _SPARSE_PAULI_OP.sub(_rewrite_sparse_pauli_op, text)
        text = _PAULI.sub(_rewrite_qiskit_pauli, text)
        return _replace_labels(text, end)
    if _DENSE.search(text):
        end = _settle_end(qubit_zero, "left", source="Cirq")
        return _replace_labels(_DENSE.sub(r"\2 \1", text), end)

    if re.match(r"\s*+[\[{(]", text) and _PAIR.search(text):
        text = _rewrite_list(text)
    return _expand_table(columns.rewrite_table(text), qubit_zero)


def _expand_table(text: str, qubit_zero: str | None) -> str:
    """Return rows of labels and numbers as terms, without their heading. Leave other text."""
    lines = text.split("\n")
    rows = [_rewrite_row(line, number) for number, line in enumerate(lines, start=1)]
    first = next((index for index, row in enumerate(rows) if _LABEL.search(row)), None)
    if first is None:
        return text
    _refuse_missing_coefficient(lines)

    # Under a heading, a line of dashes is its units or a rule, and no term's sign.
    is_under_heading = False
    for index, row in enumerate(rows[:first]):
        if _is_heading(row):
            is_under_heading = True
            rows[index] = ""
        elif is_under_heading and not any(map(str.isalnum, row)):
            rows[index] = ""
    return _replace_labels("\n".join(rows), qubit_zero)


def _settle_end(requested: str | None, end: str, *, source: str) -> str:
    """Return the end at which `source` has qubit 0, unless the user has asked for the other."""
    if requested not in (None, end):
        raise VqsError(
            f"qubit_zero is {requested!r}, but {source} has qubit 0 at the {end}. Drop it."
        )
    return end


def _rewrite_qiskit_pauli(match: re.Match[str]) -> str:
    sign, imaginary_unit, label = match.groups()
    phase = "1j" if imaginary_unit else "1"
    return f"{sign}{phase} {label}"


def _rewrite_sparse_pauli_op(match: re.Match[str]) -> str:
    labels = re.findall(_QUOTED, match.group(1))
    weights = match.group(2).split(",")
    if "..." in match.group() or len(labels) != len(weights):
        raise VqsError(
            "This SparsePauliOp was printed with terms left out. Print its to_sparse_list()."
        )
    pairs = zip(weights, labels, strict=True)
    return " + ".join(f"({_on_one_line(weight)}) {label}" for weight, label in pairs)


def _on_one_line(text: str) -> str:
    return " ".join(text.split())


def _rewrite_list(text: str) -> str:
    """Return a line for each (label, coefficient) of Python or JSON, or each triple of Qiskit."""
    stray = re.search(r"[^\s,()\[\]{}]+", _PAIR.sub("", text))
    if stray:
        raise VqsError(f"{stray.group()[:40]!r} is no part of a pair of letters and a coefficient.")
    opened = sum(text.count(bracket) for bracket in "([{")
    closed = sum(text.count(bracket) for bracket in ")]}")
    if opened != closed:
        raise VqsError("A bracket of the list is never closed. Is it cut short?")
    return "\n".join(_rewrite_pair(match) for match in _PAIR.finditer(text))


def _rewrite_pair(match: re.Match[str]) -> str:
    label_before, qubits, weight_after, weight_before, label_after = match.groups()
    label = label_before or label_after or "I"
    weight = _on_one_line(weight_after or weight_before)
    if qubits is not None:
        wires = qubits.replace(",", " ").split()
        if len(wires) != len(label_before):
            raise VqsError(f"The string {label!r} needs one qubit for each letter.")
        factors = [letter + wire for letter, wire in zip(label_before, wires, strict=True)]
        label = " ".join(factors) or "I"
    return f"({weight}) {label}"


def _rewrite_row(line: str, number: int) -> str:
    """Return a table's row as a term. A second number is the imaginary part."""
    cells = re.sub("[\"']", "", line).strip()
    if _IN_BRACKETS.search(cells):
        raise VqsError(
            f"Line {number} of the operator, {cells[:60]!r}: a spreadsheet writes a negative "
            "number in brackets. Write it with its sign."
        )
    if match := _LABEL_FIRST.fullmatch(cells):
        label, real, imaginary = match.groups()
    elif match := _LABEL_LAST.fullmatch(cells):
        real, imaginary, label = match.groups()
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
    coefficient = f"{real} + ({imaginary})*1j" if imaginary else real
    return f"({coefficient}) {label.upper()}"


def _refuse_missing_coefficient(lines: list[str]) -> None:
    """Refuse letters that stand alone, where spaces or colons set others before their numbers."""
    if not any(_LABEL_FIRST.fullmatch(line.strip()) and _LABEL.search(line) for line in lines):
        return
    for number, line in enumerate(lines):
        if _LABEL.fullmatch(line.strip(" \t:-")):
            raise columns.refusal(lines, number, "this row has no coefficient. Fill it in.")


def _is_heading(line: str) -> bool:
    """Return whether a line has only words. What could be a term, as I or pi, is no heading."""
    words = set(re.findall(r"[^\W\d]+", line.lower())) - {"i", "t", *CONSTANTS, *FUNCTIONS}
    return bool(words) and not re.search(r"[0-9]", line)


def _replace_labels(text: str, end: str | None) -> str:
    """Replace each label by its numbered factors, with qubit 0 at this end."""
    first = _LABEL.search(text)
    if not first:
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

    def as_factors(match: re.Match[str]) -> str:
        letters = match.group()
        if len(letters) != len(label):
            line = text.count("\n", 0, match.start()) + 1
            raise VqsError(
                f"Line {line} of the operator: {letters[:40]} has {len(letters)} "
                f"letters, and the first string {len(label)}. Give each qubit its letter."
            )
        if end != "left":
            letters = letters[::-1]
        factors = [f"{letter}{wire}" for wire, letter in enumerate(letters) if letter != "I"]
        product = " ".join(factors) or "I"
        return f"({product})"

    return _LABEL.sub(as_factors, text)
