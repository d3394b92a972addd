"""Excited states by variational quantum deflation (Higgott, Wang and Brierley, arXiv 1805.08138).

Level n is the ground state of

    H + β·Σₖ |ψₖ⟩⟨ψₖ|,    k < n,

for a penalty β above the gap to it. The exact backend raises the state vectors themselves. On a
sampler each |ψₖ⟩⟨ψₖ| is measured by tomography, and added to H as a sum of Pauli strings.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse.linalg

from vqs_cirq.algorithms.ground.by_growth import GrownLevels, Searcher
from vqs_cirq.algorithms.ground.descent import leader
from vqs_cirq.algorithms.ground.exact import ExactDescent
from vqs_cirq.algorithms.ground.report import Level, warn_of_doubts, with_doubt
from vqs_cirq.algorithms.ground.search import Lower
from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.algorithms.ground.sectors.starts import starts_of
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.backend.protocol import Session
from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.tapering import in_frame
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.simulators.exact.sector import Sector
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.context import Context

# β is first this many times H's scale, and rises by the same factor whenever a search comes back
# to a known level. A judgement: more takes fewer searches, and makes longer circuits.
_PENALTY = 3
# The most times that β rises, which takes it to about two thousand times H's scale.
_MOST_RISES = 6
# A state with more than this weight on the lower levels is no new level. A judgement: it must lie
# above the noise of tomography, and well below the weight 1 of a repeated state.
_REPEATED = 0.3
# The most qubits, after tapering, on which a sampler measures all 4ⁿ strings of a level.
_WIDEST_MEASURED = 5
# A string enters a measured |ψ⟩⟨ψ| if its mean is so many standard errors from zero.
_SIGMAS = 2
# The most states of a sector that the final check diagonalises whole, and not by Lanczos's method.
# A judgement: at this size either takes a small fraction of a second.
_DENSE = 400


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Deflation(GrownLevels[list[Minimum]]):
    """The task of `lowest_states`, unless DMRG suits it better."""

    verb = "lowest_states"

    def execute(self, context: Context) -> list[Minimum]:
        with threads.single_blas:
            searcher = Searcher(self, context)
            levels = self._find_levels(searcher)
        minima = sorted((level.minimum for level in levels), key=lambda minimum: minimum.energy)
        search = levels[-1].search
        if isinstance(search.descents[0], ExactDescent) and not searcher.is_stopped:
            eigenvalues = _lowest_eigenvalues(search.space, self.target, self.count)
            for rank in range(len(eigenvalues)):
                minima[rank] = _check_level(minima[rank], rank, eigenvalues, self.target.tolerance)
        warn_of_doubts(minima)
        return minima

    def _find_levels(self, searcher: Searcher) -> list[Level]:
        """Return the levels in the order in which they are found."""
        lower = Lower(penalty=_PENALTY * self.target.scale, is_strict=self.rules.is_strict)
        rises = 0
        levels: list[Level] = []
        while len(levels) < self.count and not searcher.is_stopped:
            level = searcher.find_lowest(lower)
            state, weight = self._state_and_overlap(level, lower, searcher.session)
            may_rise = rises < _MOST_RISES and not searcher.is_stopped
            if may_rise and self._needs_more_penalty(level, weight, lower.penalty):
                lower = lower._replace(penalty=_PENALTY * lower.penalty)
                rises += 1
                continue
            if weight > _REPEATED:
                level = level.with_doubt(
                    f"This state has the weight {weight:.2g} on lower ones. Ask for fewer levels."
                )
            levels.append(level)
            lower = lower._replace(levels=[*lower.levels, (level.writing.bits, state)])
        return levels

    def _needs_more_penalty(self, level: Level, weight: float, penalty: float) -> bool:
        """Return whether the state repeats lower levels, or owes too much of its energy to them."""
        is_exact = self.rules.is_strict and not level.minimum.shots
        is_mixed_in = is_exact and weight * penalty > self.target.tolerance / 2
        return weight > _REPEATED or is_mixed_in

    def _state_and_overlap(self, level: Level, lower: Lower, session: Session) -> tuple[Any, float]:
        """Return the level as `Lower` keeps it, and its weight on the lower ones of its sector."""
        best = leader(level.search.descents)
        space = level.search.space
        lower_states = lower.within(space, best.start.bits)
        if isinstance(best, ExactDescent):
            vector = best.state
            return vector, sum(abs(np.vdot(other, vector)) ** 2 for other in lower_states)
        projector = self._measure_projector(level, session)
        overlap = 0j
        for other in lower_states:
            for string, coefficient in other.items():
                overlap += coefficient * projector.get(string, 0)
        return projector, overlap.real * 2 ** len(space.basis)

    def _measure_projector(self, level: Level, session: Session) -> Terms:
        """Measure |ψ⟩⟨ψ| = Σ⟨P⟩·P/d in the space's basis, over the strings P of its sector."""
        space = level.search.space
        strings = _strings_of_sector(space)
        observables = {}
        for number, string in enumerate(strings):
            on_users_qubits = self.target.operator(in_frame({string: 1}, space.frame))
            observables[str(number)] = level.writing.operator(on_users_qubits)

        assert level.minimum.result is not None
        angles = level.minimum.result.parameters[-1]
        problem = self.rules.problem_of_tomography(level.problem)
        evaluator = session.evaluator(problem, account="observables")
        observation = evaluator.observe(angles, 0.0, problem.wired(observables), False)

        is_significant = abs(observation.values) > _SIGMAS * observation.errors
        means = observation.values.real * is_significant
        terms = [(IDENTITY, 1), *zip(strings, means, strict=True)]
        dimension = 2 ** len(space.basis)
        return products.total((string, mean / dimension) for string, mean in terms)


