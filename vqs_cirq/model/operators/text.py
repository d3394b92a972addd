"""Operators as text: `0.5 X0 Z1 - 1e-3 Y2`, or `(0.5+0j) [X0 Z1] +` as OpenFermion prints them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.support import limits
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.expressions import NUMBER, parse_number, plain_text, refuse_decimal_comma

_TOKEN = re.compile(
    rf"(?P<factor>[xyzi]_?[0-9]+)|(?P<number>{NUMBER}j?)|(?P<name>[^\W\d]+)|(?P<mark>\S)",
    re.IGNORECASE,
)
_BARE = re.compile(r"\s*[\[xyz]", re.IGNORECASE)
_SIGNED_COLUMN = re.compile(r" [-+][0-9.]")
_IMAGINARY = re.compile(rf"\s*[-+]\s*{NUMBER}j", re.IGNORECASE)
_JOINED_IMAGINARY = re.compile(rf"[-+]{NUMBER}j", re.IGNORECASE)


class _Term(NamedTuple):
    """`text` is as it was written. A bare term has no coefficient, not even a sign."""

    coefficient: complex
    pauli: Pauli
    text: str
    line: int

    @property
    def is_number(self) -> bool:
        return not self.pauli.support and not self.text.endswith(("I", "]"))

    @property
    def is_bare(self) -> bool:
        return bool(self.pauli.support and _BARE.match(self.text))


def parse_operator(text: str) -> dict[Pauli, complex]:
    """The coefficient of each string. A line break ends a term, and `#` starts a comment."""
    terms: list[_Term] = []
    dangling, sign = False, 1
    lines = plain_text(text).split("\n")
    for number, line in enumerate(lines, start=1):
        line = line.partition("#")[0].strip()
        if not line:
            continue
        try:
            refuse_decimal_comma(line)
            # A sign at the end of a line joins the next line to it, as if they were one.
            place = terms[-1].line if dangling and terms else number
            dangling = line[-1] in "+-"
            for tokens in _split_terms(line[:-1] if dangling else line):
                if len(terms) == limits.TERMS:
                    raise VqsError(f"There are more terms than the limit of {limits.TERMS:,}.")
                coefficient, pauli = _term(tokens)
                written = tokens[0].string[tokens[0].start() : tokens[-1].end()]
                is_spaced = tokens[0].string[: tokens[0].start()].endswith((" ", "\t"))
                terms.append(_Term(sign * coefficient, pauli, " " * is_spaced + written, place))
                sign = 1
            sign = -sign if line[-1] == "-" else sign
        except VqsError as error:
            where = f"Line {number} of the operator" if len(lines) > 1 else "In the operator"
            raise VqsError(f"{where}, {line[:60]!r}: {error}") from error
    if dangling:
        raise VqsError("The operator ends in a + or - with no term after it. Is it cut short?")
    if not terms:
        raise VqsError("The operator has no terms. Write them like 0.5 X0 Z1 - 1e-3 Y2.")
    terms = _with_complex_coefficients(terms)
    _warn_of_stray_coefficient(terms)
    total: dict[Pauli, complex] = {}
    for term in terms:
        total[term.pauli] = total.get(term.pauli, 0) + term.coefficient
    return total


def _with_complex_coefficients(terms: list[_Term]) -> list[_Term]:
    """Join `0.17+0.00j [Z0]`. Nobody adds a term of 0j, and OpenFermion's constant has []."""
    joined: list[_Term] = []
    for term in terms:
        follows_number = bool(joined) and joined[-1].is_number and joined[-1].line == term.line
        is_whole = not term.coefficient or term.text.endswith("]")
        if follows_number and is_whole and _IMAGINARY.match(term.text):
            real = joined.pop()
            term = term._replace(
                coefficient=real.coefficient + term.coefficient, text=real.text + term.text
            )
        joined.append(term)
    return joined


def _warn_of_stray_coefficient(terms: list[_Term]) -> None:
    """A number is a term of its own, even where it looks like a neighbour's coefficient."""
    for first, second in itertools.pairwise(terms):
        if first.line != second.line:
            is_doubtful = (first.is_bare and second.is_number) or (
                first.is_number and second.is_bare
            )
        else:
            in_columns = first.is_bare and second.is_number and _SIGNED_COLUMN.match(second.text)
            imaginary = first.is_number and _JOINED_IMAGINARY.match(second.text)
            is_doubtful = bool(in_columns or imaginary)
        if is_doubtful:
            reading = " + ".join(f"{_number(t.coefficient)}·{t.pauli}" for t in (first, second))
            warn(
                f"In line {first.line} of the operator, {first.text.strip()!r} and "
                f"{second.text.strip()!r} are read as separate terms: {reading}. If the number is "
                "a coefficient, write it in front of its string, on the same line, and a complex "
                "one in round brackets.",
                InputWarning,
            )
            return


def _number(value: complex) -> str:
    return f"{value if value.imag else value.real:g}"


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
