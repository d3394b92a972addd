"""The outcome of a dry run: what some work would cost, part by part."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.saving import Saveable, record

# The parts of a saved dry run are stored as these.
record("usage")(Usage)


@record("dry run")
@dataclasses.dataclass(frozen=True, repr=False)
class DryRun(Summarised, Saveable):
    """What a verb would cost, from a call with `dry_run=True`.

    Attributes:
        parts: The `jobs`, `shots` and `seconds` of the equation, the calibration and so on. The
            seconds are NaN where the vendor states no rule for a job's time.
        notes: Why the true cost may differ, where it cannot be known beforehand.

    >>> import vqs_cirq as vqs
    >>> backend = vqs.Sampled(vqs.virtual_sampler("weber"), "weber", shots=1e4)
    >>> problem = vqs.hamiltonian_ansatz(vqs.ising(2), 1), vqs.RealTime(vqs.ising(2))
    >>> cost = vqs.dry_run(*problem, duration=1, dt=0.1, method="euler", backend=backend)
    >>> cost.total.seconds > cost.parts["equation"].seconds
    True
    """

    parts: Mapping[str, Usage]
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # The scheduler counts no seconds for jobs whose time it cannot know.
        parts = {
            name: usage._replace(seconds=math.nan) if usage.jobs and not usage.seconds else usage
            for name, usage in self.parts.items()
        }
        object.__setattr__(self, "parts", parts)

    @classmethod
    def sum(cls, costs: Iterable[DryRun]) -> DryRun:
        """Return the cost of several runs together."""
        parts: dict[str, Usage] = {}
        notes: list[str] = []
        for cost in costs:
            notes += cost.notes
            for name, usage in cost.parts.items():
                parts[name] = usage.plus(parts.get(name, Usage()))
        return cls(parts, tuple(dict.fromkeys(notes)))

    def with_note(self, note: str) -> DryRun:
        """Return the same cost, with a further note."""
        return DryRun(self.parts, (*self.notes, note))

    @property
    def total(self) -> Usage:
        """The cost of all parts together."""
        return functools.reduce(Usage.plus, self.parts.values(), Usage())

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each part: its jobs, shots and seconds."""
        rows = [(name, *usage) for name, usage in self.parts.items()]
        return pd.DataFrame(rows, columns=["part", *Usage._fields])

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and a line for each part."""
        facts = {}
        for name, usage in {**self.parts, "total": self.total}.items():
            time = "time unknown"
            if not math.isnan(usage.seconds):
                time = f"estimated time {datetime.timedelta(seconds=round(usage.seconds))}"
            facts[name] = f"{usage.jobs:,} jobs, {usage.shots:,} shots, {time}"
        if self.notes:
            facts["note"] = " ".join(self.notes)
        return "Dry run: nothing was sent", facts
