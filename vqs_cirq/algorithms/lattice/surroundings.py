"""The surroundings of each site and bond, as the numbers that its angles may depend on.

To low orders in the time step, the corrections to a product formula are polynomials in the nearby
fields and couplings. A bond that is missing, at an edge or a hole, is a coupling of 0. So gates
with equal surroundings get equal angles, and a few weights serve a lattice of any size and shape.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.spin_lattice import SpinLattice

# A combination of features whose singular value is below this share of the largest is dropped. It
# hardly varies over the patches, so its weight could not be fitted.
_LEAST_VARIATION = 1e-3


class Features(NamedTuple):
    """A row of numbers for each site, and one for each bond."""

    sites: np.ndarray
    bonds: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Surroundings:
    """The features that the sites and bonds of one lattice have, and those of its parts.

    Attributes:
        colours: The number of colours of the whole lattice.
        unit: The size of the largest term of H.
        sees_start: Whether the start's Bloch vectors count.
        bases: The matrices that combine the raw features, if they are combined.
    """

    colours: int
    unit: float
    sees_start: bool
    bases: Features | None = None

    @classmethod
    def of(cls, lattice: SpinLattice) -> Surroundings:
        """Return the raw features of a lattice that has bonds."""
        unit = max(np.abs(lattice.fields).max(), np.abs(lattice.couplings).max())
        return cls(colours=lattice.colour_count, unit=unit, sees_start=lattice.start is not None)

    def whitened_on(self, patches: Sequence[SpinLattice]) -> Surroundings:
        """Return the combinations that can be told apart on these patches, made orthonormal."""
        sites, bonds = zip(*map(self.features, patches), strict=True)
        bases = Features(_whitening(np.vstack(sites)), _whitening(np.vstack(bonds)))
        return dataclasses.replace(self, bases=bases)

    def features(self, lattice: SpinLattice) -> Features:
        """Return the features of the lattice, or of any part of it."""
        first, second = lattice.bonds.T
        couplings = lattice.couplings / self.unit
        fields = lattice.fields / self.unit
        on_site = fields
        if self.sees_start and lattice.start is not None:
            on_site = np.hstack([fields, lattice.start])

        couplings_by_colour = np.zeros((lattice.sites, self.colours, 3))
        of_neighbours = np.zeros_like(on_site)
        strengths = np.linalg.norm(couplings, axis=1, keepdims=True)
        for site, neighbour in ((first, second), (second, first)):
            couplings_by_colour[site, lattice.colours] = couplings
            np.add.at(of_neighbours, site, strengths * on_site[neighbour])
        squared_couplings = (couplings_by_colour**2).sum(axis=(1, 2))[:, None]

        sites = np.hstack(
            [
                np.ones((lattice.sites, 1)),
                on_site,
                couplings_by_colour.reshape(lattice.sites, -1),
                fields**2,
                on_site * squared_couplings,
                of_neighbours,
            ]
        )
        # The product formula is exact on a site with no bond.
        sites *= squared_couplings > 0
        bonds = np.hstack(
            [sites[first] + sites[second], couplings, on_site[first] * on_site[second]]
        )
        if self.bases is None:
            return Features(sites, bonds)
        return Features(sites @ self.bases.sites, bonds @ self.bases.bonds)


def separate_features(lattice: SpinLattice) -> Features:
    """Return features that give each gate its own angles, for a lattice that is fitted whole."""
    ranks = np.zeros(len(lattice.bonds), int)
    for colour in range(lattice.colour_count):
        is_of_colour = lattice.colours == colour
        ranks[is_of_colour] = range(is_of_colour.sum())
    return Features(np.eye(lattice.sites), np.eye(ranks.max(initial=0) + 1)[ranks])


def _whitening(rows: np.ndarray) -> np.ndarray:
    """Return the matrix that makes the columns uncorrelated, each with a mean square of 1."""
    _, values, directions = np.linalg.svd(rows / np.sqrt(len(rows)), full_matrices=False)
    is_kept = values > _LEAST_VARIATION * values[0]
    return directions[is_kept].T / values[is_kept]
