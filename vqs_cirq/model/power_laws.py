"""Lattices on which every pair of sites is a bond, whose weight is a power of their distance."""

from __future__ import annotations

import itertools

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.model.lattices import LATTICES, Lattice, Size
from vqs_cirq.support.checks import choice, positive
from vqs_cirq.support.errors import VqsError

# The most sites. A judgement: their half a million pairs take a minute to write down.
_MOST_SITES = 1000


def power_law_lattice(size: Size, lattice: str, exponent: float) -> Lattice:
    """Return the lattice with the weight 1/r^exponent on each pair. Neighbours are 1 apart."""
    exponent = positive("exponent", exponent, or_zero=True)
    if isinstance(size, nx.Graph | cirq.Device):
        raise VqsError(
            "A power law needs distances, which a graph or a device does not give. Give a size, or "
            "put the couplings on a graph's edges as their weights, for ising or heisenberg."
        )
    nodes = Lattice.of(size, lattice).nodes
    if len(nodes) > _MOST_SITES:
        raise VqsError(
            f"A power law couples all pairs, of at most {_MOST_SITES} sites. Take fewer."
        )
    columns = np.ravel(size)[-1]  # type: ignore[arg-type]
    rows, places = np.divmod(np.arange(len(nodes)), columns)
    points = places + 1j * rows
    if choice("lattice", lattice, LATTICES) == "ring" and len(nodes) > 2:
        points = np.exp(2j * np.pi * places / columns) / (2 * np.sin(np.pi / columns))
    pairs = list(itertools.combinations(range(len(nodes)), 2))
    weights = {pair: float(abs(points[pair[0]] - points[pair[1]]) ** -exponent) for pair in pairs}
    return Lattice(nodes=nodes, weights=weights, listed=pairs)
