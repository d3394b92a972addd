"""A dry run tells what a run on a sampler would cost."""

from __future__ import annotations

from typing import Unpack

from vqs_cirq.algorithms.evolution.size import with_residuals, workload_of
from vqs_cirq.algorithms.stepping.options import Keywords, Options, takes_options
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, at_output_times
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.symbolic.problem import problem_of
from vqs_cirq.symbolic.weak_flips import WeakFlips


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
    >>> round(cost.parts["equation"].shots, -4)
    110000
    """
    checked = Options.of(options)
    dynamics = at_output_times(dynamics, checked.times)
    problem = problem_of(ansatz, dynamics, checked.principle, checked.metric)
    time_scale = checked.time_scale(problem)
    observables = problem.wired(checked.observables)
    workload = workload_of(problem, checked, time_scale, checked.classical_outputs)
    observables |= WeakFlips(problem, time_scale.duration).observables
    residuals = with_residuals(problem, checked)
    session = checked.chosen_backend.session(workload)
    session.check(problem, observables, residuals)
    return DryRun(session.budget.forecast())
