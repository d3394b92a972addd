"""The simple update: a circuit's state as one tensor for each qubit, on the graph of its gates.

Each bond carries weights λ with Σλ² = 1, which would be Schmidt values if the graph were a tree. A
gate is applied to its two tensors with the weights of their other bonds as the environment, and the
bond between them is cut to its largest weights (Jiang, Weng and Xiang, arXiv 0806.3719). At the end
the weights are iterated to a fixed point, which is that of belief propagation (Tindall and Fishman,
arXiv 2306.17837). quimb does both.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np

from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.support.checks import import_extra

# Two sites, in rising order.
Edge = tuple[int, int]

# The share of a bond's squared weights that a gate may drop though the bond has room, in double and
# in single precision. Judgements: the update divides by the weights, which must be above rounding.
_CUTOFFS = {np.complex128: 1e-14, np.complex64: 1e-10}
# The change of the weights at which their iteration ends, and the most rounds. Judgements: the
# count of loops does not rely on the fixed point, and on a tree two rounds reach it.
_GAUGE_TOLERANCE = 1e-6
_GAUGE_ROUNDS = 4


def edge_of(site: int, neighbour: int) -> Edge:
    """Return the name of the bond between two sites."""
    return (site, neighbour) if site < neighbour else (neighbour, site)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GraphState:
    """A tensor network state in which the message along each bond is the diagonal of its weights.

    Attributes:
        tensors: For each site, its qubit's axis and then one for each of its `neighbours`. It holds
            the square root of each bond's weights, and has the norm 1 under their messages.
        discarded: The share of the squared weights that each bond's cuts have dropped, summed.
    """

    tensors: dict[int, np.ndarray]
    neighbours: dict[int, list[int]]
    weights: dict[Edge, np.ndarray]
    discarded: dict[Edge, float]

    @property
    def dimensions(self) -> dict[Edge, int]:
        """The dimension of each bond."""
        return {edge: len(weights) for edge, weights in self.weights.items()}


def gates_in_light_cone(gates: Sequence[FusedGate], sites: Iterable[int]) -> list[FusedGate]:
    """Return the gates on which observables of these sites depend."""
    reached = set(sites)
    kept = []
    for gate in reversed(gates):
        if not reached.isdisjoint(gate.sites):
            reached.update(gate.sites)
            kept.append(gate)
    return kept[::-1]


def graph_of(gates: Sequence[FusedGate]) -> nx.Graph:
    """Return the gates' sites, with an edge wherever a gate joins two."""
    graph = nx.Graph()
    graph.add_nodes_from(sorted({site for gate in gates for site in gate.sites}))
    graph.add_edges_from(sorted({gate.sites for gate in gates if len(gate.sites) == 2}))
    return graph


def apply_gates(
    gates: Sequence[FusedGate],
    graph: nx.Graph,
    bond: int,
    dtype: type[np.complexfloating] = np.complex128,
) -> GraphState:
    """Return what the gates make of all-zeros, with no bond wider than `bond`."""
    network = _all_zeros(graph, dtype)
    edges = [edge_of(*edge) for edge in graph.edges]
    gauges = {_bond_name(edge): np.ones(1, np.finfo(dtype).dtype) for edge in edges}
    discarded = dict.fromkeys(edges, 0.0)
    for gate in gates:
        # quimb does not tell what it drops, so it keeps some more, and those are dropped here.
        network.gate_simple_(
            gate.matrix.astype(dtype),
            gate.sites,
            gauges,
            max_bond=bond + max(2, bond // 4),
            cutoff=_CUTOFFS[dtype],
            cutoff_mode="rsum2",
        )
        if len(gate.sites) == 2:
            edge = edge_of(*gate.sites)
            discarded[edge] += _cut_bond(network, gauges, edge, bond)
    if any(discarded.values()):
        network.gauge_all_simple_(_GAUGE_ROUNDS, _GAUGE_TOLERANCE, gauges=gauges)

    weights = {edge: _unit(gauges[_bond_name(edge)].real.astype(float)) for edge in edges}
    neighbours = {site: sorted(graph[site]) for site in graph}
    tensors = {}
    for site in graph:
        bonds = [edge_of(site, neighbour) for neighbour in neighbours[site]]
        tensor = network[network.site_tag(site)]
        bare = tensor.transpose(network.site_ind(site), *map(_bond_name, bonds)).data
        tensors[site] = _with_weights(bare.astype(complex), [weights[edge] for edge in bonds])
    return GraphState(tensors=tensors, neighbours=neighbours, weights=weights, discarded=discarded)


def _all_zeros(graph: nx.Graph, dtype: type[np.complexfloating]) -> Any:
    """Return quimb's network of all-zeros, with a bond of dimension 1 on each edge."""
    quimb = import_extra("quimb.tensor", "TensorNetwork", "'vqs-cirq[tensors]'")
    tensors = []
    for site in graph:
        bonds = [_bond_name(edge_of(site, neighbour)) for neighbour in graph[site]]
        zero = np.array([1, 0], dtype).reshape(2, *[1] * len(bonds))
        tensors.append(quimb.Tensor(zero, inds=[f"k{site}", *bonds], tags=f"I{site}"))
    return quimb.TensorNetwork(tensors).view_as_(
        quimb.TensorNetworkGenVector, sites=tuple(graph), site_tag_id="I{}", site_ind_id="k{}"
    )


def _bond_name(edge: Edge) -> str:
    return "b{}-{}".format(*edge)


def _cut_bond(network: Any, gauges: dict[str, np.ndarray], edge: Edge, bond: int) -> float:
    """Keep the largest weights of one bond, and return the share of their squares that is lost."""
    name = _bond_name(edge)
    weights = gauges[name]
    if len(weights) <= bond:
        return 0.0
    for site in edge:
        network[network.site_tag(site)].isel_({name: slice(bond)})
    gauges[name] = _unit(weights[:bond])
    return float(np.sum(weights[bond:] ** 2))


def _with_weights(bare: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """Return a site's tensor with the root of each bond's weights, and normalised."""
    roots = np.ones(())
    for bond_weights in weights:
        roots = np.multiply.outer(roots, np.sqrt(bond_weights))
    tensor = bare * roots
    return tensor / np.linalg.norm(tensor * roots)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
