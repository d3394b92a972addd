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

_FEWEST_STARTS = 3
# Shares of the tolerance: a sweep that gains less is the last; a state must be this much lower to
# replace an earlier one, which tends to be less entangled; and two energies this near agree.
_SWEEP_SHARE, _MARGIN_SHARE, _AGREEMENT_SHARE = 0.01, 0.1, 0.5
# A start whose fidelity with the lowest state passes this is on its way there.
_SAME_STATE = 0.9
# A start is given up after so many sweeps, if it would need so many more like its last.
_FAIR_TRIAL, _HOPELESS = 4, 30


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
        harmless = _SWEEP_SHARE * tolerance / (sites * starts.local_fields(terms, sites).max())
        self._truncation = Truncation(bond, float(np.clip(harmless, 1e-14, 1e-9)))
        self._finished: list[_Candidate] = []
        self.operator = mpo.operator_tensors(terms.items(), sites)
        self.energy = self.error = math.inf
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
                witnesses = {found.start for found in self._finished if self._agrees(found)}
                self.is_confirmed = len(witnesses) > 1
                # More starts cannot make up for too small a bond.
                if self.is_confirmed or self.error > self._tolerance:
                    return

    def _starts(self) -> Iterator[list[Mps]]:
        """Yield independent starts. The variants of one cannot confirm each other."""
        random = np.random.default_rng(0)
        chain = self._sites, self._truncation

        def thermal(care: int) -> list[Mps]:
            return starts.thermal_states(self._terms, *chain, self._tolerance, care)

        def scrambled(bond: int) -> Mps:
            return starts.random_state(self._sites, bond, self._truncation, random)

        yield [starts.mean_field_state(self._terms, *chain, random)]
        for care in (1, 2):
            yield thermal(care)
            yield [scrambled(bond=8)]
            for _ in range(2):
                yield [starts.cool(scrambled(bond=1), self._terms)]

    def _descend(self, state: Mps) -> Iterator[None]:
        """Sweep until the state has converged, or can tell nothing new."""
        rival = self.energy
        sweeps = dmrg.sweeps(state, self.operator, _SWEEP_SHARE * self._tolerance)
        for number, sweep in enumerate(sweeps, 1):
            error = sweep.truncation_error + abs(sweep.gain)
            candidate = _Candidate(state.copy(), sweep.energy, error, self.starts)
            self._choose([*self._finished, candidate])
            yield
            behind = sweep.energy - rival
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
        self.energy = min(candidate.energy for candidate in candidates)
        highest = self.energy + _MARGIN_SHARE * self._tolerance
        chosen = next(candidate for candidate in candidates if candidate.energy <= highest)
        self.state = chosen.state
        self.error = chosen.error

    def _agrees(self, candidate: _Candidate) -> bool:
        if candidate.energy - self.energy <= _AGREEMENT_SHARE * self._tolerance:
            return True
        return abs(candidate.state.overlap(self.state)) ** 2 > _SAME_STATE
