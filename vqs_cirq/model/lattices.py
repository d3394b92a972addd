"""The sites and bonds of a model: a chain, a ring, a grid, a networkx graph or a device."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.model.colouring import Bond, colour_bonds
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.defaults import DefaultStr, is_default
from vqs_cirq.support.errors import InputWarning, VqsError, warn

LATTICES = ("chain", "ring", "grid")
CHAIN = DefaultStr("chain")

Size: TypeAlias = int | Sequence[int] | nx.Graph | cirq.Device
# One number for all sites or bonds, or a number for each.
Strengths: TypeAlias = float | Sequence[float] | np.ndarray | Mapping[Any, float]


def bonds(size: int | Sequence[int], lattice: str = "chain") -> tuple[int, list[Bond]]:
    """Return the number of sites and their bonds, even bonds first, so that layers are flat.

    A grid's `size` is (rows, columns), and its sites are numbered row by row.
    """
    lattice = choice("lattice", lattice, LATTICES)
    rows, columns = _rows_and_columns(size, lattice)
    sites = whole("The number of sites", rows * columns, most=limits.QUBITS)
    across = [(k, k + 1) for k in range(sites) if (k + 1) % columns]
    if lattice == "ring" and sites > 2:
        across.append((sites - 1, 0))
    down = [(k, k + columns) for k in range(sites - columns)]
    across.sort(key=lambda bond: bond[0] % columns % 2)
    down.sort(key=lambda bond: bond[0] // columns % 2)
    return sites, across + down


def _rows_and_columns(size: int | Sequence[int], lattice: str) -> tuple[int, int]:
    """Return the checked shape of a lattice. A chain or a ring is one row."""
    is_grid = lattice == "grid"
    shape = list(size) if isinstance(size, list | tuple) else [size]
    if len(shape) != (2 if is_grid else 1):
        wanted = "[rows, columns]" if is_grid else "one number"
        raise VqsError(f"The size of a {lattice} must be {wanted}; got {size!r}.")
    sides = [whole("size", side, most=limits.QUBITS) for side in shape]
    rows = sides[0] if is_grid else 1
    return rows, sides[-1]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Lattice:
    """Sites, numbered from 0, and the bonds between them.

    Attributes:
        nodes: The user's name of each site.
        weights: The factor on each bond's coupling. The bonds come layer by layer.
        listed: The same bonds, in the order in which a user lists their couplings.
    """

    nodes: Sequence[Any]
    weights: Mapping[Bond, float]
    listed: Sequence[Bond]

    @classmethod
    def of(cls, size: Size, lattice: str) -> Lattice:
        """Return the lattice that a model's first two arguments describe."""
        if isinstance(size, nx.Graph | cirq.Device):
            if not is_default(lattice):
                raise VqsError(
                    f"A graph or a device has its bonds already. Leave out lattice={lattice!r}."
                )
            return cls._of_graph(size if isinstance(size, nx.Graph) else _graph_of(size))
        is_shape = isinstance(size, list | tuple) and all(map(np.isscalar, size))
        if not is_shape and not isinstance(size, numbers.Number):
            raise VqsError(
                "The size must be a whole number, (rows, columns), a networkx graph or a Device; "
                f"got {size!r:.60}. Pass a device through load_device, and edges through "
                "networkx.Graph."
            )
        sites, pairs = bonds(size, lattice)
        return cls(
            nodes=range(sites), weights=dict.fromkeys(pairs, 1), listed=sorted(pairs, key=sorted)
        )

    @classmethod
    def _of_graph(cls, graph: nx.Graph) -> Lattice:
        _check_graph(graph)
        nodes = _sort_nodes(graph)
        site_of = {node: site for site, node in enumerate(nodes)}
        weights = {}
        for first, second, weight in graph.edges(data="weight", default=1):
            low, high = sorted([site_of[first], site_of[second]])
            weights[low, high] = _real(f"The weight of the edge {first}, {second}", weight)
        pairs = sorted(weights)
        layers = sorted(zip(colour_bonds(pairs), pairs, strict=True))
        return cls(
            nodes=nodes, weights={bond: weights[bond] for _, bond in layers}, listed=list(weights)
        )

    @property
    def qubits(self) -> list[cirq.Qid]:
        """The qubit of a spin on each site: its node if that is a qubit, or else a `LineQubit`."""
        if isinstance(self.nodes[0], cirq.Qid):
            return list(self.nodes)
        return list(cirq.LineQubit.range(len(self.nodes)))

    def on_sites(self, name: str, strengths: Strengths) -> list[Any]:
        """Return a strength for each site: from one for all, a list, or a mapping from nodes."""
        return _spread(name, strengths, self.nodes, "site")

    def on_bonds(self, name: str, strengths: Strengths) -> dict[Bond, Any]:
        """Return a strength for each bond, likewise. A mapping is from pairs, in either order."""
        edges = [(self.nodes[first], self.nodes[second]) for first, second in self.listed]
        if isinstance(strengths, Mapping):
            strengths = _orient(name, strengths, edges)
        return dict(zip(self.listed, _spread(name, strengths, edges, "bond"), strict=True))


