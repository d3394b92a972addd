"""This verb finds the lowest levels one after another, each with the earlier ones raised."""

from __future__ import annotations

import itertools
from typing import Any, Unpack

import numpy as np
import scipy.sparse.linalg

from vqs_cirq.algorithms.ground.descent import leader
from vqs_cirq.algorithms.ground.exact import ExactDescent
from vqs_cirq.algorithms.ground.search import Lower, Search
from vqs_cirq.algorithms.ground.sectors.starts import starts_of
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.ground.target import SearchKeywords, SearchOptions, Target
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.tapering import in_frame
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.simulators.exact.sector import Sector
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.verb import with_keywords
from vqs_cirq.verbs.ground_state import Searcher, doubted, ground_state

# A level is first raised by this many times H's scale. More makes longer circuits, so it rises by
# the same factor only if a search comes back to a level that is known, and at most so often.
_PENALTY, _MOST_RISES = 3, 6
# A state with more than this weight on the earlier ones is no new level.
_REPEATED = 0.3
# A sampler measures all 4ⁿ strings of a level, on at most so many qubits after tapering.
_WIDEST_MEASURED = 5
# A sector up to this size is diagonalised whole, for the check.
_DENSE = 400


@with_keywords(SearchOptions)
def lowest_states(H: OperatorLike, count: int, **options: Unpack[SearchKeywords]) -> list[Minimum]:
    """Minimise ⟨H + β·Σ|ψₖ⟩⟨ψₖ|⟩ over the levels ψₖ so far, `count` times, as `ground_state` does.

    That is the variational deflation of Higgott, Wang and Brierley, arXiv 1805.08138. On a sampler
    each |ψₖ⟩⟨ψₖ| is measured, which limits it to five qubits after tapering. On the exact backend
    the list is checked against each sector's eigenvalues, and a level that is missing is named.
    A `callback` that stops ends the list with the level under way. `depth` serves one level alone.

    Args:
        H: The Hamiltonian.
        count: How many levels. A degenerate one counts as often as it occurs.

    Returns:
        A `Minimum` for each, lowest first.

    >>> import vqs_cirq as vqs
    >>> [round(level.energy, 3) for level in vqs.lowest_states(vqs.heisenberg(2), 3)]
    [-3.0, 1.0, 1.0]
    """
    if whole("count", count) == 1 and options.get("depth") is not None:
        return [ground_state(H, **options)]
    searcher, count = Searcher(H, options), int(count)
    target, lower, rises = searcher.target, Lower(_PENALTY * searcher.target.scale), 0
    lower = lower._replace(is_strict=searcher.is_strict)
    _check_count(target, count, searcher.options)
    levels: list[Minimum] = []
    with searcher.opened("lowest_states", count):
        while len(levels) < count and searcher.is_whole:
            found, search = searcher.lowest(lower)
            repeated, more = _with_level(lower, found, search, searcher)
            is_exact = searcher.is_strict and not found.shots
            is_mixed_in = is_exact and repeated * lower.penalty > target.tolerance / 2
            if (repeated > _REPEATED or is_mixed_in) and rises < _MOST_RISES and searcher.is_whole:
                lower, rises = lower._replace(penalty=_PENALTY * lower.penalty), rises + 1
                continue
            doubt = f"This state has the weight {repeated:.2g} on lower ones. Ask for fewer levels."
            levels.append(doubted(found, doubt) if repeated > _REPEATED else found)
            lower = more
    levels.sort(key=lambda level: level.energy)
    if isinstance(search.descents[0], ExactDescent) and searcher.is_whole:
        true = _eigenvalues(search, target, count)
        for k, energy in enumerate(true):
            levels[k] = _checked(levels[k], energy, true, target.tolerance)
    for sentence in dict.fromkeys(itertools.chain(*(level.warnings for level in levels))):
        warn(sentence, AnsatzWarning)
    return levels


