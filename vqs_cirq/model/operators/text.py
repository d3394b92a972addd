"""The text form of operators, such as `0.5 X0 Z1 - sin(2t) (Y1 + Y2)`.

The modules of `notations` first rewrite tables, strings of letters, and what other packages print,
into this form. Text that can be read in two ways gets a warning that says which was chosen.
"""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import cirq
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

# One token: a Pauli factor, a number, a word, ** or any other character.
_TOKEN = re.compile(rf"{FACTOR}|{NUMBER}j?|[^\W\d]+|\*\*|\S", re.IGNORECASE)
# The start of a term that has no coefficient.
_BARE = re.compile(r"\s*[\[xyz]", re.IGNORECASE)
# A signed number after a space, as in the second column of `X0 -0.5`.
_SIGNED_COLUMN = re.compile(r" [-+][0-9.]")
# A signed imaginary number, with any spaces.
_IMAGINARY = re.compile(rf"\s*[-+]\s*{NUMBER}j", re.IGNORECASE)
# The same with no space, as in `1+2j`.
_JOINED_IMAGINARY = re.compile(rf"[-+]{NUMBER}j", re.IGNORECASE)
# A Pauli string and nothing else.
_PRODUCT = re.compile(rf"(?:{FACTOR}[\s*]*+)++|I", re.IGNORECASE)
# A line that begins, or that ends, with a Pauli factor, brackets aside.
_OPENS_WITH_FACTOR = re.compile(rf"[(\[\s]*+{FACTOR}", re.IGNORECASE)
_ENDS_IN_FACTOR = re.compile(rf"(?:{FACTOR}|I|\])[\s)]*+\Z", re.IGNORECASE)
# The first line of a fermionic operator that OpenFermion has saved.
_FERMION_HEADER = re.compile(r"(?i)\s*+FermionOperator:")
# A line that ends in one of these characters is plainly unfinished.
_UNFINISHED = "+-*/^("
# After one of these tokens, a sign belongs to the operand and starts no term.
_OPERATORS = ("+", "-", "*", "**", "/", "^")
# The most different functions of time in one text. A judgement: each takes sympy a few
# milliseconds to compile, so that this many take seconds.
_MOST_ENVELOPES = 1_000


class _Term(NamedTuple):
    """One term, coefficient·envelope(t)·pauli, with its origin for the sake of warnings.

    Attributes:
        text: The term as it was written, or "" if it comes from multiplying out.
        line: The number of the line that it belongs to.
    """

    coefficient: complex
    pauli: Pauli
    envelope: sympy.Expr
    text: str
    line: int

    @property
    def is_number(self) -> bool:
        """Whether it was written as a number alone, with no I or []."""
        return bool(self.text) and not self.pauli.support and not self.text.endswith(("I", "]"))

    @property
    def is_bare(self) -> bool:
        """Whether it was written with no coefficient, not even a sign."""
        return bool(self.pauli.support and _BARE.match(self.text))


def read_parts(text: str, qubit_zero: str | None = None) -> list[Part]:
    """Return a part for each function of time. A line break ends a term, and `#` starts a comment.

    `qubit_zero` is the end at which a string of letters such as IIZZ has qubit 0.
    """
    text = strip_fence(text)
    plain = remarks.drop_remarks(plain_text(text))
    plain = printed.unwrap(plain)
    if ladders.has_ladders(plain) or _FERMION_HEADER.match(text):
        return [Part(ladders.read_ladders(plain), qubits=None)]
    plain, qubits = printed.number_qubits(plain)
    plain = letters.expand_labels(plain, qubit_zero)

    terms = _join_complex_coefficients(_read_terms(plain))
    warning = _find_stray_coefficient(terms) or _find_wrapped_term(plain)
    if warning:
        warn(warning, InputWarning)
    return _group_by_envelope(terms, qubits)


def _group_by_envelope(terms: list[_Term], qubits: tuple[cirq.Qid, ...] | None) -> list[Part]:
    """Add up the terms, into one part for each function of time."""
    sums: dict[sympy.Expr, dict[Pauli, complex]] = defaultdict(dict)
    for term in terms:
        weights = sums[term.envelope]
        weights[term.pauli] = weights.get(term.pauli, 0) + term.coefficient
    if len(sums) > _MOST_ENVELOPES:
        raise VqsError(f"There are more functions of time than the limit of {_MOST_ENVELOPES:,}.")
    return [
        Part(weights, qubits, envelope=None if envelope == STATIC else Factor(envelope))
        for envelope, weights in sums.items()
    ]


def parse_operator(text: str) -> dict[Pauli, complex]:
    """Return each string's coefficient, where only numbered qubits and constants make sense."""
    part, *others = read_parts(text)
    if others or part.envelope or part.qubits:
        raise VqsError(f"{text[:60]!r} must be constant, with factors such as X0.")
    return part.terms


