"""TOML is read here as people type it, with `pi/2`, `True` and Greek keys left unquoted."""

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
_SCALAR = re.compile(r"[-+]?(?:0|[1-9](?:_?[0-9])*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?")


class WrittenFloat(float):
    """This is a float that remembers how it was written, since 100.000 may have meant 100,000."""

    text: str

    def __new__(cls, text: str) -> WrittenFloat:
        number = super().__new__(cls, text)
        number.text = text
        return number


def parse_toml(text: str) -> dict[str, Any]:
    """Return the table that `text` spells."""
    try:
        return tomllib.loads(_normalised(plain_text(text)), parse_float=WrittenFloat)
    except (tomllib.TOMLDecodeError, ValueError) as error:
        raise VqsError(f"This is not valid TOML: {error}.") from error


def _normalised(text: str) -> str:
    """Quote what TOML would refuse but can mean only one thing. Line numbers stay as they are."""
    pieces: list[str] = []
    brackets: list[str] = []
    in_value = False
    line = 1
    for token in _TOKEN.finditer(text):
        word, kind = token.group(), token.lastgroup
        before = "".join(pieces[-3:])[-40:] if kind == "string" else ""
        if kind == "other" or (word in ('""', "''") and text.startswith(word[0], token.end())):
            raise VqsError(f"Line {line} has a quotation mark that is never closed.")
        if kind == "string" and word[0] == '"' and _PATH_KEY.fullmatch(before):
            word = re.sub(r"(?<!\\)\\(?![\\\"\n]|u[0-9a-fA-F]{4})", "/", word)
        elif kind == "curly":
            word = json.dumps(word[1:-1], ensure_ascii=False)
        elif kind == "bare" and word.strip():
            word = _value(word.strip()) if in_value else _key(word, line)
        elif word == "=":
            in_value = True
        elif word in "[{" and in_value:
            brackets.append(word)
            in_value = word == "["
            if len(brackets) > limits.NESTING:
                raise VqsError(f"Line {line} is nested beyond the limit of {limits.NESTING}.")
        elif word in "]}" and brackets:
            brackets.pop()
            in_value = True
        elif word == "," and brackets[-1:] != ["["]:
            try:
                refuse_decimal_comma(text[max(token.start() - 20, 0) : token.end() + 20])
            except VqsError as error:
                around = text[token.start() - 1 : token.end() + 1]
                if around[:1].isdigit() and around[-1:].isdigit():
                    raise VqsError(f"Line {line}: {error}") from error
            in_value = False
        elif word == "\n" and not brackets:
            in_value = False
        line += token.group().count("\n")
        pieces.append(word)
    return "".join(pieces)


def _value(word: str) -> str:
    if word.lower() in ("true", "false"):
        return word.lower()
    return word if _SCALAR.fullmatch(word) else json.dumps(word, ensure_ascii=False)


def _key(word: str, line: int) -> str:
    if word.count(".") > limits.NESTING:
        raise VqsError(f"Line {line} is nested beyond the limit of {limits.NESTING}.")
    return ".".join(
        part if part.isascii() else json.dumps(part.strip(), ensure_ascii=False)
        for part in word.split(".")
    )
