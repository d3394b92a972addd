"""Checks of single arguments, with errors that name the cause and the remedy."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable
from typing import Any

from vqs_cirq.support.errors import VqsError

# Similarity, from 0 to 1, at which one word passes for a misspelling of another. A judgement: a
# lower one suggests unrelated words, and a higher one misses slips in short words.
_LEAST_SIMILARITY = 0.7
# Characters of a word that are compared, so that a huge one is refused quickly.
_COMPARED_CHARACTERS = 100
# Valid words that a message lists. A judgement: more would bury the message.
_MOST_LISTED = 60


def near_miss(word: object, valid: Iterable[str]) -> str:
    """Return "Did you mean …?" with the valid word that `word` nearly spells, or else nothing."""
    written = str(word).lower()[:_COMPARED_CHARACTERS]
    spellings = {name.lower(): name for name in valid}
    first_words = {name: name.split("_")[0] for name in spellings}

    matches = difflib.get_close_matches(written, spellings, n=1, cutoff=_LEAST_SIMILARITY)
    # Swapped letters, or a name of several words cut to one, change a short word by more than that.
    matches += [name for name in spellings if len(name) > 1 and sorted(name) == sorted(written)]
    matches += difflib.get_close_matches(
        written, set(first_words.values()), n=1, cutoff=_LEAST_SIMILARITY
    )
    if not matches:
        return ""
    meant = matches[0]
    if meant not in spellings:
        meant = next(name for name in spellings if first_words[name] == meant)
    return f"Did you mean {spellings[meant]!r}? "


def suggestion(word: object, valid: Iterable[str]) -> str:
    """Return the valid words, after the one that `word` nearly spells."""
    names = list(valid)
    listed = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        listed += ", …"
    return f"{near_miss(word, names)}Valid: {listed or 'none'}."


def choice(what: str, word: object, valid: Iterable[str]) -> str:
    """Return the entry of `valid` that `word` spells, in any letter case."""
    names = list(valid)
    if isinstance(word, str):
        plain = word.strip().lower().replace("-", "_").replace(" ", "_")
        for name in names:
            if plain == name.lower():
                return name
    raise VqsError(f"Unknown {what} {word!r}. {suggestion(word, names)}")


def positive(what: str, value: object, *, or_zero: bool = False) -> float:
    """Return `value` as a finite float above zero."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (or_zero and number == 0)):
            return number
    bound = "zero or more" if or_zero else "above zero"
    raise VqsError(f"{what} must be a finite number, {bound}; got {value!r}.")


def whole(what: str, value: object, *, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an integer from `least` to `most`. A float such as 1e6 is accepted."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = int(value) if isinstance(value, numbers.Integral) else float(value)
        if least <= number <= most and number != math.inf and number == int(number):
            return int(number)
    bound = f"at least {least:,}" if most == math.inf else f"from {least:,} to {int(most):,}"
    raise VqsError(f"{what} must be a whole number, {bound}; got {value!r}.")


def check_version(path: object, version: object, newest: int) -> None:
    """Refuse a format version that this release does not know."""
    if version not in range(1, newest + 1):
        raise VqsError(
            f"{path} has format version {version!r}, and this release reads versions up to "
            f"{newest}. Upgrade vqs-cirq, or correct the version."
        )


def import_extra(name: str, use: str, requirement: str = "") -> Any:
    """Import an optional library, or say what needs it and how it is installed."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise VqsError(f"{use} needs {name}: pip install {requirement or name}.") from error
