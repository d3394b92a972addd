"""The search for a chain's lowest state: DMRG from several starts, and the evidence for its answer.

DMRG can end in a local minimum, and nothing in that state shows it: an excited product state has no
variance either. So the lowest energy counts as the ground state's only once two independent
starts have reached it, or the chain is short enough to be diagonalised.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.tensors import dmrg, mpo, starts
from vqs_cirq.simulators.tensors.algebra import dense_operator
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.filling import Filling
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The starts that are always tried: one of each kind in starts.py.
_FEWEST_STARTS = 3
# The gain, as a share of the tolerance, below which a sweep is the last. A judgement.
_SWEEP_SHARE = 0.01
# The share of the tolerance by which a state must be lower to replace an earlier one. A judgement:
# the earlier one tends to be less entangled.
_MARGIN_SHARE = 0.1
# The share of the tolerance within which two energies agree. A judgement.
_AGREEMENT_SHARE = 0.5
# The fidelity with the lowest state above which a start is on its way there. A judgement.
_SAME_STATE = 0.9
# The fidelity above which another state of the same level is not worth having. A judgement.
_NO_OTHER_STATE = 0.99
# The sweeps before a start may be given up: those with a perturbation, and one more.
_FAIR_TRIAL = 4
# It is given up if it would need more than so many sweeps like its last to catch up. A judgement.
_HOPELESS = 30


class _Candidate(NamedTuple):
    """A state and its energy, with an estimate of what more sweeps and a larger bond would gain."""

    state: Mps
    energy: float
    error: float
    start: int


def compressed_operator(
    terms: Mapping[Pauli, float], sites: int, tolerance: float
) -> list[np.ndarray]:
    """Return Σ c·P as a matrix product operator, as finely as a search to this tolerance needs."""
    return mpo.operator_tensors(terms.items(), sites, _SWEEP_SHARE * tolerance)


class GroundSearch:
    """A search for the lowest state of Σ c·P, whose wire k is site k. It has no constant term.

    Attributes:
        operator: What is minimised, as a matrix product operator. By default it is H. It may have
            a penalty too, which the starts do without.
        state: The lowest state so far.
        energy: The lowest energy so far. That of `state` is within a tenth of the tolerance.
        error: An estimate of what more sweeps and a larger bond would take off that energy.
        starts: How many starts have been tried.
        is_confirmed: Whether there is evidence that this is no local minimum.
    """

    state: Mps

    def __init__(
        self,
        terms: Mapping[Pauli, float],
        sites: int,
        bond: int,
        tolerance: float,
        *,
        constraints: dmrg.Constraints = dmrg.UNCONSTRAINED,
        operator: list[np.ndarray] | None = None,
    ) -> None:
        self._constraints = constraints
        self._terms = terms
        self._sites = sites
        self._tolerance = tolerance
        # What a cut drops may lie as high as the strongest term.
        strongest_field = starts.local_fields(terms, sites).max()
        harmless_weight = _SWEEP_SHARE * tolerance / (sites * strongest_field)
        self._truncation = Truncation(bond, cutoff=float(np.clip(harmless_weight, 1e-14, 1e-9)))
        self._finished: list[_Candidate] = []
        self.operator = operator or compressed_operator(terms, sites, tolerance)
        self.energy = math.inf
        self.error = math.inf
        self.starts = 0
        self.is_confirmed = False

    def rounds(self) -> Iterator[None]:
        """Search, and pause after each sweep."""
        for variants in self._starts():
            self.starts += 1
            for state in variants:
                yield from self._descend(state)
            if self._sites <= SHORT_CHAIN:
                self._diagonalise()
                yield
                return
            if self.starts >= _FEWEST_STARTS:
                witnesses = {end.start for end in self._finished if self._agrees(end)}
                self.is_confirmed = len(witnesses) > 1
                # More starts cannot make up for too small a bond.
                if self.is_confirmed or self.error > self._tolerance:
                    return

    def approach(self, state: Mps) -> Iterator[None]:
        """Sweep from this state too, and prefer where it ends if that is as low as the best.

        Of a degenerate level, this picks the state that is nearest to a circuit's.
        """
        state = state.truncated(self._truncation)
        for sweep in self._sweeps(state):
            yield
            if abs(state.overlap(self.state)) ** 2 > _NO_OTHER_STATE:
                return
            if self._is_hopeless(sweep, self.energy + self._tolerance):
                return
        if sweep.energy - self.energy <= _AGREEMENT_SHARE * self._tolerance:
            self.is_confirmed &= sweep.energy > self.energy - self._tolerance
            self.state = state
            self.energy = min(self.energy, sweep.energy)
            self.error = sweep.error + sweep.energy - self.energy

    def _starts(self) -> Iterator[list[Mps]]:
        """Yield independent starts. The variants of one cannot confirm each other."""
        lower = self._constraints.lower
        random = np.random.default_rng(len(lower))
        if self._constraints.filling:
            general = self._starts_of_filling(self._constraints.filling, random)
        else:
            general = self._free_starts(random)
        if lower:
            yield [starts.kicked_state(lower[0], random), starts.reversed_state(lower[-1])]
            # The first of the others aims at the ground state alone.
            next(general)
        yield from general

    def _starts_of_filling(
        self, filling: Filling, random: np.random.Generator
    ) -> Iterator[list[Mps]]:
        for _ in range(3):
            for care in (1, 2):
                spread = starts.spread_state(filling, 1, self._truncation, random)
                yield [starts.cool(spread, self._terms, care)]
            yield [starts.spread_state(filling, 4, self._truncation, random)]

    def _free_starts(self, random: np.random.Generator) -> Iterator[list[Mps]]:
        terms = self._terms
        sites = self._sites
        truncation = self._truncation
        yield [starts.mean_field_state(terms, sites, truncation, random)]
        for care in (1, 2):
            yield starts.thermal_states(terms, sites, truncation, self._tolerance, care)
            yield [starts.random_state(sites, bond=8, truncation=truncation, random=random)]
            for _ in range(2):
                product = starts.random_state(sites, bond=1, truncation=truncation, random=random)
                yield [starts.cool(product, terms)]

    def _descend(self, state: Mps) -> Iterator[None]:
        """Sweep until the state has converged, or can tell nothing new."""
        energy_to_beat = self.energy
        for sweep in self._sweeps(state):
            candidate = _Candidate(state.copy(), sweep.energy, sweep.error, self.starts)
            self._choose([*self._finished, candidate])
            yield
            is_behind = sweep.energy > energy_to_beat
            if is_behind and (self._is_hopeless(sweep, energy_to_beat) or self._agrees(candidate)):
                break
        self._finished.append(candidate)

    def _sweeps(self, state: Mps) -> Iterator[dmrg.Sweep]:
        tolerance = _SWEEP_SHARE * self._tolerance
        return dmrg.sweeps(state, self.operator, tolerance, self._constraints)

    def _is_hopeless(self, sweep: dmrg.Sweep, energy_to_beat: float) -> bool:
        behind = sweep.energy - energy_to_beat
        return sweep.number >= _FAIR_TRIAL and behind > _HOPELESS * sweep.error

    def _diagonalise(self) -> None:
        filling, lower, penalty = self._constraints
        matrix = dense_operator(self.operator)
        for other in lower:
            amplitudes = other.dense()
            matrix = matrix + penalty * amplitudes @ amplitudes.conj().T
        rows = filling.rows() if filling else np.arange(len(matrix))
        values, vectors = scipy.linalg.eigh(matrix[np.ix_(rows, rows)], subset_by_index=(0, 0))
        vector = np.zeros(len(matrix), complex)
        vector[rows] = vectors[:, 0]
        state = Mps.of_vector(vector, self._truncation)
        exact = _Candidate(state, float(values[0]), error=0.0, start=self.starts)
        self._choose([*self._finished, exact])
        self.error = 0.0
        self.is_confirmed = True

    def _choose(self, candidates: list[_Candidate]) -> None:
        """Take the earliest candidate whose energy is within the margin of the lowest."""
        self.energy = min(candidate.energy for candidate in candidates)
        highest = self.energy + _MARGIN_SHARE * self._tolerance
        chosen = next(candidate for candidate in candidates if candidate.energy <= highest)
        self.state = chosen.state
        self.error = chosen.error

    def _agrees(self, candidate: _Candidate) -> bool:
        if candidate.energy - self.energy <= _AGREEMENT_SHARE * self._tolerance:
            return True
        return abs(candidate.state.overlap(self.state)) ** 2 > _SAME_STATE
