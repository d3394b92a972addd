"""This module reads OpenFermion's terms, such as `0.5 [1^ 0] +` or `((1, 1), (0, 0)) 0.5`."""

from __future__ import annotations

import re

from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import parse_number
from vqs_cirq.support.text.tables import located

_MARK = re.compile(r"\[\s*+[0-9][0-9\s]*+\^|\(\([0-9]++, [01]\), \(")
_TERM = re.compile(r"([^\[\]]*+)\[((?:\s*+[0-9]{1,4}+\^?+){0,8}+)\s*+\]\s*+\+?+")
_TENSOR_ENTRY = re.compile(r"\(((?:\([0-9]{1,4}+, [01]\),? ?){0,8}+)\) (.++)")


def has_ladders(text: str) -> bool:
    """Tell whether the text is fermionic."""
    return bool(_MARK.search(text))


def read_ladders(text: str) -> dict[Pauli, complex]:
    """Return the Pauli terms of a text with a fermionic term on each line."""
    terms = []
    for number, line in enumerate(text.split("\n"), 1):
        if content := line.strip():
            with located(f"line {number}"):
                terms.append(_term(content))
    if text.rstrip().endswith("+") or not text.strip():
        raise VqsError("The operator ends where a term should follow. Is it cut short?")
    return fermions.jordan_wigner(terms)


def _term(line: str) -> tuple[tuple[tuple[int, int], ...], complex]:
    if found := _TENSOR_ENTRY.fullmatch(line):
        pairs = re.findall(r"([0-9]+), ([01])", found.group(1))
        return tuple((int(mode), int(up)) for mode, up in pairs), parse_number(found.group(2))
    if not (found := _TERM.fullmatch(line)):
        raise VqsError(f"{line[:60]!r} is not a term such as 0.5 [1^ 0].")
    ladders = re.findall(r"([0-9]+)(\^?)", found.group(2))
    term = tuple((int(mode), len(mark)) for mode, mark in ladders)
    return term, parse_number(found.group(1).strip() or "1")
