"""Fixed numbers of particles on a chain: one abelian charge for each species.

The charges of all species are packed into one integer, as its digits in a large base. A one on a
site adds that site's unit, which is 1 for the first species and the base for the second.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from vqs_cirq.simulators.tensors.blocks import leading_basis
from vqs_cirq.simulators.tensors.mps import Mps

# The base of the packed charges. It is larger than any chain is long.
_BASE = 1 << 20
# An amplitude that is added to every bit string, so that no state is without a part in the sector.
_SEED = 1e-14
# The strings that the search for the likeliest one keeps at each site. A judgement of time.
_BEAM = 64


@dataclasses.dataclass(frozen=True)
class Filling:
    """The sector in which the ones on the sites of each species have a given number.

    Attributes:
        units: The charge of a one on each site.
        total: The charge of the whole chain.
    """

    units: tuple[int, ...]
    total: int

    @classmethod
    def of(cls, counts: Mapping[int, int], sites: int) -> Filling:
        """Return the sector with so many ones on each mask of sites. The masks cover the chain."""
        total = sum(count * _BASE**species for species, count in enumerate(counts.values()))
        return cls(units_of(list(counts), sites), total)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """For each site, the share of its species' sites that have a one."""
        units = np.array(self.units)
        return (self.total // units % _BASE) / (sum(self.units) // units % _BASE)

    def rows(self) -> np.ndarray:
        """Return the sector's places in a state vector, whose first site is most significant."""
        charges = functools.reduce(np.add.outer, (np.array([0, unit]) for unit in self.units))
        return np.flatnonzero(np.ravel(charges) == self.total)

    def project(self, state: Mps) -> list[np.ndarray]:
        """Project a state on the sector in place, with a definite charge for each state of a bond.

        The bonds are cut by the weights before the projection. So this is exact for a state within
        the sector, and rough for one that has only a small part in it.

        Returns:
            For each bond, the charge on the left of each of its states. The centre is at site 0.
        """
        state.move_to(len(state) - 1)
        charges = [np.array([self.total])]
        carried = np.ones((1, 1))
        for site in reversed(range(len(state))):
            tensor = state.tensors[site][:, :, 0] @ carried
            left_charges = np.add.outer([0, -self.units[site]], charges[-1]).ravel()
            matrix = tensor.reshape(len(tensor), -1) + _SEED
            matrix *= _fits(left_charges, sum(self.units[:site]))
            matrix /= np.linalg.norm(matrix)
            basis = leading_basis(matrix.conj().T @ matrix, left_charges, state.truncation)
            state.tensors[site] = basis.vectors.conj().T.reshape(len(basis.weights), 2, 1, -1)
            carried = matrix @ basis.vectors
            charges.append(basis.charges)
        state.centre = 0
        return charges[::-1]


def units_of(masks: Sequence[int], sites: int) -> tuple[int, ...]:
    """Return the charge of a one on each site, if each mask has the sites of one species."""
    return tuple(
        sum(_BASE**species for species, mask in enumerate(masks) if mask >> site & 1)
        for site in range(sites)
    )


def likeliest_bits(state: Mps) -> tuple[int, ...]:
    """Return the bit string with the largest amplitude that a beam search finds."""
    state = state.copy()
    state.move_to(0)
    strings = np.zeros((1, 0), int)
    carried = np.ones((1, 1))
    for tensor in state.tensors:
        rows = np.tensordot(carried, tensor[:, :, 0], 1).reshape(2 * len(carried), -1)
        norms = np.linalg.norm(rows, axis=1)
        kept = np.argsort(-norms, kind="stable")[:_BEAM]
        strings = np.column_stack([strings[kept // 2], kept % 2])
        carried = rows[kept] / norms.max()
    return tuple(strings[0].tolist())


def _fits(charges: np.ndarray, capacity: int) -> np.ndarray:
    """Tell for each charge whether sites that hold `capacity` when they are full can have it."""
    return (charges >= 0) & (charges % _BASE <= capacity % _BASE) & (charges <= capacity)
