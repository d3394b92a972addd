"""Numbers and marks as people type them, or copy them from a paper."""

from __future__ import annotations

import re
import unicodedata

from vqs_cirq.support.errors import VqsError

# With Python's groups of three digits, and with Fortran's D for an exponent.
NUMBER = r"(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_DECIMAL_COMMA = re.compile(r"[0-9]+(?:,[0-9]+)+")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:,[0-9]{3})+")
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"),  # Minus sign, hyphens and dashes
        **dict.fromkeys("\u00d7\u00b7\u22c5", "*"),  # Cross and dots
        **dict.fromkeys("\u00a0\u2009\u202f\u3000", " "),  # No-break, thin and wide spaces
        **dict.fromkeys("\u200b\ufeff", ""),  # Spaces of no width
    }
)


def plain_text(text: str) -> str:
    """Return `text` with typographic minus signs, products and spaces made plain."""
    return unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)


def refuse_decimal_comma(text: str) -> None:
    """Refuse `0,5`, which could be a half or two numbers."""
    if "," not in text:
        return
    # Only the first comma's surroundings are searched, so that a long text is quickly done.
    start = max(text.index(",") - 20, 0)
    match = _DECIMAL_COMMA.search(text[start : start + 99])
    if not match:
        return
    written = match.group()
    if _THOUSANDS.fullmatch(written):
        decimal = written.replace(",", ".")
        other = f", or {decimal} if it is a decimal comma" if written.count(",") == 1 else ""
        raise VqsError(
            f"{written!r} looks like a number with thousands separators. Write "
            f"{written.replace(',', '')}{other}."
        )
    raise VqsError(
        f"{written!r} looks like a decimal comma, which is ambiguous. Write "
        f"{written.replace(',', '.', 1)} with a decimal point, and no thousands separator."
    )


def blank_out(match: re.Match[str]) -> str:
    """Return the line ends of a match, to replace it so that later lines keep their numbers."""
    return "\n" * match.group().count("\n")
