"""The planned cost of a grown search on a sampler.

The rounds that a search takes, and their circuits, follow from what it measures. So a dry run can
give only the order of the cost: the first round's plan, times the evaluations that are planned.
"""

from __future__ import annotations

import math

import sympy

from vqs_cirq.algorithms.evolution.size import affords_residual
from vqs_cirq.algorithms.ground.measured import STEPS
from vqs_cirq.algorithms.ground.report import MOST_PAIRS, energy_problem, reported_observables
from vqs_cirq.algorithms.ground.search import NOTHING_LOWER, Search
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Workload
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.problem import Problem

# The rounds of growth that a budget is spread over at any time. A judgement: with more, early
# rounds get too few shots, and with fewer, late ones do.
_PLANNED_ROUNDS = 4
# What a search tells its backend to expect. A round is observed once as it ends, and once afresh.
SEARCH_WORKLOAD = Workload(
    evaluations=_PLANNED_ROUNDS * STEPS, observations=2 * _PLANNED_ROUNDS, is_changing=True
)
# A dry run counts a round for so many qubits. Measured on spin models of one to four qubits, whose
# searches took between a third of the shots that this predicts and a little more than all.
_QUBITS_PER_ROUND = 2
_ONLY_THE_ORDER = (
    "A search grows its circuits until it has converged, so only the order of its cost is known. "
    "These figures are for {:,} evaluations of the first round's circuits. The backend's budget or "
    "time_budget sets a firm limit."
)


def price_search(target: Target, options: SearchOptions, *, count: int, share: float) -> DryRun:
    """Return the planned cost of `count` levels, with this share of the backend's budgets."""
    backend = options.chosen_backend
    if not backend.capabilities.shot_noise:
        return DryRun({})
    session = backend.session(SEARCH_WORKLOAD._replace(share=share))
    search = Search.of(target, target.scale, options, session, NOTHING_LOWER)
    first = min(search.descents, key=lambda descent: descent.floor)
    writing = Writing(search.space, target.qubits, first.start.bits, search.tapers)
    problem = _first_round(target, search, writing)
    observables = problem.wired(reported_observables(target, options, writing))
    has_variance = affords_residual(problem, backend)

    rounds = 0
    observations = count
    if any(descent.start.variance > descent.tolerance**2 for descent in search.descents):
        rounds = count * math.ceil(len(problem.system) / _QUBITS_PER_ROUND)
        # A state near its start is also measured in pairs with it. Half of the most are counted.
        observations += 2 * rounds + count * MOST_PAIRS
    evaluations = rounds * STEPS
    while True:
        session.budget.expect(evaluations, observations)
        try:
            session.check(problem, observables, has_variance)
            break
        except VqsError:
            # A search ends early where its budgets do not last, and is not refused.
            if evaluations <= 1:
                raise
            evaluations //= 2
            observations = max(observations // 2, 1)
    return DryRun(session.budget.forecast()).with_note(_ONLY_THE_ORDER.format(evaluations))


def _first_round(target: Target, search: Search, writing: Writing) -> Problem:
    """Return the problem whose V is the energy's gradient along each rotation of the pool."""
    axes = writing.trials([], search.pool.axes).values()
    trials = {sympy.Symbol(f"trial{number}"): axis for number, axis in enumerate(axes)}
    return energy_problem(target, writing, []).extended(trials, trial=True)