def _read_terms(text: str) -> list[_Term]:
    """Return the terms of all lines, with their brackets multiplied out."""
    terms: list[_Term] = []
    work = ProductLimit(len(text))
    most_terms = limits.TERMS + len(text) // 2
    # A sign at the end of a line joins the next line to it, as if they were one.
    dangling = False
    sign = 1
    for number, line in _logical_lines(text):
        try:
            refuse_decimal_comma(line)
            first_line = terms[-1].line if dangling and terms else number
            dangling = line[-1] in "+-"
            for tokens in _split_terms(line[:-1] if dangling else line):
                terms += _multiply_out(tokens, work, sign=sign, line_number=first_line)
                if len(terms) > most_terms:
                    raise VqsError(f"It multiplies out beyond the limit of {limits.TERMS:,} terms.")
                sign = 1
            if line[-1] == "-":
                sign = -sign
        except VqsError as error:
            where = f"Line {number} of the operator" if "\n" in text else "In the operator"
            raise VqsError(f"{where}, {line[:60]!r}: {error}") from error
    if dangling:
        raise VqsError("The operator ends in a + or - with no term after it. Is it cut short?")
    if not terms:
        raise VqsError("The operator has no terms. Write them like 0.5 X0 Z1 - 1e-3 Y2.")
    return terms


def _multiply_out(
    tokens: list[re.Match[str]], work: ProductLimit, *, sign: int, line_number: int
) -> list[_Term]:
    """Return the terms that one written term expands to, each times `sign`."""
    expanded = TermParser([token.group() for token in tokens], work).terms()
    line = tokens[0].string
    start = tokens[0].start()
    written = line[start : tokens[-1].end()]
    if line[start - 1 : start].isspace():
        written = " " + written  # The space tells a column of numbers from a sum.

    terms = []
    for (envelope, pauli), weight in expanded.items():
        is_as_written = len(expanded) == 1 and envelope == STATIC
        term = _Term(
            coefficient=sign * weight,
            pauli=pauli,
            envelope=envelope,
            text=written if is_as_written else "",
            line=line_number,
        )
        terms.append(term)
    return terms


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. One that leaves a round bracket open goes on in the next."""
    pieces: list[str] = []
    first = 0
    depth = 0
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if not line:
            continue
        if not pieces:
            first = number
        elif pieces[-1][-1] not in _UNFINISHED and line[0] not in "+-*/^)":
            line = f"+ {line}"
        pieces.append(line)
        depth += line.count("(") - line.count(")")
        if depth <= 0:
            yield first, " ".join(pieces)
            pieces = []
            depth = 0
    if pieces:
        yield first, " ".join(pieces)


def _join_complex_coefficients(terms: list[_Term]) -> list[_Term]:
    """Join the two halves of a complex coefficient with no brackets, as in `0.17+0.00j [Z0]`.

    That is safe where the imaginary half is 0j, which nobody adds as a term, or ends in a square
    bracket, since OpenFermion's constant would have a [] of its own.
    """
    joined: list[_Term] = []
    for term in terms:
        follows_number = bool(joined) and joined[-1].is_number and joined[-1].line == term.line
        is_unambiguous = not term.coefficient or term.text.endswith("]")
        if follows_number and is_unambiguous and _IMAGINARY.match(term.text):
            real = joined.pop()
            term = term._replace(
                coefficient=real.coefficient + term.coefficient, text=real.text + term.text
            )
        joined.append(term)
    return joined


def _find_stray_coefficient(terms: list[_Term]) -> str | None:
    """Return a warning if a number is a term of its own, but looks like a coefficient."""
    for first, second in itertools.pairwise(terms):
        if _look_like_one_term(first, second):
            reading = " + ".join(
                f"{_format_number(term.coefficient)}·{term.pauli}" for term in (first, second)
            )
            return (
                f"In line {first.line} of the operator, {first.text.strip()!r} and "
                f"{second.text.strip()!r} are read as separate terms: {reading}. If the number is "
                "a coefficient, write it in front of its string, on the same line, and a complex "
                "one in round brackets."
            )
    return None


def _look_like_one_term(first: _Term, second: _Term) -> bool:
    number_follows_string = first.is_bare and second.is_number
    if first.line != second.line:
        string_follows_number = first.is_number and second.is_bare
        return number_follows_string or string_follows_number
    is_in_columns = number_follows_string and _SIGNED_COLUMN.match(second.text)
    is_complex_number = first.is_number and _JOINED_IMAGINARY.match(second.text)
    return bool(is_in_columns or is_complex_number)


def _find_wrapped_term(text: str) -> str | None:
    """Return a warning if a line looks like the rest of the term that a line break has ended."""
    stripped = [line.strip() for line in text.split("\n")]
    lines = [(number, line) for number, line in enumerate(stripped, start=1) if line]
    for (number, first), (_, second) in itertools.pairwise(lines):
        is_list = _PRODUCT.fullmatch(first) and _PRODUCT.fullmatch(second)
        if is_list or first[-1] in _UNFINISHED:
            continue
        lacks_factor = not _ENDS_IN_FACTOR.search(first[-50:]) and second[0].isalpha()
        if lacks_factor or _OPENS_WITH_FACTOR.match(second):
            return (
                f"Lines {number} and {number + 1} of the operator are read as separate terms: "
                f"({first[-40:]}) + ({second[:40]}). If they are one term, join them. If not, "
                "begin the second with its sign."
            )
    return None


def _format_number(value: complex) -> str:
    return f"{value if value.imag else value.real:g}"


def _split_terms(line: str) -> Iterator[list[re.Match[str]]]:
    """Yield the tokens of each term. A sign starts one, unless in brackets or after an operator."""
    term: list[re.Match[str]] = []
    depth = 0
    for token in _TOKEN.finditer(line):
        word = token.group()
        if word in ("+", "-") and depth == 0 and term and term[-1].group() not in _OPERATORS:
            yield term
            term = []
        if word in ("(", "["):
            depth += 1
        elif word in (")", "]"):
            depth -= 1
        term.append(token)
    if term:
        yield term
