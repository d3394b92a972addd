"""Edge colouring: the bonds of a lattice in layers, none of which has a site twice.

With at most Δ bonds at a site, Δ layers suffice on a bipartite graph (Kőnig), and Δ + 1 on any
other (Vizing). A regular pattern is tried first. A bond that it leaves over gets a colour by
Kőnig's exchange of two colours along a path, or else by the fan of Misra and Gries, "A
constructive proof of Vizing's theorem", Information Processing Letters 41, 131 (1992).
"""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Sequence

import networkx as nx

Bond = tuple[int, int]

# The most bonds at a site for which a regular pattern is sought: those of a cubic lattice. The
# search for squares grows as the square of this number.
_MOST_REGULAR_BONDS = 6


def colour_bonds(bonds: Sequence[Bond]) -> list[int]:
    """Return the layer of each bond, from 0. The bonds differ, and each joins two sites.

    Opposite bonds of a square get one colour wherever they can, so that the layers of a square
    lattice repeat along it, however its sites are numbered.
    """
    graph = nx.Graph()
    graph.add_edges_from((*bond, {"number": number}) for number, bond in enumerate(bonds))
    if len(graph.edges) < len(bonds) or nx.number_of_selfloops(graph):
        raise ValueError("Each bond must join two sites, and be listed once.")
    degree = max((count for _, count in graph.degree), default=0)
    colouring = _Colouring(degree)
    if degree <= _MOST_REGULAR_BONDS:
        groups = _parallel_groups(graph, bonds)
        for group, colour in zip(groups, _colour_groups(groups), strict=True):
            if colour < degree:
                for bond in group:
                    colouring.paint(*bond, colour)
    for bond in bonds:
        if colouring.colour_of(*bond) is None:
            colouring.insert(*bond)
    return [colouring.colours[frozenset(bond)] for bond in bonds]


def _parallel_groups(graph: nx.Graph, bonds: Sequence[Bond]) -> list[list[Bond]]:
    """Return the bonds in groups that lie opposite in squares. None has a site twice."""
    parallel = nx.utils.UnionFind(range(len(bonds)))
    for number, (first, second) in enumerate(bonds):
        for near, far in itertools.product(graph[first], graph[second]):
            if near != second and far != first and graph.has_edge(near, far):
                parallel.union(number, graph[near][far]["number"])
    groups = []
    for numbers in sorted(map(sorted, parallel.to_sets())):
        group = [bonds[number] for number in numbers]
        is_layer = len(set().union(*group)) == 2 * len(group)
        groups += [group] if is_layer else [[bond] for bond in group]
    return groups


def _colour_groups(groups: Sequence[Sequence[Bond]]) -> list[int]:
    """Colour groups that share a site differently, by Brélaz's DSATUR: the most hemmed in first."""
    groups_at = defaultdict(list)
    for number, group in enumerate(groups):
        for site in itertools.chain(*group):
            groups_at[site].append(number)
    conflicts = nx.empty_graph(len(groups))
    for numbers in groups_at.values():
        conflicts.add_edges_from(itertools.combinations(numbers, 2))

    colours: dict[int, int] = {}
    barred: list[set[int]] = [set() for _ in groups]
    queue = sorted((0, -count, number) for number, count in conflicts.degree)
    while queue:
        *_, number = heapq.heappop(queue)
        if number in colours:
            continue
        colours[number] = next(k for k in itertools.count() if k not in barred[number])
        for other in conflicts[number]:
            if other not in colours and colours[number] not in barred[other]:
                barred[other].add(colours[number])
                heapq.heappush(queue, (-len(barred[other]), -conflicts.degree[other], other))
    return [colours[number] for number in range(len(groups))]


class _Colouring:
    """A proper colouring of some bonds, which takes in further ones.

    Attributes:
        colours: The colour of each bond that has one.
    """

    def __init__(self, degree: int) -> None:
        self.colours: dict[frozenset[int], int] = {}
        self._degree = degree
        self._palette = range(degree)
        # For each site and colour, the other end of that bond.
        self._ends: dict[int, dict[int, int]] = defaultdict(dict)

    def colour_of(self, first: int, second: int) -> int | None:
        """Return a bond's colour, if it has one."""
        return self.colours.get(frozenset((first, second)))

    def paint(self, first: int, second: int, colour: int) -> None:
        """Give a bond a colour that both its sites have free."""
        self.colours[frozenset((first, second))] = colour
        self._ends[first][colour] = second
        self._ends[second][colour] = first

    def insert(self, first: int, second: int) -> None:
        """Colour a further bond. Others may change their colours for it."""
        free_at_first = self._free(first)
        free_at_second = self._free(second)
        common = set(free_at_first).intersection(free_at_second)
        if common:
            self.paint(first, second, min(common))
            return
        colours = (free_at_first[0], free_at_second[0])
        path = self._alternating_path(second, colours)
        # A path to the first site would close an odd cycle.
        if path[-1] != first:
            self._exchange(path, colours)
            self.paint(first, second, colours[0])
            return
        self._palette = range(self._degree + 1)
        self._insert_by_fan(first, second)

    def _insert_by_fan(self, centre: int, site: int) -> None:
        """Colour a bond by Misra and Gries's step, which needs one colour more than the degree."""
        # In a fan, each bond has a colour that is free at the end of the bond before it.
        fan = [site]
        while True:
            colour = self._free(fan[-1])[0]
            following = self._ends[centre].get(colour)
            if following is None or following in fan:
                break
            fan.append(following)
        colours = (colour, self._free(centre)[0])
        self._exchange(self._alternating_path(centre, colours), colours)
        last = next(k for k, end in enumerate(fan) if colour not in self._ends[end])
        for end, following in itertools.pairwise(fan[: last + 1]):
            self.paint(centre, end, self._clear(centre, following))
        self.paint(centre, fan[last], colour)

    def _free(self, site: int) -> list[int]:
        return [colour for colour in self._palette if colour not in self._ends[site]]

    def _clear(self, first: int, second: int) -> int:
        """Take a bond's colour away, and return it."""
        colour = self.colours.pop(frozenset((first, second)))
        del self._ends[first][colour]
        del self._ends[second][colour]
        return colour

    def _alternating_path(self, start: int, colours: tuple[int, int]) -> list[int]:
        """Return the sites along the two colours in turn, from a site that has the second free."""
        path = [start]
        for colour in itertools.cycle(colours):
            if colour not in self._ends[path[-1]]:
                break
            path.append(self._ends[path[-1]][colour])
        return path

    def _exchange(self, path: list[int], colours: tuple[int, int]) -> None:
        bonds = list(itertools.pairwise(path))
        for bond in bonds:
            self._clear(*bond)
        for bond, colour in zip(bonds, itertools.cycle(colours[::-1])):
            self.paint(*bond, colour)
