"""Edge colouring: the bonds of a lattice in layers, none of which has a site twice."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import networkx as nx

Bond = tuple[int, int]


def colour_bonds(bonds: Sequence[Bond]) -> list[int]:
    """Return the layer of each bond, from 0.

    Opposite bonds of a square get one colour wherever they can, so that the layers of a square
    lattice repeat along it, however its sites are numbered.
    """
    graph = nx.Graph(list(bonds))
    number_of = {frozenset(bond): number for number, bond in enumerate(bonds)}
    parallel = nx.utils.UnionFind(range(len(bonds)))
    for number, (first, second) in enumerate(bonds):
        for near, far in itertools.product(graph[first], graph[second]):
            if len({first, second, near, far}) == 4 and graph.has_edge(near, far):
                parallel.union(number, number_of[frozenset((near, far))])

    def colour_groups(group_of: Sequence[int]) -> list[int]:
        conflicts = nx.empty_graph(sorted(set(group_of)))
        for site in graph:
            groups = [group_of[number_of[frozenset((site, other))]] for other in graph[site]]
            conflicts.add_edges_from(itertools.combinations(groups, 2))
        if nx.number_of_selfloops(conflicts):
            return list(range(len(bonds)))
        colours = nx.greedy_color(conflicts, "DSATUR")
        return [colours[group] for group in group_of]

    regular = colour_groups([parallel[number] for number in range(len(bonds))])
    free = colour_groups(range(len(bonds)))
    return min(regular, free, key=lambda colours: len(set(colours)))
