"""Checks of single arguments, whose errors name the cause and the remedy."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable

from vqs_cirq.support.errors import VqsError


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that names the valid word nearest to `word`, and lists the rest."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Valid: {', '.join(names) or 'none'}."


def choice(what: str, word: object, known: Iterable[str]) -> str:
    """The entry of `known` that `word` spells, in any letter case."""
    names = list(known)
    for name in names:
        if (
            isinstance(word, str)
            and word.strip().lower().replace("-", "_").replace(" ", "_") == name.lower()
        ):
            return name
    raise VqsError(f"Unknown {what} {word!r}. {suggestion(word, names)}")


def positive(what: str, value: object, *, or_zero: bool = False) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (or_zero and number == 0)):
            return number
    bound = "zero or more" if or_zero else "above zero"
    raise VqsError(f"{what} must be a finite number, {bound}; got {value!r}.")


def whole(what: str, value: object, *, least: int = 1, most: float = math.inf) -> int:
    """`value` as an integer from `least` to `most`. A float such as 1e6 is accepted."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = int(value) if isinstance(value, numbers.Integral) else float(value)
        if least <= number <= most and number != math.inf and number == int(number):
            return int(number)
    bound = f"at least {least:,}" if most == math.inf else f"from {least:,} to {int(most):,}"
    raise VqsError(f"{what} must be a whole number, {bound}; got {value!r}.")
