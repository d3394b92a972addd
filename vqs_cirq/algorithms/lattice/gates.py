"""The gates of a lattice's circuit, as matrices with their derivatives.

Each layer has exp(−i·v·σ) on every site, and then exp(−i·(a·XX + b·YY + c·ZZ)) on the bonds of one
colour. A last layer has only the sites' gates.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.algorithms.lattice.schedules import Schedule
from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.model.spin_lattice import AXES, SpinLattice
from vqs_cirq.simulators.exact.kernels.blocks import Blocks

_PAULIS = np.array([MATRICES[letter] for letter in AXES], complex)
_PAULI_PAIRS = np.array([np.kron(pauli, pauli) for pauli in _PAULIS])


class Angles(NamedTuple):
    """The vector v of each block's two sites, by (block, site, axis), and (a, b, c) of its bond."""

    sites: np.ndarray
    bonds: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """The circuit of a schedule on a lattice, as blocks of two sites' gates and then their bond's.

    Attributes:
        layers: The layer of each block.
        sites: Its two sites. Sites with no bond in a layer are paired at will, and one that is left
            over has −1 for its partner.
        bonds: The number of its bond, or −1.
    """

    layers: np.ndarray
    sites: np.ndarray
    bonds: np.ndarray

    @classmethod
    def of(cls, lattice: SpinLattice, schedule: Schedule) -> Layout:
        """Return the layout."""
        rows = []
        for layer, colour in enumerate([*schedule.colours, -1]):
            bonds = np.flatnonzero(lattice.colours == colour)
            rows += [(layer, *lattice.bonds[bond], bond) for bond in bonds]
            resting = np.setdiff1d(range(lattice.sites), lattice.bonds[bonds]).tolist()
            resting += [-1] * (len(resting) % 2)
            rows += [(layer, *pair, -1) for pair in zip(resting[::2], resting[1::2], strict=True)]
        table = np.array(rows)
        return cls(layers=table[:, 0], sites=table[:, 1:3], bonds=table[:, 3])

    @functools.cached_property
    def _pairs(self) -> np.ndarray:
        """The sites, with any other one for a missing partner, on which the block does nothing."""
        first, second = self.sites.T
        return np.column_stack([first, np.where(second < 0, first == 0, second)])

    def blocks(self, angles: Angles) -> Blocks:
        """Return the gates at these angles."""
        turns = site_gates(angles.sites)
        matrices = bond_gates(angles.bonds) @ _kron(turns[:, 0], turns[:, 1])
        starts = np.searchsorted(self.layers, range(self.layers[-1] + 2))
        return Blocks(self._pairs, matrices, starts)


def site_gates(vectors: np.ndarray) -> np.ndarray:
    """Return exp(−i·v·σ) = cos|v| − i·sinc|v|·v·σ, for vectors on the last axis."""
    lengths = np.linalg.norm(vectors, axis=-1)[..., None, None]
    generators = np.tensordot(vectors, _PAULIS, axes=1)
    return np.cos(lengths) * np.eye(2) - 1j * np.sinc(lengths / np.pi) * generators


def preparation_gates(bloch_vectors: np.ndarray) -> np.ndarray:
    """Return the gates that turn |0⟩ to each of these unit vectors, by (site, row, column)."""
    x, y, z = bloch_vectors.T
    polar = np.arctan2(np.hypot(x, y), z)
    azimuth = np.arctan2(y, x)
    axes = np.column_stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(z)])
    return site_gates(axes * polar[:, None] / 2)


def bond_gates(angles: np.ndarray) -> np.ndarray:
    """Return exp(−i·(a·XX + b·YY + c·ZZ)), for (a, b, c) on the last axis."""
    cosines = np.cos(angles)[..., None, None]
    sines = np.sin(angles)[..., None, None]
    factors = cosines * np.eye(4) - 1j * sines * _PAULI_PAIRS
    return factors[..., 0, :, :] @ factors[..., 1, :, :] @ factors[..., 2, :, :]


def block_slopes(angles: Angles) -> np.ndarray:
    """Return the derivatives of each block, by (block, first site, second site or bond, axis)."""
    turns = site_gates(angles.sites)[:, :, None]
    turn_slopes = _site_slopes(angles.sites)
    interactions = bond_gates(angles.bonds)[:, None]
    by_first = interactions @ _kron(turn_slopes[:, 0], turns[:, 1])
    by_second = interactions @ _kron(turns[:, 0], turn_slopes[:, 1])
    by_bond = -1j * _PAULI_PAIRS @ interactions @ _kron(turns[:, 0], turns[:, 1])
    return np.stack([by_first, by_second, by_bond], axis=1)


def _site_slopes(vectors: np.ndarray) -> np.ndarray:
    """Return the derivatives of `site_gates` by each component, on an axis before the matrix's."""
    # The formula's limit at 0 is reached, to rounding, at this length.
    lengths = np.maximum(np.linalg.norm(vectors, axis=-1), 1e-8)[..., None, None, None]
    sinc = np.sin(lengths) / lengths
    components = vectors[..., None, None]
    generators = np.tensordot(vectors, _PAULIS, axes=1)[..., None, :, :]
    by_length = -sinc * np.eye(2) - 1j * (np.cos(lengths) - sinc) / lengths**2 * generators
    return components * by_length - 1j * sinc * _PAULIS


def _kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the tensor products of one-qubit gates, on the last two axes."""
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], 4, 4)
