"""Expectations by belief propagation, which are exact on a tree and count no loop.

The sites of a Pauli string are joined by a tree of shortest paths. Messages pass along that tree
with the string's letters in place, and every other bond is closed by its fixed message, diag(λ).
"""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx
import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.simulators.graphs.double_layer import Modes
from vqs_cirq.simulators.graphs.evolution import Edge, GraphState, edge_of

# Sites with the neighbour to which each sends its message, in the order of sending. The last site
# is the root, and has None.
Tree = list[tuple[int, int | None]]


def joining_tree(graph: nx.Graph, string: Pauli) -> Tree:
    """Return a tree through the sites of a string that lies in one connected part of the graph."""
    root, *others = string.letters
    parents: dict[int, int | None] = {root: None}
    for site in others:
        path = nx.shortest_path(graph, root, site)
        joint = max(place for place, passed in enumerate(path) if passed in parents)
        parents.update(zip(path[joint + 1 :], path[joint:], strict=False))
    return list(parents.items())[::-1]


def propagate(
    state: GraphState, string: Pauli, tree: Tree, modes: Mapping[Edge, Modes] | None = None
) -> float:
    """Return a string's expectation. With `modes`, its messages are cut to those."""
    messages: dict[tuple[int, int], np.ndarray] = {}
    for site, parent in tree:
        tensor = state.tensors[site]
        ket = np.tensordot(MATRICES[string.letter(site)], tensor, 1)
        for axis, neighbour in enumerate(state.neighbours[site], start=1):
            if (neighbour, site) in messages:
                ket = np.moveaxis(np.tensordot(ket, messages[neighbour, site], (axis, 0)), -1, axis)
            elif neighbour != parent:
                weights = state.weights[edge_of(site, neighbour)]
                ket *= weights.reshape(-1, *[1] * (ket.ndim - axis - 1))
        if parent is None:
            break
        open_axis = 1 + state.neighbours[site].index(parent)
        closed = [axis for axis in range(tensor.ndim) if axis != open_axis]
        message = np.tensordot(ket, tensor.conj(), (closed, closed))
        if modes is not None:
            message = modes[edge_of(site, parent)].project(message)
        messages[site, parent] = message
    return float(np.vdot(tensor, ket).real)
