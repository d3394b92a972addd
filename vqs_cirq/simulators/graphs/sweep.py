"""The order in which a boundary sweeps over a connected graph, found from the graph alone.

The boundary is a row of *legs*: the edges from the sites that it has passed to the others. It
passes a site by replacing the legs that end there, which must be side by side, with the site's
other edges. It moves outwards from a far corner, in breadth-first shells. On a planar graph the
legs follow a planar embedding, and then some site's legs are always side by side. On any other
graph they are brought together by swaps.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from vqs_cirq.simulators.graphs.evolution import Edge, edge_of


class Move(NamedTuple):
    """One move of the boundary, which replaces the legs `before` with the legs `after`.

    Attributes:
        site: The site that is passed, or None for a swap of two legs.
        start: The position of the first of those legs in the boundary.
    """

    site: int | None
    start: int
    before: tuple[Edge, ...]
    after: tuple[Edge, ...]

    @property
    def neighbours(self) -> list[int]:
        """The site at the other end of each leg: those before, and then those after."""
        return [end for edge in self.before + self.after for end in edge if end != self.site]

    def reversed(self) -> Move:
        """Return the move of a boundary that comes from the other side."""
        return self._replace(before=self.after, after=self.before)


def plan_sweep(graph: nx.Graph) -> list[Move]:
    """Return the moves that take an empty boundary over every site."""
    is_planar, embedding = nx.check_planarity(graph)
    rim = _longest_face(embedding) if is_planar else list(graph)
    from_anywhere = nx.single_source_shortest_path_length(graph, rim[0])
    first = max(rim, key=from_anywhere.__getitem__)
    shell = nx.single_source_shortest_path_length(graph, first)

    # Each leg by the site that it comes from, and the one at which it ends.
    legs: list[tuple[int, int]] = []
    moves: list[Move] = []
    passed: set[int] = set()
    while len(passed) < len(graph):
        site = _next_site(legs, shell, moves[-1].start) if moves else first
        moves += _gather_legs(legs, site)
        places = [place for place, (_, end) in enumerate(legs) if end == site]
        start = places[0] if places else 0
        stop = start + len(places)
        onward = [neighbour for neighbour in graph[site] if neighbour not in passed]
        if is_planar:
            # The first site's row of legs begins and ends at the outer face.
            origin = legs[start][0] if places else rim[rim.index(site) - 1]
            onward = _in_turn(embedding, site, origin, onward)
        else:
            onward = _towards_their_legs(legs, start, onward)
        new_legs = [(site, neighbour) for neighbour in onward]
        moves.append(Move(site, start, _edges(legs[start:stop]), _edges(new_legs)))
        legs[start:stop] = new_legs
        passed.add(site)
    return moves


def _longest_face(embedding: nx.PlanarEmbedding) -> list[int]:
    """Return the sites around the face with the most edges, which serves as the outside."""
    seen: set[tuple[int, int]] = set()
    faces = [embedding.traverse_face(*edge, seen) for edge in embedding.edges if edge not in seen]
    return max(faces, key=len)


def _next_site(legs: Sequence[tuple[int, int]], shell: Mapping[int, int], position: int) -> int:
    """Return the site that needs no swap, lies in the earliest shell, and is nearest."""
    places = defaultdict(list)
    for place, (_, end) in enumerate(legs):
        places[end].append(place)

    def rank(site: int) -> tuple[int, int, int]:
        gaps = places[site][-1] - places[site][0] + 1 - len(places[site])
        return gaps, shell[site], abs(places[site][0] - position)

    return min(places, key=rank)


def _gather_legs(legs: list[tuple[int, int]], site: int) -> list[Move]:
    """Swap the legs that end at a site until they are side by side, and return the swaps."""
    places = [place for place, (_, end) in enumerate(legs) if end == site]
    swaps = []
    for count, place in enumerate(places):
        for start in range(place - 1, places[0] + count - 1, -1):
            pair = legs[start : start + 2]
            swaps.append(Move(None, start, _edges(pair), _edges(pair[::-1])))
            legs[start : start + 2] = pair[::-1]
    return swaps


def _in_turn(
    embedding: nx.PlanarEmbedding, site: int, origin: int, onward: Sequence[int]
) -> list[int]:
    """Return neighbours of a site in their order around it, beginning after `origin`."""
    around = list(embedding.neighbors_cw_order(site))[::-1]
    after = around.index(origin) + 1
    return [neighbour for neighbour in around[after:] + around[:after] if neighbour in onward]


def _towards_their_legs(
    legs: Sequence[tuple[int, int]], start: int, onward: Sequence[int]
) -> list[int]:
    """Order neighbours so that each new leg is on the side of an older leg with the same end."""
    place_of = {end: place for place, (_, end) in enumerate(legs)}
    return sorted(onward, key=lambda neighbour: place_of.get(neighbour, start))


def _edges(legs: Sequence[tuple[int, int]]) -> tuple[Edge, ...]:
    return tuple(edge_of(*leg) for leg in legs)
