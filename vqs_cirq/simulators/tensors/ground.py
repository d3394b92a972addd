"""The search for a chain's ground state: DMRG from several starts, and the evidence for its answer.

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
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN, dense_matrix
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


class GroundSearch:
    """A search for the lowest state of Σ c·P, whose wire k is site k. It has no constant term.

    Attributes:
        operator: H as a matrix product operator.
        state: The lowest state so far.
        energy: The lowest energy so far. That of `state` is within a tenth of the tolerance.
        error: An estimate of what more sweeps and a larger bond would take off that energy.
        starts: How many starts have been tried.
        is_confirmed: Whether there is evidence that this is no local minimum.
    """

    state: Mps

    def __init__(
        self, terms: Mapping[Pauli, float], sites: int, bond: int, tolerance: float
    ) -> None:
        self._terms = terms
        self._sites = sites
        self._tolerance = tolerance
        # What a cut drops may lie as high as the strongest term.
        strongest_field = starts.local_fields(terms, sites).max()
        harmless_weight = _SWEEP_SHARE * tolerance / (sites * strongest_field)
        self._truncation = Truncation(bond, cutoff=float(np.clip(harmless_weight, 1e-14, 1e-9)))
        self._finished: list[_Candidate] = []
        self.operator = mpo.operator_tensors(terms.items(), sites)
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

    def _starts(self) -> Iterator[list[Mps]]:
        """Yield independent starts. The variants of one cannot confirm each other."""
        random = np.random.default_rng(0)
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
        sweeps = dmrg.sweeps(state, self.operator, _SWEEP_SHARE * self._tolerance)
        for number, sweep in enumerate(sweeps, 1):
            error = sweep.truncation_error + abs(sweep.gain)
            candidate = _Candidate(state.copy(), sweep.energy, error, self.starts)
            self._choose([*self._finished, candidate])
            yield
            behind = sweep.energy - energy_to_beat
            is_hopeless = number >= _FAIR_TRIAL and behind > _HOPELESS * error
            if behind > 0 and (is_hopeless or self._agrees(candidate)):
                break
        self._finished.append(candidate)

    def _diagonalise(self) -> None:
        matrix = dense_matrix(self._terms.items(), self._sites)
        values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))
        state = Mps.of_vector(vectors[:, 0], self._truncation)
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
