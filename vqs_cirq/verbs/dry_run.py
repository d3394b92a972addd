"""The verb `dry_run`: the cost of an evolution on a noisy processor, before θ(0) is known."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.evolution.start import Start
from vqs_cirq.algorithms.stepping.options import Keywords, Options
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, at_output_times
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import problem_of
from vqs_cirq.tasks.context import Controls, without_controls
from vqs_cirq.tasks.verb import with_keywords


@with_keywords(Options, Controls, without=("dry_run", "executor"))
def dry_run(
    ansatz: AnsatzLike | TrialState, dynamics: Dynamics, **options: Unpack[Keywords]
) -> DryRun:
    """Return the jobs, shots and time that `evolve` would take on a noisy processor. None is sent.

    `dry_run=True` does the same for every verb, and takes a simulator with no noise at its word.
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
    # The controls of the run that is to come change nothing in its cost.
    checked = Options.of(without_controls(options))
    if not checked.chosen_backend.capabilities.shot_noise:
        raise VqsError("A dry run needs a Sampled backend with shots or a budget.")
    dynamics = at_output_times(dynamics, checked.times)
    problem = problem_of(ansatz, dynamics, checked.principle, checked.metric)
    start = Start.as_given(problem, np.zeros(len(problem.ansatz.names)))
    return Evolution(verb="evolve", start=start, options=checked).cost(1.0, assumes_noise=True)
