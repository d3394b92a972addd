"""A dry run's outcome is what the work would cost, part by part."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.support.display import Summarised


@dataclasses.dataclass(frozen=True, repr=False)
class DryRun(Summarised):
    """This is what a run would cost, from `dry_run` or `calibrate`.

    Attributes:
        parts: The `jobs`, `shots` and `seconds` of the equation, the calibration and so on.

    >>> import vqs_cirq as vqs
    >>> backend = vqs.Sampled(vqs.virtual_sampler("weber"), "weber", shots=1e4)
    >>> problem = vqs.hamiltonian_ansatz(vqs.ising(2), 1), vqs.RealTime(vqs.ising(2))
    >>> cost = vqs.dry_run(*problem, duration=1, dt=0.1, method="euler", backend=backend)
    >>> cost.total.seconds > cost.parts["equation"].seconds
    True
    """

    parts: Mapping[str, Usage]

    @property
    def total(self) -> Usage:
        """This is the cost of all parts together."""
        return Usage(*map(sum, zip(*self.parts.values(), strict=True)))

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and a line for each part."""
        return "Dry run: nothing was sent", {
            name: f"{use.jobs:,} jobs, {use.shots:,} shots, "
            f"estimated time {datetime.timedelta(seconds=round(use.seconds))}"
            for name, use in {**self.parts, "total": self.total}.items()
        }
