"""The verb `lowest_states`: the ground state and the first excited states of a Hamiltonian."""

from __future__ import annotations

from typing import Unpack

from vqs_cirq.algorithms.ground.arguments import check_search
from vqs_cirq.algorithms.ground.deflation import check_count
from vqs_cirq.algorithms.ground.routes import LowestStates
from vqs_cirq.algorithms.ground.target import SearchKeywords, SearchOptions
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.results.levels import Levels
from vqs_cirq.support.checks import whole
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(SearchOptions)
def lowest_states(H: OperatorLike, count: int, **options: Unpack[SearchKeywords]) -> Task[Levels]:
    """Minimise ⟨H + β·Σ|ψₖ⟩⟨ψₖ|⟩ over the levels ψₖ so far, `count` times, as `ground_state` does.

    That is the variational deflation of Higgott, Wang and Brierley, arXiv 1805.08138. On a sampler
    each |ψₖ⟩⟨ψₖ| is measured, which limits it to five qubits after tapering. On the exact backend
    the list is checked against each sector's eigenvalues, and a level that is missing is named.

    With a `depth`, and on a long chain, DMRG finds the levels, and each gets a circuit that is
    nearly orthogonal to the others. A sampler then only measures those, at any width. A level's
    `energy` is its circuit's, and its `true_energy` is DMRG's, by which the list is ordered.

    Args:
        H: The Hamiltonian.
        count: How many levels. A degenerate one counts as often as it occurs.
        progress: Called with the rounds that are done, and the fewest that there will be.
        callback: Called with a `Step` after each round, whose `time` is the round's number. It has
            the lowest energy so far of the level under way. By returning True it ends the list with
            that level. For DMRG, a round is a sweep.
        dry_run: Whether to send no job, and to return the cost as a `DryRun` instead. For growth
            that gives only its order. At a `depth`, the circuits are first found classically.

    Returns:
        A `Minimum` for each, lowest first.

    >>> import vqs_cirq as vqs
    >>> [round(level.energy, 3) for level in vqs.lowest_states(vqs.heisenberg(2), 3)]
    [-3.0, 1.0, 1.0]
    """
    count = whole("count", count)
    target, checked = check_search(H, options)
    check_count(count, target)
    return LowestStates(target=target, options=checked, count=count)
