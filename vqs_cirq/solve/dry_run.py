"""A dry run tells what a run on a sampler would cost."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any, Unpack

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, at_output_times
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.solve.size import with_residuals, workload_of
from vqs_cirq.solve.stepping.options import Keywords, Options, takes_options
from vqs_cirq.solve.stepping.time_scale import TimeScale
from vqs_cirq.support.display import Summarised
from vqs_cirq.symbolic.problem import problem_of
from vqs_cirq.symbolic.weak_flips import WeakFlips


@dataclasses.dataclass(frozen=True, repr=False)
class DryRun(Summarised):
    """This is what a run would cost, from `dry_run`.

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


@takes_options()
def dry_run(
    ansatz: AnsatzLike | TrialState, dynamics: Dynamics, **options: Unpack[Keywords]
) -> DryRun:
    """Return the jobs, shots and time that `evolve` would take on a noisy processor. None is sent.

    With a target error, the figures are the most that `shots` or a budget allow. A method that
    chooses its steps is counted at those that it plans, and takes more where its error asks.

    Args:
        ansatz: As in `evolve`.
        dynamics: The equation of motion.

    Returns:
        The cost of each part, and their `total`.

    >>> import vqs_cirq as vqs
    >>> backend = vqs.Sampled(vqs.virtual_sampler("weber"), "weber", shots=1e4)
    >>> problem = vqs.hamiltonian_ansatz(vqs.ising(2), 1), vqs.RealTime(vqs.ising(2))
    >>> cost = vqs.dry_run(*problem, duration=1, dt=0.1, method="euler", backend=backend)
    >>> cost.parts["equation"].shots
    110000
    """
    checked = Options.of(options)
    dynamics = at_output_times(dynamics, checked.times)
    problem = problem_of(ansatz, dynamics, checked.principle, checked.metric)
    time_scale = TimeScale(problem, float(checked.duration), checked.longest_step)
    observables, workload = (
        problem.wired(checked.observables),
        workload_of(problem, checked, time_scale),
    )
    observables |= WeakFlips(problem, time_scale.duration).observables
    residuals = with_residuals(problem, checked)
    session = checked.chosen_backend.session(workload)
    session.check(problem, observables, residuals)
    return DryRun(session.budget.forecast())
