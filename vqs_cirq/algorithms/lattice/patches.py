"""Patches: small lattices, cut from a large one, that between them hold all its surroundings.

They are chosen as in a G-optimal design of experiments (Kiefer and Wolfowitz, 1960): the next patch
goes where those so far would predict the angles worst.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Container, Iterable, Iterator, Sequence

import networkx as nx
import numpy as np

from vqs_cirq.algorithms.lattice.surroundings import Surroundings
from vqs_cirq.model.spin_lattice import SpinLattice

# The leverage at which a bond counts as covered. That of a bond in a patch is at most 1, and the
# margin is a judgement.
_COVERED = 1.5
# What keeps the leverage finite in a direction that no patch has, for features of the order of 1.
_RIDGE = 1e-4
# The sites in a straight row that is closed to a ring. Fewer would make triangles or double bonds.
_RING = 4


def choose_patches(lattice: SpinLattice, size: int, most: int) -> list[SpinLattice]:
    """Return at most so many patches of this size. The first are the densest, like the bulk."""
    graph = lattice.graph
    windows = [grow_window(graph, bond, size) for bond in lattice.bonds.tolist()]
    densest = max(windows, key=lambda window: graph.subgraph(window).number_of_edges())
    patches = list(dict.fromkeys([lattice.restricted_to(densest), _wrap_around(lattice, densest)]))
    while len(patches) < most:
        leverages = _Design(Surroundings.of(lattice), patches).leverages(lattice)
        worst = int(leverages.round(6).argmax())
        patch = lattice.restricted_to(windows[worst])
        if leverages[worst] < _COVERED or patch in patches:
            break
        patches.append(patch)
    return patches


def choose_offcuts(
    lattice: SpinLattice, patches: Sequence[SpinLattice], size: int, most: int
) -> list[SpinLattice]:
    """Return ragged windows whose cut edges have surroundings that the patches lack.

    The estimate of the fidelity cuts the lattice in these ways, and needs good angles there too.
    """
    windows = dict.fromkeys(map(lattice.restricted_to, windows_along_front(lattice.graph, size)))
    candidates = [window for window in windows if len(window.bonds)]
    surroundings = Surroundings.of(lattice)
    offcuts: list[SpinLattice] = []
    while len(offcuts) < most:
        leverages_of = _Design(surroundings, [*patches, *offcuts]).leverages
        excesses = [np.log(leverages_of(w) / _COVERED).clip(min=0).sum() for w in candidates]
        if not any(excesses):
            break
        offcuts.append(candidates[np.round(excesses, 6).argmax()])
    return offcuts


def windows_along_front(graph: nx.Graph, size: int) -> Iterator[list[int]]:
    """Yield each site with the nearest earlier ones, as a front crosses the graph from a corner."""
    earlier: set[int] = set()
    for part in nx.connected_components(graph):
        *_, farthest = nx.bfs_layers(graph, min(part))
        for site in itertools.chain(*nx.bfs_layers(graph, min(farthest))):
            yield grow_window(graph, [site], size, among=earlier)
            earlier.add(site)


def grow_window(
    graph: nx.Graph, seed: Iterable[int], size: int, among: Container[int] | None = None
) -> list[int]:
    """Return the seed's sites and the nearest others, `size` in all, or as many as are connected.

    Of those at one distance, a site with more bonds into the window comes first, so that it is
    compact. Only sites that are `among` these are taken, if that is given.
    """
    window = list(seed)
    distances = dict.fromkeys(window, 0)
    bonds_into_window = collections.Counter[int]()

    def note_neighbours(site: int) -> None:
        # In the order of the colours, so that equal surroundings give equal windows.
        for other in sorted(graph[site], key=lambda other: graph[site][other]["colour"]):
            if other not in window and (among is None or other in among):
                bonds_into_window[other] += 1
                distances.setdefault(other, distances[site] + 1)

    for site in list(window):
        note_neighbours(site)
    while len(window) < size and bonds_into_window:
        site = min(bonds_into_window, key=lambda site: (distances[site], -bonds_into_window[site]))
        del bonds_into_window[site]
        window.append(site)
        note_neighbours(site)
    return window


class _Design:
    """The features X of some patches' bonds, colour by colour."""

    def __init__(self, surroundings: Surroundings, patches: Sequence[SpinLattice]) -> None:
        self._surroundings = surroundings
        features = np.vstack([surroundings.features(patch).bonds for patch in patches])
        colours = np.concatenate([patch.colours for patch in patches])
        ridge = _RIDGE * np.eye(features.shape[1])
        by_colour = (features[colours == colour] for colour in range(surroundings.colours))
        self._covariances = [np.linalg.inv(rows.T @ rows + ridge) for rows in by_colour]

    def leverages(self, lattice: SpinLattice) -> np.ndarray:
        """Return xᵀ(XᵀX)⁻¹x for the features x of each bond."""
        features = self._surroundings.features(lattice).bonds
        pairs = zip(features, lattice.colours, strict=True)
        return np.array([row @ self._covariances[colour] @ row for row, colour in pairs])


def _wrap_around(lattice: SpinLattice, window: list[int]) -> SpinLattice:
    """Return the window with each straight row of four sites closed to a ring, as on a cylinder.

    An open window is mostly edge. In this one more sites have the surroundings of the bulk.
    """
    patch = lattice.restricted_to(window)
    # Both tables are keyed by a site of the patch and a colour.
    cut_couplings = {}
    partners = {}
    for place, site in enumerate(window):
        for other, bond in lattice.graph[site].items():
            if other in window:
                partners[place, bond["colour"]] = window.index(other)
            else:
                cut_couplings[place, bond["colour"]] = lattice.couplings[bond["number"]]

    for start, colour in list(cut_couplings):
        for other_colour in range(lattice.colour_count):
            end = start
            for step in range(_RING - 1):
                end = partners.get((end, colour if step % 2 else other_colour), -1)
            are_both_cut = (start, colour) in cut_couplings and (end, colour) in cut_couplings
            if are_both_cut and not patch.graph.has_edge(start, end):
                patch = patch.with_bond((start, end), cut_couplings.pop((start, colour)), colour)
                del cut_couplings[end, colour]
    return patch
