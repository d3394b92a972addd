"""The base of the results whose curves combine those of several compressed runs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np

from vqs_cirq.results.result import Result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CombinedResult(Result):
    """A result that keeps the runs which it is made of, so that `measure` can run their circuits.

    Attributes:
        members: Those runs. Each has the same times.
        fit_errors: The part of each curve's `expectation_errors` that the fits are to blame for.
    """

    members: tuple[Result, ...] = ()
    fit_errors: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def select(self, rows: Iterable[int]) -> Self:
        """Return the result with just these rows, in each member too."""
        rows = list(rows)
        return dataclasses.replace(
            super().select(rows),
            members=tuple(member.select(rows) for member in self.members),
            fit_errors={name: errors[rows] for name, errors in self.fit_errors.items()},
        )

    @property
    def has_whole_members(self) -> bool:
        """Whether there are members, and each is a result with all the times."""
        return bool(self.members) and all(
            isinstance(member, Result) and np.array_equal(member.times, self.times)
            for member in self.members
        )
