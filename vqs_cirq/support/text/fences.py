"""Removal of the Markdown code fence that a file's content was copied with."""

from __future__ import annotations

import re

# Three or more backticks or tildes, and perhaps the name of a language.
FENCE = r"[ \t]*+(?:```++|~~~++)[^`\n]*+"
_FENCE = re.compile(FENCE)
# Words and punctuation. A line with a digit, a bracket or an equals sign may be content.
_PROSE = re.compile(r"#.*+|(?:[^\W\d]|[\s.,:!?'’`*-])*+")


def is_fence(line: str) -> bool:
    """Return whether the line opens or closes a code fence."""
    return bool(_FENCE.fullmatch(line.rstrip()))


def strip_fence(text: str) -> str:
    """Return what the text's one code fence holds, with every line keeping its number.

    Any other text is returned as it is: one with no fence, with several, with one that is never
    closed, or with more than plain sentences outside it.
    """
    if "```" not in text and "~~~" not in text:
        return text
    lines = text.split("\n")
    fences = [number for number, line in enumerate(lines) if is_fence(line)]
    if len(fences) != 2:
        return text
    opening, closing = fences
    outside = [*lines[:opening], *lines[closing + 1 :]]
    if not all(map(_PROSE.fullmatch, outside)):
        return text
    return "\n" * (opening + 1) + "\n".join(lines[opening + 1 : closing]) + "\n"
