"""The lowest levels of a chain, one after another, by DMRG with penalties.

Level n is the lowest state of

    H + λ·W + β·Σₖ |ψₖ⟩⟨ψₖ|,    k < n,

where W is 0 on the wanted total spin and at least 1 on any other. So a degenerate level comes as
often as it occurs. A penalty that is too weak shows in the state that is found, and is raised.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.tensors import dmrg, mpo, starts
from vqs_cirq.simulators.tensors.algebra import operator_sum
from vqs_cirq.simulators.tensors.filling import Filling
from vqs_cirq.simulators.tensors.ground import GroundSearch, compressed_operator
from vqs_cirq.simulators.tensors.mps import Mps

# β is at first the span of the known levels, and this many times the strongest local field more.
# A judgement: turning one spin costs about twice that field.
_HEADROOM = 4
# The factor by which a penalty rises. A judgement: a larger one slows the sweeps for nothing.
_STIFFER = 4
# The most searches for one level. The last penalty is then millions of times the first.
_MOST_SEARCHES = 12
# The weight of raised states above which a penalty is too weak. A judgement: a sufficient one
# leaves about DMRG's infidelity, and any other a weight near 1.
_REPEATED = 0.01


class LevelSearch:
    """A search for the levels of Σ c·P, whose wire k is site k. It has no constant term.

    Attributes:
        hamiltonian: H as a matrix product operator.
        searches: The search for each level so far. The last may be under way.
        penalty: β.
    """

    def __init__(
        self,
        terms: Mapping[Pauli, float],
        sites: int,
        *,
        bond: int,
        tolerance: float,
        filling: Filling | None = None,
        wrong_spin: list[np.ndarray] | None = None,
    ) -> None:
        self._terms = terms
        self._sites = sites
        self._bond = bond
        self._tolerance = tolerance
        self._filling = filling
        self._wrong_spin = wrong_spin
        fields = starts.local_fields(terms, sites)
        self._headroom = _HEADROOM * float(fields.max())
        self._spin_penalty = float(np.median(fields))
        self.hamiltonian = compressed_operator(terms, sites, tolerance)
        self.searches: list[GroundSearch] = []
        self.penalty = 0.0

    def find_next(self) -> Iterator[GroundSearch]:
        """Search for the next level, and yield its search after each sweep."""
        lower = [search.state for search in self.searches]
        energies = [search.energy for search in self.searches]
        self.penalty = max(self.penalty, self._headroom + np.ptp(energies or [0]))
        for _ in range(_MOST_SEARCHES):
            search = GroundSearch(
                self._terms,
                self._sites,
                self._bond,
                self._tolerance,
                constraints=dmrg.Constraints(self._filling, lower, self.penalty),
                operator=self._operator(),
            )
            self.searches[len(lower) :] = [search]
            for _ in search.rounds():
                yield search
            if not self._raise_weak_penalties(search.state, lower):
                return
        search.is_confirmed = False

    def _operator(self) -> list[np.ndarray]:
        if self._wrong_spin is None:
            return self.hamiltonian
        # The sum drops what is small beside its largest part, so both are in the same unit.
        unit = self._spin_penalty
        operator = operator_sum([1 / unit, 1], [self.hamiltonian, self._wrong_spin])
        return [unit * operator[0], *operator[1:]]

    def _raise_weak_penalties(self, state: Mps, lower: list[Mps]) -> bool:
        """Raise each penalty that this state has paid. Tell whether there was one."""
        is_repeated = sum(abs(other.overlap(state)) ** 2 for other in lower) > _REPEATED
        is_wrong = self._wrong_spin is not None and mpo.mean(state, self._wrong_spin) > _REPEATED
        if is_repeated:
            self.penalty *= _STIFFER
        if is_wrong:
            self._spin_penalty *= _STIFFER
        return is_repeated or is_wrong