def _check_count(target: Target, count: int, options: SearchOptions) -> None:
    if options.depth is not None:
        raise VqsError("DMRG finds the lowest level alone. Leave out depth, or ask for one level.")
    if count > target.dimension:
        raise VqsError(f"There are only {target.dimension} states here. Lower count.")
    if count > limits.LEVELS:
        raise VqsError(
            f"Each level takes a search of its own, and {limits.LEVELS:,} are the most. Lower "
            "count; or for the whole spectrum, diagonalise the matrix of H."
        )
    offered = options.chosen_backend.capabilities
    if count > 1 and not offered.state_vectors and len(target.space(0).basis) > _WIDEST_MEASURED:
        raise VqsError(
            f"Without state vectors, levels are kept apart on at most {_WIDEST_MEASURED} qubits "
            "after tapering. Find them on the exact backend, and give each result to measure."
        )


def _checked(level: Minimum, energy: float, true: list[float], tolerance: float) -> Minimum:
    """Return the level, with a warning if it is not at the eigenvalue of its rank."""
    if level.energy - energy > tolerance:
        return doubted(
            level, f"A level at {energy:.8g} is missing, or was not reached. Ask for more levels."
        )
    # Lanczos's method can miss a copy of a degenerate level, so any eigenvalue may vouch for it.
    if min(abs(level.energy - other) for other in true) > tolerance:
        return doubted(
            level, f"The level at {level.energy:.8g} is mixed with lower states. Lower tolerance."
        )
    return level


def _with_level(
    lower: Lower, found: Minimum, search: Search, searcher: Searcher
) -> tuple[float, Lower]:
    """Return the new state's weight on the lower ones, and those together with it."""
    best, space = leader(search.descents), search.space
    bits, earlier = best.start.bits, lower.within(space, best.start.bits)
    level: Any
    if isinstance(best, ExactDescent):
        level, weight = best.state, sum(abs(np.vdot(own, best.state)) ** 2 for own in earlier)
    else:
        writing = Writing(space, searcher.target.qubits, bits, search.tapers)
        level = _projector(found, writing, searcher)
        overlaps = (c * level.get(string, 0) for terms in earlier for string, c in terms.items())
        weight = sum(overlaps, 0j).real * 2 ** len(space.basis)
    return weight, lower._replace(levels=[*lower.levels, (bits, level)])


def _projector(found: Minimum, writing: Writing, searcher: Searcher) -> Terms:
    """Measure |ψ⟩⟨ψ| = Σ⟨P⟩·P/d in the space's basis, over the strings of its sector."""
    space, flips, signs = writing.space, [0], [0]
    for flip in space.basis:
        flips += [other ^ flip for other in flips]
        signs += [other | 1 << flip.bit_length() - 1 for other in signs]
    strings = [Pauli(x, z) for x in flips for z in signs if x or z]
    strings = [string for string in strings if not (space.is_real and string.is_imaginary)]
    assert found.result is not None
    problem = Problem(found.result.checked_ansatz(), RealTime(0))
    users = (searcher.target.operator(in_frame({string: 1}, space.frame)) for string in strings)
    wired = problem.wired({str(k): writing.operator(own) for k, own in enumerate(users)})
    evaluator = searcher.session.evaluator(problem, "observables")
    seen = evaluator.observe(found.result.parameters[-1], 0.0, wired, False)
    means = zip(strings, seen.values.real * (abs(seen.values) > 2 * seen.errors), strict=True)
    return products.total((string, mean / len(flips)) for string, mean in [(IDENTITY, 1), *means])


def _eigenvalues(search: Search, target: Target, count: int) -> list[float]:
    """Return the lowest of all sectors that the search has met."""
    space, found = search.space, []
    for start in starts_of(space, 1, target.tolerance):
        matrix = Sector(space.states(start.bits), space.terms).hamiltonian
        if matrix.shape[0] <= max(_DENSE, 4 * count):
            found += np.linalg.eigvalsh(matrix.toarray())[:count].tolist()
        else:
            first = np.random.default_rng(0).normal(size=matrix.shape[0])
            found += scipy.sparse.linalg.eigsh(matrix, count, which="SA", v0=first)[0].tolist()
    return [energy + target.offset for energy in sorted(found)[:count]]
