"""A spin Hamiltonian on a graph: H = Σᵢ hᵢ·σᵢ + Σᵢⱼ (Jˣ·XᵢXⱼ + Jʸ·YᵢYⱼ + Jᶻ·ZᵢZⱼ)."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Sequence

import networkx as nx
import numpy as np

from vqs_cirq.model.colouring import colour_bonds
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError

AXES = "XYZ"


class NoLatticeError(VqsError):
    """The problem is not one that circuits are fitted to on a lattice."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SpinLattice:
    """The terms of H site by site and bond by bond, with the product state that evolves under it.

    Attributes:
        fields: h, by (site, axis).
        bonds: The two sites of each bond.
        couplings: J, by (bond, axis).
        colours: The layer of each bond. No site has two bonds of one colour.
        start: The Bloch vector of each site, or None if H is to act on any state.
    """

    fields: np.ndarray
    bonds: np.ndarray
    couplings: np.ndarray
    colours: np.ndarray
    start: np.ndarray | None = None

    @classmethod
    def of(cls, hamiltonian: WiredOperator, sites: int) -> SpinLattice:
        """Return the lattice of H, less its constant. Site k is wire k."""
        if not hamiltonian.is_static:
            raise NoLatticeError("H depends on time")
        fields = np.zeros((sites, len(AXES)))
        couplings: dict[tuple[int, ...], np.ndarray] = collections.defaultdict(lambda: np.zeros(3))
        for pauli, weight in zip(hamiltonian.paulis, hamiltonian.real_coefficients(0), strict=True):
            wires = tuple(sorted(pauli.letters))
            letters = set(pauli.letters.values())
            if not weight or not wires:
                continue
            if len(wires) > 2 or len(letters) > 1:
                term = " ".join(f"{pauli.letters[wire]}{wire}" for wire in wires)
                raise NoLatticeError(f"H has the term {term}, which is no field, XX, YY or ZZ")
            axis = AXES.index(letters.pop())
            (fields[wires] if len(wires) == 1 else couplings[wires])[axis] += weight
        bonds = [(first, second) for first, second in sorted(couplings)]
        return cls(
            fields=fields,
            bonds=np.array(bonds, int).reshape(-1, 2),
            couplings=np.array([couplings[bond] for bond in bonds]).reshape(-1, len(AXES)),
            colours=np.array(colour_bonds(bonds), int),
        )

    @property
    def sites(self) -> int:
        """The number of sites."""
        return len(self.fields)

    @functools.cached_property
    def graph(self) -> nx.Graph:
        """The sites and the bonds, each of which has its `number` and its `colour`."""
        graph = nx.empty_graph(self.sites)
        for number, (first, second) in enumerate(self.bonds.tolist()):
            graph.add_edge(first, second, number=number, colour=int(self.colours[number]))
        return graph

    @property
    def colour_count(self) -> int:
        """The number of layers that give every bond one gate."""
        return int(self.colours.max(initial=-1)) + 1

    @property
    def is_chain(self) -> bool:
        """Whether it is a chain or a ring in any order, or in its own with bonds of any range."""
        if all(degree <= 2 for _, degree in self.graph.degree):
            return True
        ranges = collections.Counter(np.diff(self.bonds).ravel().tolist())
        return 1 in ranges and all(count == self.sites - span for span, count in ranges.items())

    @property
    def coupled_axes(self) -> list[int]:
        """The axes along which some bond couples."""
        return np.flatnonzero(self.couplings.any(axis=0)).tolist()

    @property
    def rate(self) -> float:
        """How fast a spin turns: the largest root of the sum of squares of one site's terms."""
        squares = (self.fields**2).sum(axis=1)
        np.add.at(squares, self.bonds, (self.couplings**2).sum(axis=1)[:, None])
        return float(np.sqrt(squares.max()))

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest that is equal for equal lattices, with their sites in the same order."""
        arrays = (self.fields, self.bonds, self.couplings, self.colours, self.start)
        return digest([None if array is None else (array + 0).tolist() for array in arrays])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SpinLattice) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def restricted_to(self, sites: Sequence[int]) -> SpinLattice:
        """Return the lattice of these sites and the bonds among them, numbered in this order."""
        number_of = np.full(self.sites, -1)
        number_of[list(sites)] = range(len(sites))
        bonds = np.sort(number_of[self.bonds], axis=1)
        kept = np.flatnonzero(bonds[:, 0] >= 0)
        kept = kept[np.lexsort(bonds[kept].T[::-1])]
        return SpinLattice(
            fields=self.fields[list(sites)],
            bonds=bonds[kept],
            couplings=self.couplings[kept],
            colours=self.colours[kept],
            start=None if self.start is None else self.start[list(sites)],
        )

    def with_bond(self, bond: tuple[int, int], coupling: np.ndarray, colour: int) -> SpinLattice:
        """Return the lattice with one more bond."""
        return dataclasses.replace(
            self,
            bonds=np.vstack([self.bonds, bond]),
            couplings=np.vstack([self.couplings, coupling]),
            colours=np.append(self.colours, colour),
        )
