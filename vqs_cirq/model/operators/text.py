"""This module reads text such as `0.5 X0 Z1 - sin(2t) (Y1 + Y2)`, and what other packages print."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from vqs_cirq.model.operators.envelopes import Factor
from vqs_cirq.model.operators.notations import ladders, letters, printed, remarks
from vqs_cirq.model.operators.notations.algebra import FACTOR, STATIC, ProductLimit, TermParser
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.sums import Part
from vqs_cirq.support import limits
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.fences import strip_fence
from vqs_cirq.support.text.typography import NUMBER, plain_text, refuse_decimal_comma

_TOKEN = re.compile(rf"{FACTOR}|{NUMBER}j?|[^\W\d]+|\*\*|\S", re.IGNORECASE)
_BARE = re.compile(r"\s*[\[xyz]", re.IGNORECASE)
_SIGNED_COLUMN = re.compile(r" [-+][0-9.]")
_IMAGINARY = re.compile(rf"\s*[-+]\s*{NUMBER}j", re.IGNORECASE)
_JOINED_IMAGINARY = re.compile(rf"[-+]{NUMBER}j", re.IGNORECASE)
_PRODUCT = re.compile(rf"(?:{FACTOR}[\s*]*+)++|I", re.IGNORECASE)
_OPENS = re.compile(rf"[(\[\s]*+{FACTOR}", re.IGNORECASE)
_ENDS_IN_FACTOR = re.compile(rf"(?:{FACTOR}|I|\])[\s)]*+\Z", re.IGNORECASE)
# Each takes sympy a few milliseconds to compile.
_MOST_ENVELOPES = 1_000


class _Term(NamedTuple):
    """A term keeps its `text` as it was written. A bare term has no coefficient, not even a sign.

    A term that comes from multiplying out has no text.
    """

    coefficient: complex
    pauli: Pauli
    envelope: sympy.Expr
    text: str
    line: int

    @property
    def is_number(self) -> bool:
        return bool(self.text) and not self.pauli.support and not self.text.endswith(("I", "]"))

    @property
    def is_bare(self) -> bool:
        return bool(self.pauli.support and _BARE.match(self.text))


def read_parts(text: str, qubit_zero: str | None = None) -> list[Part]:
    """Return a part for each function of time. A line break ends a term, and `#` starts a comment.

    `qubit_zero` is the end at which a string of letters such as IIZZ has qubit 0.
    """
    text = strip_fence(text)
    plain = printed.unwrapped(remarks.drop_remarks(plain_text(text)))
    if ladders.has_ladders(plain) or re.match(r"(?i)\s*+FermionOperator:", text):
        return [Part(ladders.read_ladders(plain), None)]
    plain, qubits = printed.with_wires(plain)
    plain = letters.numbered(plain, qubit_zero)
    terms = _with_complex_coefficients(_terms(plain))
    if doubt := _stray_coefficient(terms) or _wrapped_term(plain):
        warn(doubt, InputWarning)
    sums: dict[sympy.Expr, dict[Pauli, complex]] = defaultdict(dict)
    for term in terms:
        sums[term.envelope][term.pauli] = sums[term.envelope].get(term.pauli, 0) + term.coefficient
    if len(sums) > _MOST_ENVELOPES:
        raise VqsError(f"There are more functions of time than the limit of {_MOST_ENVELOPES:,}.")
    return [Part(own, qubits, None if f == STATIC else Factor(f)) for f, own in sums.items()]


def parse_operator(text: str) -> dict[Pauli, complex]:
    """Return each string's coefficient, where only numbered qubits and constants make sense."""
    part, *others = read_parts(text)
    if others or part.envelope or part.qubits:
        raise VqsError(f"{text[:60]!r} must be constant, with factors such as X0.")
    return part.terms


def _terms(text: str) -> list[_Term]:
    terms: list[_Term] = []
    dangling, sign, work = False, 1, ProductLimit(len(text))
    for number, line in _lines(text):
        try:
            refuse_decimal_comma(line)
            # A sign at the end of a line joins the next line to it, as if they were one.
            place = terms[-1].line if dangling and terms else number
            dangling = line[-1] in "+-"
            for tokens in _split_terms(line[:-1] if dangling else line):
                found = TermParser([token.group() for token in tokens], work).terms()
                start = tokens[0].start()
                written = " " * line[start - 1 : start].isspace() + line[start : tokens[-1].end()]
                for (envelope, pauli), weight in found.items():
                    shown = written if len(found) == 1 and envelope == STATIC else ""
                    terms.append(_Term(sign * weight, pauli, envelope, shown, place))
                if len(terms) > limits.TERMS + len(text) // 2:
                    raise VqsError(f"It multiplies out beyond the limit of {limits.TERMS:,} terms.")
                sign = 1
            sign = -sign if line[-1] == "-" else sign
        except VqsError as error:
            where = f"Line {number} of the operator" if "\n" in text else "In the operator"
            raise VqsError(f"{where}, {line[:60]!r}: {error}") from error
    if dangling:
        raise VqsError("The operator ends in a + or - with no term after it. Is it cut short?")
    if not terms:
        raise VqsError("The operator has no terms. Write them like 0.5 X0 Z1 - 1e-3 Y2.")
    return terms


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. One that leaves a round bracket open goes on in the next."""
    pieces: list[str] = []
    first = depth = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if not (line := line.strip()):
            continue
        if not pieces:
            first = number
        elif pieces[-1][-1] not in "+-*/^(" and line[0] not in "+-*/^)":
            line = f"+ {line}"
        pieces.append(line)
        depth += line.count("(") - line.count(")")
        if depth <= 0:
            yield first, " ".join(pieces)
            pieces, depth = [], 0
    if pieces:
        yield first, " ".join(pieces)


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


def _stray_coefficient(terms: list[_Term]) -> str | None:
    """Find a number that is a term of its own, but looks like a neighbour's coefficient."""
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
            return (
                f"In line {first.line} of the operator, {first.text.strip()!r} and "
                f"{second.text.strip()!r} are read as separate terms: {reading}. If the number is "
                "a coefficient, write it in front of its string, on the same line, and a complex "
                "one in round brackets."
            )
    return None


def _wrapped_term(text: str) -> str | None:
    """Find a line that looks like the rest of the term which its line break has ended."""
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    for (number, first), (_, second) in itertools.pairwise(lines):
        is_list = _PRODUCT.fullmatch(first) and _PRODUCT.fullmatch(second)
        lacks_factor = not _ENDS_IN_FACTOR.search(first[-50:]) and second[0].isalpha()
        if first[-1] not in "+-*/^(" and not is_list and (_OPENS.match(second) or lacks_factor):
            return (
                f"Lines {number} and {number + 1} of the operator are read as separate terms: "
                f"({first[-40:]}) + ({second[:40]}). If they are one term, join them. If not, "
                "begin the second with its sign."
            )
    return None


def _number(value: complex) -> str:
    return f"{value if value.imag else value.real:g}"


def _split_terms(line: str) -> Iterator[list[re.Match[str]]]:
    term: list[re.Match[str]] = []
    depth = 0
    for token in _TOKEN.finditer(line):
        word = token.group()
        if word in "+-" and depth == 0 and term and term[-1].group() not in "+-**/^":
            yield term
            term = []
        depth += (word in "([") - (word in ")]")
        term.append(token)
    if term:
        yield term
