"""Strict reading of a file's tables: every key must be known, and every value of its type."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from vqs_cirq.support.checks import check_version, choice, suggestion, whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, explain_foreign_text, read_text
from vqs_cirq.support.text.toml import WrittenFloat, parse_toml

# The default of a key that must be given.
REQUIRED: Any = object()


@contextlib.contextmanager
def locate_errors(place: object) -> Iterator[None]:
    """Put `place` in front of any error from the block."""
    try:
        yield
    except VqsError as error:
        raise type(error)(f"{place}: {error}") from error


def as_real(value: Any) -> float:
    """Return a number, or text such as `pi/2`, as a finite float."""
    if isinstance(value, str):
        # Not at the top: a file's keys are checked before sympy is loaded.
        from vqs_cirq.support.text.expressions import parse_real

        return parse_real(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    raise VqsError(f"{value!r:.60} is not a finite number.")


class Table:
    """One table of a file, whose keys match in any letter case, and with - for _."""

    def __init__(self, content: Any, keys: Iterable[str], name: str = "") -> None:
        self.name = name
        if not isinstance(content, dict):
            raise VqsError(f"{name} must be a table of keys and values; got {content!r:.60}.")
        valid = list(keys)
        self._content: dict[str, Any] = {}
        for key, value in content.items():
            plain = key.strip().lower().replace("-", "_")
            if plain not in valid:
                raise VqsError(f"Unknown key {self.path(key)!r}. {suggestion(plain, valid)}")
            if plain in self._content:
                raise VqsError(f"The key {self.path(plain)!r} is given twice. Keep one.")
            self._content[plain] = value

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def path(self, key: str) -> str:
        """Return the key's full name."""
        return f"{self.name}.{key}" if self.name else key

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        """Return the key's value as it is."""
        if key not in self and default is REQUIRED:
            raise VqsError(f"The key {self.path(key)!r} is missing. Add it.")
        return self._content.get(key, default)

    def _typed(self, key: str, default: Any, kind: type, wanted: str) -> Any:
        value = self.get(key, default)
        if key in self and not isinstance(value, kind):
            raise VqsError(f"{self.path(key)} must be {wanted}; got {value!r:.60}.")
        return value

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        """Return the key's value, which must be a string."""
        return self._typed(key, default, str, "text in quotes")

    def flag(self, key: str, default: Any = REQUIRED) -> Any:
        """Return the key's value, which must be true or false."""
        return self._typed(key, default, bool, "true or false")

    def items(self, key: str, default: Any = REQUIRED) -> Any:
        """Return the key's value, which must be a list."""
        return self._typed(key, default, list, "a list in square brackets")

    def mapping(self, key: str) -> dict[str, Any]:
        """Return a table whose keys are the user's own names. It may be absent."""
        return self._typed(key, {}, dict, "a table of names and values")

    def table(self, key: str, keys: Iterable[str]) -> Table:
        """Return a table within this one. It may be absent."""
        return Table(self.get(key, {}), keys, self.path(key))

    def real(
        self, key: str, default: Any = REQUIRED, low: float = -math.inf, high: float = math.inf
    ) -> Any:
        """Return the key's value, which must be a number from `low` to `high`."""
        value = self.get(key, default)
        if key not in self:
            return value
        with locate_errors(self.path(key)):
            number = as_real(value)
            if not low <= number <= high:
                raise VqsError(f"{number:g} is outside the range from {low:g} to {high:g}.")
        return number

    def whole(self, key: str, default: Any = REQUIRED, least: int = 1, most: float = 1e18) -> Any:
        """Return the key's value, which must be an integer."""
        value = self.get(key, default)
        if key not in self:
            return value
        number = value if type(value) is int else self.real(key)
        return whole(self.path(key), number, least=least, most=most)

    def count(self, key: str) -> int:
        """Return a large integer, such as a number of shots, in which a point may be a slip."""
        value = self.get(key)
        written = value.text if isinstance(value, WrittenFloat) else str(value).strip()
        if re.fullmatch(r"[1-9][0-9]{0,2}(\.[0-9]{3})+", written):
            raise VqsError(
                f"{self.path(key)} is {written}, which looks like a number with thousands "
                f"separators. Write {written.replace('.', '')}."
            )
        return int(self.whole(key))

    def choice(self, key: str, valid: Iterable[str], default: Any = REQUIRED) -> Any:
        """Return the key's value, which must be one of the `valid` words."""
        value = self.get(key, default)
        return choice(self.path(key), value, valid) if key in self else value

    def one_of(self, keys: Sequence[str]) -> str:
        """Return the only one of `keys` that is given."""
        present = [key for key in keys if key in self]
        if len(present) != 1:
            raise VqsError(f"{self.name} needs exactly one of {', '.join(keys)}.")
        return present[0]

    def given(self, keys: Iterable[str], read: Callable[[str], Any]) -> dict[str, Any]:
        """Return those of `keys` that the table has, each with what `read` makes of it."""
        return {key: read(key) for key in keys if key in self}

    def only(self, keys: Iterable[str], reason: str) -> None:
        """Refuse every key but these."""
        self.refuse(set(self) - set(keys), reason)

    def refuse(self, keys: Collection[str], reason: str) -> None:
        """Refuse these keys, which are valid but would have no effect, for this `reason`."""
        for key in self:
            if key in keys:
                raise VqsError(f"{self.path(key)} has no effect {reason}. Remove it.")


@contextlib.contextmanager
def toml_file(path: PathLike, keys: Iterable[str], version: int) -> Iterator[Table]:
    """Yield the top table of a versioned TOML file. Errors from the block name the file."""
    text = read_text(path)
    with locate_errors(Path(path)):
        with explain_foreign_text(text, "a problem file"):
            table = Table(parse_toml(text), ["version", *keys])
        check_version("the file", table.whole("version", default=1), newest=version)
        yield table
