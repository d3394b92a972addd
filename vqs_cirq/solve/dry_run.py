"""What a run on a sampler would cost."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.solve.run import workload_of
from vqs_cirq.solve.stepping.options import Options, takes_options
from vqs_cirq.support.display import Summarised
from vqs_cirq.symbolic.problem import problem_of


@dataclasses.dataclass(frozen=True, repr=False)
class DryRun(Summarised):
    """The (jobs, shots, seconds) of each part of a run."""

    parts: Mapping[str, Usage]

    @property
    def total(self) -> Usage:
        """All parts together."""
        return Usage(*map(sum, zip(*self.parts.values(), strict=True)))

    def summary(self) -> tuple[str, dict[str, Any]]:
        """A title and a line for each part."""
        return "Dry run: nothing was sent", {
            name: f"{use.jobs:,} jobs, {use.shots:,} shots, "
            f"estimated time {datetime.timedelta(seconds=round(use.seconds))}"
            for name, use in {**self.parts, "total": self.total}.items()
        }


@takes_options()
def dry_run(ansatz: Any, dynamics: Dynamics, **options: Any) -> DryRun:
    """The jobs, shots and time that `evolve` would take on a noisy processor. Nothing is sent.

    With a target error, the figures are the most that `shots` or `budget` allow. RK45 is counted
    at one step for each output.
    """
    checked = Options.of(options)
    problem = problem_of(ansatz, dynamics, checked.principle, checked.metric)
    observables, workload = problem.wired(checked.observables), workload_of(problem, checked)
    return DryRun(
        checked.chosen_backend.forecast(problem, observables, bool(checked.residuals), workload)
    )
