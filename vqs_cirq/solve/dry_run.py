"""What a run on a sampler would cost."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any, Unpack

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.solve.size import with_residuals, workload_of
from vqs_cirq.solve.stepping.options import Keywords, Options, takes_options
from vqs_cirq.solve.stepping.pace import Pace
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
def dry_run(
    ansatz: AnsatzLike | TrialState, dynamics: Dynamics, **options: Unpack[Keywords]
) -> DryRun:
    """The jobs, shots and time that `evolve` would take on a noisy processor. Nothing is sent.

    With a target error, the figures are the most that `shots` or a budget allow. A method that
    chooses its steps is counted at those that it plans, and takes more where its error asks.
    """
    checked = Options.of(options)
    problem = problem_of(ansatz, dynamics, checked.principle, checked.metric)
    pace = Pace(problem, float(checked.duration), checked.longest_step)
    observables, workload = problem.wired(checked.observables), workload_of(problem, checked, pace)
    residuals = with_residuals(problem, checked)
    return DryRun(checked.chosen_backend.forecast(problem, observables, residuals, workload))
