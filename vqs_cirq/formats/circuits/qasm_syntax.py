"""The syntax of OpenQASM: text is split into statements, and the reference grammar parses each."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import Any

import antlr4
from openqasm3 import ast, parser

from vqs_cirq.formats.circuits.openqasm_internals import statement_of
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.typography import blank_out, plain_text

# A comment; or a pragma or an annotation, which run to the end of their line and may be ignored.
_COMMENT = re.compile(
    r"//[^\n]*+|/\*.*?(?:\*/|\Z)|(?m:(?:^|(?<=;))[ \t]*+(?:#|pragma\b|@\w[^;\n]*+$)[^\n]*+)",
    re.DOTALL,
)
# The pragmas of Amazon Braket that change the state, and so may not be ignored.
_ACTING_PRAGMA = re.compile(r"(?m)^[ \t]*+#?pragma\s++braket\s++(?:unitary|noise)\b")
# Statements that say nothing about the state. The last is Qiskit's delay in version 2.
_PREAMBLE = re.compile(
    r"\b(?:openqasm\s++[23](?:\.[0-9]++)?|include\s*+[\"'“](?:stdgates|qelib1)\.inc[\"'”]"
    r"|opaque\s++delay\b[^;]{0,99})\s*+;",
    re.IGNORECASE,
)
# Qiskit writes its GlobalPhaseGate as an empty gate on no qubit, which the grammar forbids.
_PHASE_DEFINITION = re.compile(r"\bgate\s++global_phase\w*+\s*+\([^()]*+\)\s*+\{\s*+\}")
# A semicolon or a bracket. A loop's set is one mark, since its closing bracket ends no statement.
_MARK = re.compile(r"\bin\s*+\{[^{};]*+\}|[;{(\[\])}]")
# What continues a statement after its block.
_ELSE = re.compile(r"\s*+else\b")
# The most characters between semicolons. A judgement: enough to define a gate with some ten
# thousand angles.
_LONGEST_STRETCH = 200_000
# The keywords that can begin a statement, or follow a modifier.
_LEADING_KEYWORDS = {
    "gate",
    "input",
    "const",
    "qubit",
    "qreg",
    "creg",
    "bit",
    "barrier",
    "gphase",
    "ctrl",
    "negctrl",
    "inv",
    "pow",
    "measure",
    "reset",
}
# The keywords that can follow `input` or `const`.
_TYPE_KEYWORDS = {"float", "angle", "int"}
_Lexer: Any = parser.qasm3Lexer


def version_of(text: str) -> int:
    """Return the stated version. With none, it is 2 if the file has that version's forms alone."""
    plain = _COMMENT.sub(blank_out, text)
    stated = re.search(r"(?i)\bopenqasm\s++([23])", plain)
    if stated:
        return int(stated.group(1))
    has_version_2_forms = re.search(r"(?i)\b(?:qreg|qelib1)\b", plain)
    has_version_3_forms = re.search(r"(?i)\b(?:qubit|input|const|stdgates)\b|\$[0-9]", plain)
    return 2 if has_version_2_forms and not has_version_3_forms else 3


def split_statements(text: str, version: int) -> list[tuple[int, str]]:
    """Return the line number and the text of each statement, for `parse_statement`."""
    pragma = _ACTING_PRAGMA.search(text)
    if pragma:
        raise VqsError(
            f"line {_line_number(text, pragma.end())}: this pragma of Braket's changes the "
            "state, and is not supported. Write it as gates."
        )
    plain = plain_text(text)
    for ignored in (_COMMENT, _PREAMBLE, _PHASE_DEFINITION):
        plain = ignored.sub(blank_out, plain)
    if version == 2:
        plain = plain.replace("^", "**")  # The grammar is that of version 3.

    statements = []
    line = 1
    for piece in _cut_after_statements(plain):
        if piece.strip(" \t\n;"):
            leading_space = piece[: -len(piece.lstrip())]
            statements.append((line + leading_space.count("\n"), piece.strip()))
        line += piece.count("\n")
    return statements


def _line_number(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _cut_after_statements(text: str) -> Iterator[str]:
    """Yield the text in pieces, cut after each ; or } that ends a statement of the top level."""
    start = 0
    last_semicolon = 0
    depth = 0
    for mark in _MARK.finditer(text):
        sign = mark.group()
        end = mark.end()
        if sign in ("{", "(", "["):
            depth += 1
        elif sign in ("}", ")", "]"):
            depth -= 1
        _check_size(text, end, depth=depth, stretch=end - last_semicolon)
        if sign == ";":
            last_semicolon = end
        if sign in (";", "}") and depth <= 0 and not _ELSE.match(text, end):
            yield text[start:end]
            start = end
            depth = 0
    _check_size(text, len(text), depth=depth, stretch=len(text) - last_semicolon)
    yield text[start:]


def _check_size(text: str, position: int, *, depth: int, stretch: int) -> None:
    if depth > limits.NESTING or stretch > _LONGEST_STRETCH:
        raise VqsError(
            f"line {_line_number(text, position)}: a statement is beyond the limits of "
            f"{limits.NESTING} nested brackets or {_LONGEST_STRETCH:,} characters."
        )


@contextlib.contextmanager
def deep_recursion() -> Iterator[None]:
    """Raise the recursion limit, since the parser descends several calls for each term of a sum."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 4 * limits.EXPRESSION_CHARACTERS)
    try:
        yield
    except RecursionError as error:
        raise VqsError("An expression is beyond the limit on its length.") from error
    finally:
        sys.setrecursionlimit(limit)


class _Refusal(antlr4.error.ErrorListener.ErrorListener):
    """A listener that raises the lexer's errors, which ANTLR would only print."""

    def syntaxError(self, *arguments: Any) -> None:  # noqa: N802  (ANTLR's name)
        _recogniser, _symbol, _line, _column, message, *_ = arguments
        raise VqsError(f"This is not OpenQASM: {message!s:.80}.")


def parse_statement(source: str) -> ast.Statement:
    """Return the tree of one statement."""
    lexer = _Lexer(antlr4.InputStream(source))
    lexer.removeErrorListeners()
    lexer.addErrorListener(_Refusal())
    tokens = lexer.getAllTokens()
    # SLL prediction is fast, but fails on a few statements that full LL prediction can parse.
    statement = (
        statement_of(tokens, antlr4.PredictionMode.SLL)
        or statement_of(tokens, antlr4.PredictionMode.LL)
        or statement_of(_relax_keywords(tokens), antlr4.PredictionMode.SLL)
    )
    if statement:
        return statement
    raise VqsError(
        f"Cannot read {' '.join(source.split())[:60]!r}. Check whether a ; is missing, or a "
        "bracket or a comma."
    )


def _relax_keywords(tokens: list[Any]) -> list[Any]:
    """Accept keywords in any letter case where one can stand, and elsewhere as names."""
    previous = ";"
    for token in tokens:
        word = token.text.lower()
        is_leading = word in _LEADING_KEYWORDS and previous in (";", "{", "@")
        is_type = word in _TYPE_KEYWORDS and previous in ("input", "const")
        if is_leading or is_type:
            token.type = _Lexer.literalNames.index(f"'{word}'")
            token.text = word
        elif word.isidentifier():
            token.type = _Lexer.Identifier
        previous = word
    return tokens
