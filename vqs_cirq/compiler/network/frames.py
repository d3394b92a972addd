"""This module finds the entanglers on a graph of couplers that shorten Pauli strings."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.network import search
from vqs_cirq.model.operators.pauli import Pauli, bits_of

# By x + 2z.
LETTERS = "IXZY"
_BASES = list(itertools.product((1, 2, 3), repeat=2))
# The search does best where the last gates of a string count for more than its first.
_EFFORT_POWER = 0.8


class Entangler(NamedTuple):
    """An entangler is a CZ between the eigenbases of two letters. It undoes itself."""

    first: int
    second: int
    move: int

    @property
    def letters(self) -> tuple[str, str]:
        """These are the letters on its two wires."""
        return LETTERS[_BASES[self.move][0]], LETTERS[_BASES[self.move][1]]


def _conjugation() -> tuple[np.ndarray, np.ndarray]:
    """Return the image of each pair of letters under each move, and its sign."""
    pairs = [Pauli(p & 1 | p >> 1 & 2, p >> 1 & 1 | p >> 2 & 2) for p in range(16)]
    images, signs = np.zeros((2, len(_BASES), 16), np.int64)
    for move, (first, second) in enumerate(_BASES):
        left, right = pairs[first], pairs[second << 2]
        for number, pauli in enumerate(pairs):
            # A letter that anticommutes with its own wire's basis brings in the other wire's.
            phase, image = 1 + 0j, pauli
            for own, other in ((left, right), (right, left)):
                if not pauli.commutes(own):
                    turn, image = image.times(other)
                    phase *= turn
            is_both = not pauli.commutes(left) and not pauli.commutes(right)
            images[move, number] = pairs.index(image)
            signs[move, number] = round(phase.real) * (-1 if is_both else 1)
    return images, signs


_IMAGES, _SIGNS = _conjugation()


class Strings(NamedTuple):
    """These are signed Pauli strings, as arrays that entanglers change in place."""

    x: np.ndarray
    z: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, signed: Iterable[tuple[int, Pauli]]) -> Strings:
        """Make them from pairs of a sign and a string."""
        rows = np.array([(*pauli, sign) for sign, pauli in signed], np.int64).reshape(-1, 3)
        return cls(*rows.T.copy())

    def taken(self, places: Sequence[int] | np.ndarray) -> Strings:
        """Return a copy of some of the strings."""
        return Strings(self.x[places], self.z[places], self.signs[places])

    def pauli(self, place: int) -> Pauli:
        """Return one of the strings, without its sign."""
        return Pauli(int(self.x[place]), int(self.z[place]))

    def conjugate(self, gates: Iterable[Entangler]) -> Strings:
        """Replace each P by EPE, for each entangler E in turn."""
        x, z, signs = self
        for a, b, move in gates:
            pairs = (x >> a & 1) | (z >> a & 1) << 1 | (x >> b & 1) << 2 | (z >> b & 1) << 3
            changes = _IMAGES[move, pairs] ^ pairs
            x ^= (changes & 1) << a | (changes >> 2 & 1) << b
            z ^= (changes >> 1 & 1) << a | (changes >> 3) << b
            signs *= _SIGNS[move, pairs]
        return self


class Graph:
    """A graph has the couplers among `width` wires, which must connect them."""

    def __init__(self, width: int, edges: Sequence[tuple[int, int]]) -> None:
        self.width, self.edges = width, list(edges)
        self._neighbours = np.zeros(width, np.int64)
        for a, b in edges:
            self._neighbours[[a, b]] |= [1 << b, 1 << a]
        self._spans = functools.lru_cache(256)(functools.partial(search.spans, self._neighbours))

    def network(self, strings: Strings, ends: Sequence[int], beam: int) -> list[Entangler]:
        """Return entanglers among which each string comes to be on one wire, block after block.

        `ends` says for each string where its block of commuting ones ends.
        """
        if not ends or not self.edges:
            return []
        supports = np.arange(1 << self.width)
        efforts = _gates(self._spans(len(supports) - 1)[supports], supports) ** _EFFORT_POWER
        graph = np.array(self.edges), efforts, _IMAGES
        moves = search.search(np.column_stack(strings[:2]), np.array(ends), graph, beam)
        return [Entangler._make((*self.edges[edge], move)) for edge, move in reversed(moves)]

    def readout(self, commuting: Strings) -> list[Entangler]:
        """Return entanglers after which the strings have at most one letter on each wire.

        Some product of them is brought down to a single wire. All the others then commute with it
        there, so that wire is done with.
        """
        strings, left = commuting.taken(_independent(commuting)), (1 << self.width) - 1
        found: list[Entangler] = []
        while torn := self._torn(strings) & left:
            spare = [wire for wire in bits_of(left) if self._is_connected(left ^ 1 << wire)]
            if settled := [wire for wire in spare if not torn >> wire & 1]:
                left ^= 1 << settled[0]
                continue
            xs, zs = (_products(masks & left) for masks in strings[:2])
            supports = xs | zs
            reaches = [self._spans(left)[supports | 1 << wire] for wire in spare]
            costs = np.where(supports, _gates(np.array(reaches), supports), np.inf)
            root, best = np.unravel_index(costs.argmin(), costs.shape)
            product = Strings.of([(1, Pauli(xs[best], zs[best]))])
            gates = self._gathered(product, int(reaches[root][best]), spare[root])
            strings.conjugate(gates)
            found += gates
        return found

    def _is_connected(self, wires: int) -> bool:
        return self._spans((1 << self.width) - 1)[wires] == wires

    @staticmethod
    def _torn(strings: Strings) -> int:
        """Return the wires that have more than one letter."""
        x, z = strings[:2]
        xs, ys, zs = (int(np.bitwise_or.reduce(m)) for m in (x & ~z, x & z, z & ~x))
        return xs & ys | ys & zs | zs & xs

    def _gathered(self, string: Strings, span: int, root: int) -> list[Entangler]:
        """Return entanglers within the wires of `span` that leave the string on `root` alone."""
        order, parents = [root], {root: root}
        for wire in order:
            for child in bits_of(int(self._neighbours[wire]) & span):
                if child not in parents:
                    parents[child] = wire
                    order.append(child)
        found = []
        for child in reversed(order[1:]):
            while letter := LETTERS.index(string.pauli(0).letter(child)):
                held = LETTERS.index(string.pauli(0).letter(parents[child]))
                # A parent with no letter first gets one from the child.
                images = _IMAGES[:, letter | held << 2]
                move = np.argmax(images & 3 == 0 if held else images >> 2 != 0)
                found.append(Entangler(child, parents[child], int(move)))
                string.conjugate(found[-1:])
        return found


def _gates(spans: np.ndarray, supports: np.ndarray) -> np.ndarray:
    """Count the gates that gather a string on one wire: one for each coupler, and one for a gap."""
    return np.maximum(2.0 * np.bitwise_count(spans) - np.bitwise_count(supports) - 1, 0)


def _products(masks: np.ndarray) -> np.ndarray:
    found = np.zeros(1, np.int64)
    for mask in masks:
        found = np.append(found, found ^ mask)
    return found


def _independent(strings: Strings) -> list[int]:
    """Return the places of strings of which all the others are products."""
    basis: dict[int, int] = {}
    for place, vector in enumerate((strings.x << 32 | strings.z).tolist()):
        for other in basis.values():
            vector = min(vector, vector ^ other)
        if vector:
            basis[place] = vector
    return list(basis)