def check_count(count: int, target: Target) -> None:
    """Refuse a number of levels that H does not have, or that no search could find."""
    if count > target.dimension:
        raise VqsError(f"There are only {target.dimension} states here. Lower count.")
    if count > limits.LEVELS:
        raise VqsError(
            f"Each level takes a search of its own, and {limits.LEVELS:,} are the most. Lower "
            "count; or for the whole spectrum, diagonalise the matrix of H."
        )


def check_tomography(count: int, target: Target, options: SearchOptions) -> None:
    """Refuse levels that the backend cannot keep apart."""
    needs_tomography = count > 1 and not options.chosen_backend.capabilities.state_vectors
    if needs_tomography and len(target.space(0).basis) > _WIDEST_MEASURED:
        raise VqsError(
            f"Without state vectors, levels are kept apart on at most {_WIDEST_MEASURED} qubits "
            "after tapering. Give a depth; or find them on the exact backend, and give each "
            "result to measure."
        )


def _strings_of_sector(space: Space) -> list[Pauli]:
    """Return the Pauli strings, but for the identity, that a state of one sector is made of."""
    x_masks = [0]
    z_masks = [0]
    for flip in space.basis:
        highest_wire = 1 << (flip.bit_length() - 1)
        x_masks += [mask ^ flip for mask in x_masks]
        z_masks += [mask | highest_wire for mask in z_masks]
    strings = [Pauli(x, z) for x in x_masks for z in z_masks if x or z]
    if space.is_real:
        return [string for string in strings if not string.is_imaginary]
    return strings


def _lowest_eigenvalues(space: Space, target: Target, count: int) -> list[float]:
    """Return the lowest eigenvalues of all sectors that the search has met."""
    energies = []
    for start in starts_of(space, 1, target.tolerance):
        matrix = Sector(space.states(start.bits), space.terms).hamiltonian
        if matrix.shape[0] <= max(_DENSE, 4 * count):
            lowest = np.linalg.eigvalsh(matrix.toarray())[:count]
        else:
            first_vector = np.random.default_rng(0).normal(size=matrix.shape[0])
            lowest, _ = scipy.sparse.linalg.eigsh(matrix, count, which="SA", v0=first_vector)
        energies += lowest.tolist()
    return [energy + target.offset for energy in sorted(energies)[:count]]


def _check_level(
    minimum: Minimum, rank: int, eigenvalues: list[float], tolerance: float
) -> Minimum:
    """Return the minimum, with a warning if it is not at the eigenvalue of its rank."""
    energy = minimum.energy
    if energy - eigenvalues[rank] > tolerance:
        return with_doubt(
            minimum,
            f"A level at {eigenvalues[rank]:.8g} is missing, or was not reached. Ask for more "
            "levels.",
        )
    # Lanczos's method can miss a copy of a degenerate level, so any eigenvalue may vouch for it.
    if min(abs(energy - eigenvalue) for eigenvalue in eigenvalues) > tolerance:
        return with_doubt(
            minimum, f"The level at {energy:.8g} is mixed with lower states. Lower tolerance."
        )
    return minimum
