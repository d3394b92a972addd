"""The target of a search, laid out on a chain: its terms, its filling and its spin by site."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.ground.chain.fitting import EXCITATION
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators import symmetries
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of, mask_of
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.algebra import operator_square
from vqs_cirq.simulators.tensors.filling import Filling, units_of
from vqs_cirq.simulators.tensors.ground import compressed_operator
from vqs_cirq.simulators.tensors.spectrum import LevelSearch

# The default depth, in layers of CZs. A judgement: more fits better, and gathers more noise.
_DEPTH = 45
# The fit aims at no larger infidelity, however loose the energy's tolerance is.
_LARGEST_INFIDELITY = 0.01
# Terms that add up to this share of the tolerance break no symmetry of the circuit. A judgement.
_NEGLIGIBLE = 0.05


@dataclasses.dataclass(frozen=True, eq=False)
class ChainProblem:
    """A target and its options, on the chain along which its circuits are fitted."""

    target: Target
    options: SearchOptions

    @functools.cached_property
    def compressor(self) -> Compressor:
        """The fitter of circuits on the chain, which has yet to be given DMRG's state."""
        target = self.target
        options = self.options
        return Compressor.of(
            Source.of(target.stated.ansatz),
            (list(term.letters) for term in target.terms),
            depth=_DEPTH if options.depth is None else options.depth,
            device=options.chip,
            tolerance=min(target.tolerance / target.scale / EXCITATION, _LARGEST_INFIDELITY),
        )

    @functools.cached_property
    def reported(self) -> dict[str, OperatorLike]:
        """H, the number of any electrons, and the user's observables."""
        conserved = self.target.conserved()
        # S² has a term for each two sites, which would take most of a sampler's shots.
        conserved.pop("spin_squared", None)
        return self.target.with_energy({**conserved, **(self.options.observables or {})})

    @functools.cached_property
    def observables(self) -> Observables:
        """Those, on the wires of the target's qubits."""
        return self.target.stated.wired(self.reported)

    @functools.cached_property
    def sites(self) -> dict[int, int]:
        """The site in the chain of each of those wires."""
        system = self.target.stated.system
        chain = self.compressor.source.qubits
        return {system.index(qubit): site for site, qubit in enumerate(chain)}

    @property
    def constant(self) -> float:
        """H's constant. DMRG does without it, since a large one would cost the rest its digits."""
        return self.target.terms.get(IDENTITY, 0.0).real

    @functools.cached_property
    def terms(self) -> dict[Pauli, float]:
        """The terms of H but for its constant, by site."""
        terms = self._by_site(self.target.terms)
        terms.pop(IDENTITY, None)
        return terms

    @functools.cached_property
    def units(self) -> tuple[int, ...]:
        """The charge of a one on each site that the circuits keep, if the filling is fixed.

        Where only the sum of the two spins' electrons is given, they keep each if H does.
        """
        target = self.target
        masks = tuple(target.filling)
        if len(masks) == 1 and target.has_electrons:
            negligible = _NEGLIGIBLE * target.tolerance
            masks = symmetries.conserved_numbers(target.terms, len(self.sites), negligible) or masks
        return units_of(list(map(self._mask_by_site, masks)), len(self.sites)) if masks else ()

    @functools.cached_property
    def hamiltonian(self) -> list[np.ndarray]:
        """H but for its constant, as a matrix product operator."""
        return compressed_operator(self.terms, len(self.sites), self.target.tolerance)

    @functools.cached_property
    def spin_squared(self) -> list[np.ndarray] | None:
        """S² as a matrix product operator, if it has a meaning for H."""
        terms = self.target.spin_squared
        return None if terms is None else self._operator(terms)

    def level_search(self) -> LevelSearch:
        """Return a new search for the levels by DMRG."""
        target = self.target
        counts = {self._mask_by_site(mask): count for mask, count in target.filling.items()}
        return LevelSearch(
            self.terms,
            len(self.sites),
            bond=self.compressor.truncation.bond,
            tolerance=target.tolerance,
            filling=Filling.of(counts, len(self.sites)) if counts else None,
            wrong_spin=None if target.spin is None else self._wrong_spin(),
        )

    def _wrong_spin(self) -> list[np.ndarray]:
        excess, factor, power = self.target.spin_penalty()
        operator = self._operator(excess)
        first, *others = operator if power == 1 else operator_square(operator)
        return [factor * first, *others]

    def _operator(self, terms: Terms) -> list[np.ndarray]:
        return mpo.operator_tensors(self._by_site(terms).items(), len(self.sites))

    def _by_site(self, terms: Terms) -> dict[Pauli, float]:
        return {term.relabelled(self.sites): weight.real for term, weight in terms.items()}

    def _mask_by_site(self, mask: int) -> int:
        return mask_of(self.sites[wire] for wire in bits_of(mask))
