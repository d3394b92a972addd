"""The verb `ground_state`: the lowest state of a Hamiltonian, with no ansatz given."""

from __future__ import annotations

from typing import Unpack

from vqs_cirq.algorithms.ground.arguments import check_search
from vqs_cirq.algorithms.ground.routes import GroundState
from vqs_cirq.algorithms.ground.target import SearchKeywords, SearchOptions
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb(SearchOptions)
def ground_state(H: OperatorLike, **options: Unpack[SearchKeywords]) -> Task[Minimum]:
    """Minimise ⟨H⟩ over circuits that are grown from the low bit strings of each symmetry sector.

    The growth is ADAPT-VQE (Grimsley, Economou, Barnes and Mayhall, arXiv 1812.11173), and H is
    never diagonalised. The search has converged when the best circuit is at a minimum with a small
    enough variance ⟨H²⟩ − ⟨H⟩², and no other start can still pass it. Otherwise `converged` is
    False, and an `AnsatzWarning` says why. A molecule keeps its number of electrons and its S_z.

    With a `depth`, and on a long chain, DMRG finds the state and a circuit is fitted to it.
    `energy` is then the circuit's, and `true_energy` is DMRG's.

    Args:
        H: The Hamiltonian, such as a molecule from `load_operator`.
        progress: Called with the rounds that are done, and the fewest that there will be.
        callback: Called with a `Step` after each round, whose `time` is the round's number. It has
            the lowest energy so far. It ends the search by returning True. For DMRG, a round is a
            sweep.
        dry_run: Whether to send no job, and to return the cost as a `DryRun` instead. For growth
            that gives only its order. At a `depth`, the circuit is first found classically.

    Returns:
        The energy, its variance, ⟨N⟩, ⟨S²⟩, and the circuit that prepares the state.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.ground_state(vqs.heisenberg(2))
    >>> round(lowest.energy, 6), lowest.converged
    (-3.0, True)
    """
    target, checked = check_search(H, options)
    return GroundState(target=target, options=checked)
