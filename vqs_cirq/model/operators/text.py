"""Operators as text: `0.5 X0 Z1 - 1e-3 Y2`, or `(0.5+0j) [X0 Z1] +` as OpenFermion prints them."""

from __future__ import annotations

import re
from collections.abc import Iterator

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.expressions import NUMBER, parse_number, plain_text, refuse_decimal_comma

_TOKEN = re.compile(
    rf"(?P<factor>[xyzi]_?[0-9]+)|(?P<number>{NUMBER}j?)|(?P<name>[^\W\d]+)|(?P<mark>\S)",
    re.IGNORECASE,
)


def parse_operator(text: str) -> dict[Pauli, complex]:
    """The coefficient of each string. A line break ends a term, and `#` starts a comment."""
    terms: dict[Pauli, complex] = {}
    count = 0
    dangling = False
    lines = plain_text(text).split("\n")
    sign = 1
    for number, line in enumerate(lines, start=1):
        line = line.partition("#")[0].strip()
        if not line:
            continue
        try:
            refuse_decimal_comma(line)
            dangling = line[-1] in "+-"
            for tokens in _split_terms(line[:-1] if dangling else line):
                count += 1
                if count > limits.TERMS:
                    raise VqsError(f"There are more terms than the limit of {limits.TERMS:,}.")
                coefficient, pauli = _term(tokens)
                terms[pauli] = terms.get(pauli, 0) + sign * coefficient
                sign = 1
            sign = -sign if line[-1] == "-" else sign
        except VqsError as error:
            place = f"Line {number} of the operator" if len(lines) > 1 else "In the operator"
            raise VqsError(f"{place}, {line[:60]!r}: {error}") from error
    if dangling:
        raise VqsError("The operator ends in a + or - with no term after it. Is it cut short?")
    if not terms:
        raise VqsError("The operator has no terms. Write them like 0.5 X0 Z1 - 1e-3 Y2.")
    return terms


def _split_terms(line: str) -> Iterator[list[re.Match[str]]]:
    term: list[re.Match[str]] = []
    depth = 0
    for token in _TOKEN.finditer(line):
        word = token.group()
        if word in "+-" and depth == 0 and term and term[-1].group() not in "+-*/^":
            yield term
            term = []
        depth += (word in "([") - (word in ")]")
        term.append(token)
    if term:
        yield term


def _term(tokens: list[re.Match[str]]) -> tuple[complex, Pauli]:
    words = [token.group() for token in tokens]
    start = next(
        (k for k, t in enumerate(tokens) if t.lastgroup == "factor" or words[k] in ("[", "I", "i")),
        len(tokens),
    )
    if "i" in words:
        raise VqsError("A lone i is ambiguous. Write 1j for the imaginary unit, I for identity.")
    head = tokens[0].string[tokens[0].start() : tokens[start - 1].end()] if start else ""
    if start < len(tokens):
        head = head + "1" if not head.strip("+- \t") else head.removesuffix("*")
    coefficient = parse_number(head)

    factors = tokens[start:]
    if factors and words[start] == "[":
        if words[-1] != "]":
            raise VqsError("A term that opens with [ must end with ].")
        factors = factors[1:-1]
    product = IDENTITY
    for previous, token in zip([None, *factors], factors, strict=False):
        word = token.group()
        joins = word == "*" and token is not factors[-1] and previous and previous.group() != "*"
        if word == "I" or joins:
            continue
        if token.lastgroup != "factor":
            raise VqsError(
                f"{word!r} is not a Pauli factor such as X0. A term is a coefficient, then its "
                "factors, and + or - stands between terms."
            )
        digits = word[1:].lstrip("_")
        if len(digits) > 9 or int(digits) >= limits.QUBITS:
            raise VqsError(f"A qubit index is beyond the limit of {limits.QUBITS:,}.")
        phase, product = product.times(Pauli.of({int(digits): word[0].upper()}))
        coefficient *= phase
    return coefficient, product