def _graph_of(device: cirq.Device) -> nx.Graph:
    if device.metadata is None:
        raise VqsError(f"{device!r:.60} lists no qubits and couplers. Give a networkx graph.")
    graph = nx.Graph()
    graph.add_nodes_from(sorted(device.metadata.qubit_set))
    graph.add_edges_from(sorted(map(sorted, device.metadata.nx_graph.edges())))
    return graph


def _check_graph(graph: nx.Graph) -> None:
    """Refuse a graph that is no lattice, and warn of numbers on it that are not read."""
    if graph.is_directed():
        raise VqsError("The graph is directed, and a bond is not. Use graph.to_undirected().")
    if graph.is_multigraph():
        raise VqsError(
            "The graph is a multigraph. Give a networkx.Graph, with a weight on each edge."
        )
    for node in nx.nodes_with_selfloops(graph):
        raise VqsError(f"The graph has a self-loop at {node}. Remove it: a bond joins two sites.")
    whole("The number of the graph's nodes", len(graph), most=limits.QUBITS)

    unread = {
        f"edges have the attribute {key!r}"
        for *_, attributes in graph.edges(data=True)
        for key, value in attributes.items()
        if key != "weight" and isinstance(value, numbers.Number) and not isinstance(value, bool)
    }
    # Other attributes of nodes are common, and say where they are drawn.
    for key in ("weight", "field"):
        if nx.get_node_attributes(graph, key):
            unread.add(f"nodes have the attribute {key!r}")
    if unread:
        warn(
            f"The graph's {min(unread)}, which is not read: only an edge's 'weight' is. To use it, "
            "pass its values as a mapping, such as coupling= or field=.",
            InputWarning,
        )


def _sort_nodes(graph: nx.Graph) -> list[Any]:
    qubits = [node for node in graph if isinstance(node, cirq.Qid)]
    if 0 < len(qubits) < len(graph):
        raise VqsError("Some nodes of the graph are qubits, and some are not. Use one kind.")
    for qubit in qubits:
        if qubit.dimension != 2:
            raise VqsError(f"The node {qubit!r} has {qubit.dimension} levels. Use qubits.")
    try:
        return sorted(graph)
    except TypeError as error:
        raise VqsError(
            f"The graph's nodes cannot be sorted, so the sites have no order ({error}). Use nodes "
            "of one type, as networkx.convert_node_labels_to_integers makes them."
        ) from error


def _orient(
    name: str, strengths: Mapping[Any, float], edges: Iterable[tuple[Any, Any]]
) -> dict[Any, float]:
    """Return the mapping with each pair in the order that it has among `edges`."""
    turned = {edge[::-1]: edge for edge in edges}
    oriented: dict[Any, float] = {}
    for pair, strength in strengths.items():
        edge = turned.get(pair, pair)
        if edge in oriented and oriented[edge] != strength:
            raise VqsError(f"{name} has two values for the bond {pair}. Give it one.")
        oriented[edge] = strength
    return oriented


def _spread(name: str, strengths: Strengths, places: Sequence[Hashable], kind: str) -> list[Any]:
    """Return a strength for each of the sites, or of the bonds."""
    if isinstance(strengths, Mapping):
        known = set(places)
        for place in (place for place in strengths if place not in known):
            raise VqsError(
                f"{name} names {place!r}, which is no {kind} of the lattice. Leave it out."
            )
        for place in (place for place in places if place not in strengths):
            raise VqsError(f"{name} lacks the {kind} {place!r}. Give each a value, if only 0.")
        values = [strengths[place] for place in places]
    elif isinstance(strengths, Sequence) or np.ndim(strengths):
        values = list(strengths)  # type: ignore[arg-type]
        if len(values) != len(places):
            raise VqsError(
                f"{name} has {len(values)} values for {len(places)} {kind}s. Give one number, or a "
                f"flat list with one for each {kind}."
            )
    else:
        return [strengths] * len(places)
    return [_real(f"Each value of {name}", value) for value in values]


def _real(what: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise VqsError(f"{what} must be a finite real number; got {value!r:.40}.")
    return float(value)
