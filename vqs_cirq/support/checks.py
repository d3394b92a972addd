"""These are checks of single arguments, whose errors name the cause and the remedy."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable
from typing import Any

from vqs_cirq.support.errors import VqsError

# How alike two words must be, from 0 to 1, for one to pass as a slip for the other.
_NEAR = 0.7
_MOST_LISTED = 60


def near_miss(word: object, known: Iterable[str]) -> str:
    """Return a question that names the known word which `word` nearly spells, if there is one."""
    written = str(word).lower()[:100]
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(written, names, n=1, cutoff=_NEAR)
    # Swapped letters, or a name of several words cut to one, change a short word by more than that.
    nearest += [name for name in names if len(name) > 1 and sorted(name) == sorted(written)]
    nearest += difflib.get_close_matches(written, {n.split("_")[0] for n in names}, 1, _NEAR)
    meant = [name for near in nearest for name in names if near in (name, name.split("_")[0])]
    return f"Did you mean {names[min(meant, key=lambda n: n != nearest[0])]!r}? " if meant else ""


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return the valid words, after the one that `word` nearly spells."""
    names = list(known)
    listed = ", ".join(names[:_MOST_LISTED]) + ", …" * (len(names) > _MOST_LISTED)
    return f"{near_miss(word, names)}Valid: {listed or 'none'}."


def choice(what: str, word: object, known: Iterable[str]) -> str:
    """Return the entry of `known` that `word` spells, in any letter case."""
    plain = isinstance(word, str) and word.strip().lower().replace("-", "_").replace(" ", "_")
    for name in (names := list(known)):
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


def check_version(path: object, found: object, newest: int) -> None:
    """Refuse a format version that this release does not know."""
    if found not in range(1, newest + 1):
        raise VqsError(
            f"{path} has format version {found!r}, and this release reads versions up to "
            f"{newest}. Upgrade vqs-cirq, or correct the version."
        )


def extra(name: str, use: str, requirement: str = "") -> Any:
    """Import an optional library, or say what needs it and how it is installed."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise VqsError(f"{use} needs {name}: pip install {requirement or name}.") from error
