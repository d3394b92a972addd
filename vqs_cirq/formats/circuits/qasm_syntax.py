"""OpenQASM text is split into statements here, and the reference grammar parses each."""

from __future__ import annotations

import contextlib
import itertools
import re
import sys
from collections.abc import Iterator
from typing import Any

import antlr4
from openqasm3 import ast, parser

from vqs_cirq.formats.circuits.openqasm_internals import statement_of
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.typography import blanked, plain_text

# A pragma and an annotation run to the end of their line, and the language lets us ignore them.
_COMMENT = re.compile(
    r"//[^\n]*+|/\*.*?(?:\*/|\Z)|(?m:(?:^|(?<=;))[ \t]*+(?:#|pragma\b|@\w[^;\n]*+$)[^\n]*+)",
    re.DOTALL,
)
_ACTING_PRAGMA = re.compile(r"(?m)^[ \t]*+#?pragma\s++braket\s++(?:unitary|noise)\b")
# These say nothing about the state. The last is how Qiskit declares a delay in version 2.
_PREAMBLE = re.compile(
    r"\b(?:openqasm\s++[23](?:\.[0-9]++)?|include\s*+[\"'“](?:stdgates|qelib1)\.inc[\"'”]"
    r"|opaque\s++delay\b[^;]{0,99})\s*+;",
    re.IGNORECASE,
)
# Qiskit writes its GlobalPhaseGate as an empty gate on no qubit, which the grammar forbids.
_PHASE_DEFINITION = re.compile(r"\bgate\s++global_phase\w*+\s*+\([^()]*+\)\s*+\{\s*+\}")
# The set of a loop is taken as one mark, since its closing bracket ends no statement.
_MARK = re.compile(r"\bin\s*+\{[^{};]*+\}|[;{(\[\])}]")
_ELSE = re.compile(r"\s*+else\b")
# The longest stretch with no semicolon: a gate's definition with some ten thousand angles.
_LONGEST = 200_000
_LEADING = {"gate", "input", "const", "qubit", "qreg", "creg", "bit", "barrier", "gphase"}
_LEADING |= {"ctrl", "negctrl", "inv", "pow", "measure", "reset"}
_TYPES = {"float", "angle", "int"}
_Lexer: Any = parser.qasm3Lexer


def version_of(text: str) -> int:
    """Return the stated version. With none, it is 2 if the file has that version's forms alone."""
    plain = _COMMENT.sub(blanked, text)
    if stated := re.search(r"(?i)\bopenqasm\s++([23])", plain):
        return int(stated.group(1))
    is_new = re.search(r"(?i)\b(?:qubit|input|const|stdgates)\b|\$[0-9]", plain)
    return 2 if re.search(r"(?i)\b(?:qreg|qelib1)\b", plain) and not is_new else 3


def statements(text: str, version: int) -> list[tuple[int, str]]:
    """Return the line and the text of each statement, for `parsed`."""
    if found := _ACTING_PRAGMA.search(text):
        raise VqsError(
            f"line {text.count(chr(10), 0, found.end()) + 1}: this pragma of Braket's changes the "
            "state, and is not supported. Write it as gates."
        )
    plain = _PREAMBLE.sub(blanked, _COMMENT.sub(blanked, plain_text(text)))
    plain = _PHASE_DEFINITION.sub(blanked, plain)
    return list(_pieces(plain.replace("^", "**") if version == 2 else plain))


def _pieces(text: str) -> Iterator[tuple[int, str]]:
    start = last = depth = 0
    line = 1
    for mark in itertools.chain(_MARK.finditer(text), [None]):
        end, sign = (mark.end(), mark.group()) if mark else (len(text), ";")
        depth += (sign in ("{", "(", "[")) - (sign in ("}", ")", "]"))
        if depth > limits.NESTING or end - last > _LONGEST:
            raise VqsError(
                f"line {text.count(chr(10), 0, end) + 1}: a statement is beyond the limits of "
                f"{limits.NESTING} nested brackets or {_LONGEST:,} characters."
            )
        last = end if sign == ";" else last
        if mark is None or (sign in (";", "}") and depth <= 0 and not _ELSE.match(text, end)):
            piece = text[start:end]
            if piece.strip(" \t\n;"):
                yield line + piece[: -len(piece.lstrip())].count("\n"), piece.strip()
            line, start, depth = line + piece.count("\n"), end, 0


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
    def syntaxError(self, *arguments: Any) -> None:  # noqa: N802  (ANTLR's name)
        raise VqsError(f"This is not OpenQASM: {arguments[4]!s:.80}.")


def parsed(source: str) -> ast.Statement:
    """Return the tree of one statement."""
    lexer = _Lexer(antlr4.InputStream(source))
    lexer.removeErrorListeners()
    lexer.addErrorListener(_Refusal())
    tokens, fast = lexer.getAllTokens(), antlr4.PredictionMode.SLL
    found = statement_of(tokens, fast) or statement_of(tokens, antlr4.PredictionMode.LL)
    if found := found or statement_of(_forgiven(tokens), fast):
        return found
    raise VqsError(
        f"Cannot read {' '.join(source.split())[:60]!r}. Check whether a ; is missing, or a "
        "bracket or a comma."
    )


def _forgiven(tokens: list[Any]) -> list[Any]:
    """Accept keywords in any letter case where one can stand, and elsewhere as names."""
    previous = ";"
    for token in tokens:
        word = token.text.lower()
        is_leading = word in _LEADING and previous in (";", "{", "@")
        if is_leading or (word in _TYPES and previous in ("input", "const")):
            token.type, token.text = _Lexer.literalNames.index(f"'{word}'"), word
        elif word.isidentifier():
            token.type = _Lexer.Identifier
        previous = word
    return tokens
