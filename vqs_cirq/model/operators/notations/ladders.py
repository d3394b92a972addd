"""Fermionic terms as OpenFermion prints them: `0.5 [1^ 0] +` or `((1, 1), (0, 0)) 0.5`."""

from __future__ import annotations

import re

from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import parse_number
from vqs_cirq.support.text.tables import locate_errors

# The start of a product of ladder operators, in either notation.
_MARK = re.compile(r"\[\s*+[0-9][0-9\s]*+\^|\(\([0-9]++, [01]\), \(")
# A term of a `FermionOperator`: its coefficient, and up to eight ladder operators.
_TERM = re.compile(r"([^\[\]]*+)\[((?:\s*+[0-9]{1,4}+\^?+){0,8}+)\s*+\]\s*+\+?+")
# An entry of an `InteractionOperator`: its ladder operators, and its coefficient.
_TENSOR_ENTRY = re.compile(r"\(((?:\([0-9]{1,4}+, [01]\),? ?){0,8}+)\) (.++)")


def has_ladders(text: str) -> bool:
    """Return whether the text has fermionic ladder operators."""
    return bool(_MARK.search(text))


def read_ladders(text: str) -> dict[Pauli, complex]:
    """Return the Pauli terms of a text with a fermionic term on each line."""
    terms = []
    for number, line in enumerate(text.split("\n"), start=1):
        content = line.strip()
        if content:
            with locate_errors(f"line {number}"):
                terms.append(_read_term(content))
    if text.rstrip().endswith("+") or not text.strip():
        raise VqsError("The operator ends where a term should follow. Is it cut short?")
    return fermions.jordan_wigner(terms)


def _read_term(line: str) -> tuple[tuple[tuple[int, int], ...], complex]:
    """Return the ladder operators of a line, each as (mode, 1 to raise), and its coefficient."""
    entry = _TENSOR_ENTRY.fullmatch(line)
    if entry:
        operators, coefficient = entry.groups()
        pairs = re.findall(r"([0-9]+), ([01])", operators)
        ladders = tuple((int(mode), int(action)) for mode, action in pairs)
        return ladders, parse_number(coefficient)

    term = _TERM.fullmatch(line)
    if not term:
        raise VqsError(f"{line[:60]!r} is not a term such as 0.5 [1^ 0].")
    coefficient, operators = term.groups()
    pairs = re.findall(r"([0-9]+)(\^?)", operators)
    ladders = tuple((int(mode), 1 if dagger else 0) for mode, dagger in pairs)
    return ladders, parse_number(coefficient.strip() or "1")
