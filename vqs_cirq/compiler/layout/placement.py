"""A deterministic beam search on the estimated fidelity chooses a qubit for each wire."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from vqs_cirq.compiler.layout.topology import Topology

# A missing coupler costs a SWAP, and usually the SWAP back, and depth: this many typical gates.
_DETOUR = 12
# The runners-up that are returned, for routing to try.
_KEPT = 8
# Small enough to break ties only. A qubit in another part of the device counts as this far.
_TIE_BREAK, _FARTHEST = 1e-6, 99


class Demand(NamedTuple):
    """A demand counts an average circuit's native gates on each pair, its readouts and its time."""

    gates: Mapping[tuple[int, int], float]
    readouts: Mapping[int, float]
    duration_ns: float

    @property
    def wires(self) -> list[int]:
        """These are the wires that are used."""
        return sorted({*self.readouts, *(wire for pair in self.gates for wire in pair)})


def place(
    demand: Demand, topology: Topology, pinned: Mapping[int, int], beam: int
) -> list[dict[int, int]]:
    """Return placements of all the wires that extend `pinned`, the best first."""
    graph = nx.Graph()
    graph.add_nodes_from(demand.wires)
    graph.add_weighted_edges_from((*pair, count) for pair, count in demand.gates.items())
    load: Counter[int] = Counter(dict(graph.degree(weight="weight")))
    order = list(pinned)
    chosen = np.array([list(pinned.values())], dtype=int)
    costs, guides = np.zeros(1), np.zeros(1)
    detour = _DETOUR * topology.typical_cost
    detours = detour * np.maximum(topology.hops - 1, 0)
    # Ties go to the middle of the device, which has room on every side.
    mean_hops = np.minimum(topology.hops, _FARTHEST).mean(axis=1)
    remoteness = _TIE_BREAK * topology.typical_cost * mean_hops

    for wire in _growth_order(graph, order):
        own = load[wire] * topology.gate_cost + demand.readouts.get(wire, 0) * topology.readout_cost
        total = costs[:, None] + own + demand.duration_ns * topology.cost_per_ns + remoteness
        apart = nx.single_source_shortest_path_length(graph, wire)
        stretch = np.zeros(total.shape, dtype=int)
        for column, other in enumerate(order):
            if apart.get(other) == 1:
                pair_cost = graph[wire][other]["weight"] * topology.path_cost + detours
                total += pair_cost[chosen[:, column]]
            elif other in apart and any(n not in order for n in graph[other]):
                # Wires further apart on the device than in the circuit will need a detour later.
                stretch = np.maximum(stretch, topology.hops[chosen[:, column]] - apart[other])
        np.put_along_axis(total, chosen, np.inf, axis=1)
        guides = total + detour * stretch
        flat = guides.ravel()
        limit = np.partition(flat, min(beam, len(flat)) - 1)[min(beam, len(flat)) - 1]
        best = np.flatnonzero((flat <= limit) & np.isfinite(flat))
        best = best[np.argsort(flat[best], kind="stable")[:beam]]
        parents, qubits = np.divmod(best, total.shape[1])
        chosen, costs = np.column_stack([chosen[parents], qubits]), total.ravel()[best]
        order.append(wire)
    ranking = np.argsort(costs, kind="stable")[:_KEPT]
    return [dict(zip(order, row, strict=True)) for row in chosen[ranking].tolist()]


def _growth_order(graph: nx.Graph, placed: list[int]) -> list[int]:
    """Order the wires so that each is the most tied to those before, and mistakes show early."""
    done = set(placed)
    order = []
    recency = dict.fromkeys(placed, 0)
    while len(done | set(graph)) > len(done):
        frontier = {n for wire in done if wire in graph for n in graph[wire]} - done
        if frontier:
            wire = max(
                sorted(frontier),
                key=lambda w: (
                    sum(n in done for n in graph[w]),
                    graph.degree(w) == 1,
                    -min(recency[n] for n in graph[w] if n in done),
                ),
            )
        else:
            rest = graph.subgraph(set(graph) - done)
            largest = max(sorted(map(sorted, nx.connected_components(rest))), key=len)
            wire = min(largest, key=graph.degree)
        done.add(wire)
        order.append(wire)
        recency[wire] = len(order)
    return order
