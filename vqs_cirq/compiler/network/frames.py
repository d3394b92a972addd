"""Clifford frames: the entanglers, on a graph of couplers, that shorten or diagonalise strings.

Strings are in the symplectic form, as masks x and z over the wires. A letter is coded as x + 2z,
and a pair of letters as first + 4·second.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.network import search
from vqs_cirq.model.operators.pauli import Pauli, bits_of

# The letter of each code x + 2z.
LETTERS = "IXZY"
# The codes of the two letters of each move.
_BASES = list(itertools.product((1, 2, 3), repeat=2))
# The search weighs a string by its remaining gates to this power, since it does best where the last
# gates of a string count for more than its first. A judgement, whose worth is measured on the
# workload "networks" of the ablations.
_EFFORT_POWER = 0.8


class Entangler(NamedTuple):
    """A CZ between the eigenbases of two letters. It undoes itself.

    Attributes:
        move: The number of its pair of letters, from 0 to 8.
    """

    first: int
    second: int
    move: int

    @property
    def letters(self) -> tuple[str, str]:
        """The letters on its two wires."""
        first, second = _BASES[self.move]
        return LETTERS[first], LETTERS[second]


def _tabulate_conjugation() -> tuple[np.ndarray, np.ndarray]:
    """Return the image of each pair of letters under each move, and its sign, by (move, pair)."""
    paulis = [Pauli.of({0: first, 1: second}) for second in LETTERS for first in LETTERS]
    images = np.zeros((len(_BASES), len(paulis)), np.int64)
    signs = np.zeros_like(images)
    for move, (first, second) in enumerate(_BASES):
        first_basis = paulis[first]
        second_basis = paulis[4 * second]
        for pair, pauli in enumerate(paulis):
            # A letter that anticommutes with its wire's basis brings in the other wire's basis.
            factors = []
            if not pauli.commutes(first_basis):
                factors.append(second_basis)
            if not pauli.commutes(second_basis):
                factors.append(first_basis)
            image = pauli
            phase: complex = -1 if len(factors) == 2 else 1
            for factor in factors:
                factor_phase, image = image.times(factor)
                phase *= factor_phase
            images[move, pair] = paulis.index(image)
            signs[move, pair] = round(phase.real)
    return images, signs


# What conjugation by each move makes of each pair of letters, and with what sign.
_IMAGES, _SIGNS = _tabulate_conjugation()


class Strings(NamedTuple):
    """Signed Pauli strings, as arrays that entanglers change in place."""

    x: np.ndarray
    z: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, signed: Iterable[tuple[int, Pauli]]) -> Strings:
        """Make them from pairs of a sign and a string."""
        rows = np.array([(pauli.x, pauli.z, sign) for sign, pauli in signed], np.int64)
        x, z, signs = rows.reshape(-1, 3).T.copy()
        return cls(x, z, signs)

    def copy(self) -> Strings:
        """Return a copy of all the strings."""
        return Strings(self.x.copy(), self.z.copy(), self.signs.copy())

    def take(self, places: Sequence[int] | np.ndarray) -> Strings:
        """Return a copy of some of the strings."""
        return Strings(self.x[places], self.z[places], self.signs[places])

    def pauli(self, place: int) -> Pauli:
        """Return one of the strings, without its sign."""
        return Pauli(int(self.x[place]), int(self.z[place]))

    def conjugate(self, gates: Iterable[Entangler]) -> Strings:
        """Replace each P by EPE, for each entangler E in turn, and return these same arrays."""
        x, z, signs = self
        for a, b, move in gates:
            # The bits of a pair's code are, from the lowest: x and z on a, then x and z on b.
            pairs = (x >> a & 1) | (z >> a & 1) << 1 | (x >> b & 1) << 2 | (z >> b & 1) << 3
            changes = _IMAGES[move, pairs] ^ pairs
            x ^= (changes & 1) << a | (changes >> 2 & 1) << b
            z ^= (changes >> 1 & 1) << a | (changes >> 3) << b
            signs *= _SIGNS[move, pairs]
        return self


class Graph:
    """The couplers among `width` wires, which must connect them."""

    def __init__(self, width: int, edges: Sequence[tuple[int, int]]) -> None:
        self.width = width
        self.edges = list(edges)
        self._all_wires = (1 << width) - 1
        # The mask of each wire's neighbours.
        self._neighbours = np.zeros(width, np.int64)
        for a, b in edges:
            self._neighbours[a] |= 1 << b
            self._neighbours[b] |= 1 << a
        # For a mask of allowed wires: the smallest connected mask that holds each mask of wires.
        self._spans = functools.lru_cache(256)(functools.partial(search.spans, self._neighbours))

    def network(self, strings: Strings, ends: Sequence[int], beam: int) -> list[Entangler]:
        """Return entanglers among which each string comes to be on one wire, block after block.

        `ends` says for each string where its block of commuting ones ends.
        """
        if not ends or not self.edges:
            return []
        supports = np.arange(1 << self.width)
        efforts = _gathering_gates(self._spans(self._all_wires), supports) ** _EFFORT_POWER
        tables = search.Tables(edges=np.array(self.edges), efforts=efforts, images=_IMAGES)
        moves = search.search(np.column_stack([strings.x, strings.z]), np.array(ends), tables, beam)
        entanglers = []
        for edge, move in reversed(moves):
            first, second = self.edges[edge]
            entanglers.append(Entangler(first, second, move))
        return entanglers

    def readout(self, commuting: Strings) -> list[Entangler]:
        """Return entanglers after which the strings have at most one letter on each wire.

        Some product of them is brought down to a single wire. All the others then commute with it
        there, so that wire is done with.
        """
        strings = commuting.take(_independent(commuting))
        active = self._all_wires
        entanglers: list[Entangler] = []
        while conflicting := _conflicting_wires(strings) & active:
            # A wire may be dropped only if the others stay connected.
            removable = [
                wire for wire in bits_of(active) if self._is_connected(active ^ (1 << wire))
            ]
            settled = [wire for wire in removable if not conflicting >> wire & 1]
            if settled:
                active ^= 1 << settled[0]
            else:
                gates = self._gather_cheapest_product(strings, active, roots=removable)
                strings.conjugate(gates)
                entanglers += gates
        return entanglers

    def _is_connected(self, wires: int) -> bool:
        return self._spans(self._all_wires)[wires] == wires

    def _gather_cheapest_product(
        self, strings: Strings, active: int, roots: list[int]
    ) -> list[Entangler]:
        """Return the fewest entanglers on `active` wires that bring some product to some root."""
        x = _all_products(strings.x & active)
        z = _all_products(strings.z & active)
        supports = x | z
        # By (root, product).
        spans = np.array([self._spans(active)[supports | (1 << root)] for root in roots])
        costs = np.where(supports, _gathering_gates(spans, supports), np.inf)
        best_root, best = np.unravel_index(costs.argmin(), costs.shape)
        product = Strings.of([(1, Pauli(x[best], z[best]))])
        return self._gather(product, span=int(spans[best_root, best]), root=roots[best_root])

    def _gather(self, string: Strings, span: int, root: int) -> list[Entangler]:
        """Return entanglers within the wires of `span` that leave the string on `root` alone."""
        # A breadth-first spanning tree.
        order = [root]
        parents = {root: root}
        for wire in order:
            for child in bits_of(int(self._neighbours[wire]) & span):
                if child not in parents:
                    parents[child] = wire
                    order.append(child)

        def code_on(wire: int) -> int:
            return LETTERS.index(string.pauli(0).letter(wire))

        entanglers = []
        for child in reversed(order[1:]):
            parent = parents[child]
            while code_on(child):
                images = _IMAGES[:, code_on(child) + 4 * code_on(parent)]
                clears_child = images % 4 == 0
                fills_parent = images // 4 != 0
                # A parent with no letter first gets one from the child.
                move = np.argmax(clears_child if code_on(parent) else fills_parent)
                entangler = Entangler(child, parent, int(move))
                string.conjugate([entangler])
                entanglers.append(entangler)
        return entanglers


def union(masks: np.ndarray) -> int:
    """Return the mask of the wires that are in any of the masks."""
    return int(np.bitwise_or.reduce(masks))


def _conflicting_wires(strings: Strings) -> int:
    """Return the mask of the wires on which the strings have more than one letter."""
    with_x = union(strings.x & ~strings.z)
    with_y = union(strings.x & strings.z)
    with_z = union(strings.z & ~strings.x)
    return (with_x & with_y) | (with_y & with_z) | (with_z & with_x)


def _gathering_gates(spans: np.ndarray, supports: np.ndarray) -> np.ndarray:
    """Count the gates that gather a string on one wire: one for each coupler, and one for a gap."""
    return np.maximum(2.0 * np.bitwise_count(spans) - np.bitwise_count(supports) - 1, 0)


def _all_products(masks: np.ndarray) -> np.ndarray:
    """Return the XOR of each subset of the masks."""
    products = np.zeros(1, np.int64)
    for mask in masks:
        products = np.append(products, products ^ mask)
    return products


def _independent(strings: Strings) -> list[int]:
    """Return the places of strings of which all the others are products, by elimination mod 2."""
    vectors = (strings.x << 32) | strings.z
    basis: dict[int, int] = {}
    for place, vector in enumerate(vectors.tolist()):
        for other in basis.values():
            vector = min(vector, vector ^ other)
        if vector:
            basis[place] = vector
    return list(basis)
