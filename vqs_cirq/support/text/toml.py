"""TOML as people type it, with `pi/2`, `True` and Greek keys left unquoted."""

from __future__ import annotations

import json
import re
import tomllib
from typing import Any

from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.typography import plain_text, refuse_decimal_comma

_TOKEN = re.compile(
    r'''(?P<string>"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')'''
    r"|(?P<curly>[“„][^”“\n]*+[”“]|‘[^’\n]*+’)"
    r"|(?P<comment>#[^\n]*+)"
    r"|(?P<mark>[\[\]{}=,\n])"
    r"""|(?P<bare>[^\[\]{}=,\n#"'“„‘]++)"""
    r"|(?P<other>.)",
    re.DOTALL,
)
# A lone backslash after these is Windows's, although TOML would make a tab of "data\terms.txt".
_PATH_KEY = re.compile(r"(?is)(?:.*\W)?(?:file|device|calibration|plan)\s*=\s*")
_LONE_BACKSLASH = re.compile(r"(?<!\\)\\(?![\\\"\n]|u[0-9a-fA-F]{4})")
# A number as TOML itself reads it.
_SCALAR = re.compile(r"[-+]?(?:0|[1-9](?:_?[0-9])*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?")


class WrittenFloat(float):
    """A float that remembers how it was written, since 100.000 may have meant 100,000."""

    text: str

    def __new__(cls, text: str) -> WrittenFloat:
        number = super().__new__(cls, text)
        number.text = text
        return number


def parse_toml(text: str) -> dict[str, Any]:
    """Return the table that `text` spells."""
    try:
        return tomllib.loads(_normalise(plain_text(text)), parse_float=WrittenFloat)
    except (tomllib.TOMLDecodeError, ValueError) as error:
        raise VqsError(f"This is not valid TOML: {error}.") from error


def _normalise(text: str) -> str:
    """Quote what TOML would refuse but can mean only one thing. Line numbers stay as they are."""
    pieces: list[str] = []
    brackets: list[str] = []
    in_value = False
    line = 1
    for token in _TOKEN.finditer(text):
        word = token.group()
        kind = token.lastgroup
        opens_triple_quote = word in ('""', "''") and text.startswith(word[0], token.end())
        if kind == "other" or opens_triple_quote:
            raise VqsError(f"Line {line} has a quotation mark that is never closed.")
        if kind == "string" and word[0] == '"' and _ends_in_path_key(pieces):
            word = _LONE_BACKSLASH.sub("/", word)
        elif kind == "curly":
            word = _quote(word[1:-1])
        elif kind == "bare" and word.strip():
            word = _normalise_value(word.strip()) if in_value else _normalise_key(word, line)
        elif word == "=":
            in_value = True
        elif word in "[{" and in_value:
            brackets.append(word)
            in_value = word == "["
            _check_nesting(len(brackets), line)
        elif word in "]}" and brackets:
            brackets.pop()
            in_value = True
        elif word == "," and brackets[-1:] != ["["]:
            _check_comma(text, token.start(), line)
            in_value = False
        elif word == "\n" and not brackets:
            in_value = False
        line += token.group().count("\n")
        pieces.append(word)
    return "".join(pieces)


def _ends_in_path_key(pieces: list[str]) -> bool:
    """Return whether the text so far ends in a key whose value is a path, and its equals sign."""
    ending = "".join(pieces[-3:])[-40:]
    return bool(_PATH_KEY.fullmatch(ending))


def _check_comma(text: str, position: int, line: int) -> None:
    """Refuse a comma outside a list that stands between two digits."""
    around = text[position - 1 : position + 2]
    if around[:1].isdigit() and around[-1:].isdigit():
        try:
            refuse_decimal_comma(text[max(position - 20, 0) : position + 21])
        except VqsError as error:
            raise VqsError(f"Line {line}: {error}") from error


def _check_nesting(depth: int, line: int) -> None:
    if depth > limits.NESTING:
        raise VqsError(f"Line {line} is nested beyond the limit of {limits.NESTING}.")


def _quote(word: str) -> str:
    return json.dumps(word, ensure_ascii=False)


def _normalise_value(word: str) -> str:
    if word.lower() in ("true", "false"):
        return word.lower()
    return word if _SCALAR.fullmatch(word) else _quote(word)


def _normalise_key(word: str, line: int) -> str:
    _check_nesting(word.count("."), line)
    return ".".join(part if part.isascii() else _quote(part.strip()) for part in word.split("."))
