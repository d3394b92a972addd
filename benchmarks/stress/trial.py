"""What one random problem tells of a verb."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import vqs_cirq as vqs

# A run that does not warn has each observable of norm 1 within this of the truth.
PROMISE = 0.05


class Trial(NamedTuple):
    """A verb's answer to one problem, judged against a dense reference.

    Attributes:
        miss: The error, divided by what is allowed. At most 1 is right.
        warnings: What the user was told of doubts about the answer.
    """

    miss: float
    warnings: tuple[str, ...]

    @property
    def is_right(self) -> bool:
        return bool(self.miss <= 1)

    @property
    def is_silently_wrong(self) -> bool:
        return not self.is_right and not self.warnings


@contextlib.contextmanager
def heard() -> Iterator[list[str]]:
    """Collect the package's warnings in a list, which is filled when the block ends."""
    sentences: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield sentences
    kinds = (vqs.AnsatzWarning, vqs.InputWarning)
    sentences += [str(warning.message) for warning in caught if warning.category in kinds]
