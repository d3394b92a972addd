"""Noise-aware initial placement: a deterministic beam search for the highest estimated fidelity.

Wires are placed one at a time. The cost of a partial placement is the −log fidelity of its gates,
readouts and idle time, plus a penalty for each pair that must interact and has no coupler.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from vqs_cirq.compiler.layout.topology import Topology

# The penalty for a missing coupler, in typical gates. A judgement: it costs a SWAP, usually the
# SWAP back, and depth. What it buys is measured on the workload "plans" of the ablations.
_DETOUR = 12
# The pull towards the middle of the device, in typical gates for each hop of a qubit's mean
# distance from the others. It is small enough to break ties only.
_TIE_BREAK = 1e-6
# In that mean, a qubit in another connected part of the device counts as this many hops away.
_FARTHEST = 99


class Demand(NamedTuple):
    """What a circuit, or the average of several, asks of the qubits that it is placed on.

    Attributes:
        gates: The number of native gates on each pair of wires.
        readouts: The number of measurements of each wire.
        duration_ns: The time for which each qubit decays.
    """

    gates: Mapping[tuple[int, int], float]
    readouts: Mapping[int, float]
    duration_ns: float

    @property
    def wires(self) -> list[int]:
        """The wires that are used, in order."""
        return sorted(set(self.readouts).union(*self.gates))


def place(
    demand: Demand,
    topology: Topology,
    pinned: Mapping[int, int],
    beam: int,
    *,
    count: int = 8,
    taken: Sequence[int] = (),
) -> list[dict[int, int]]:
    """Return placements of all the wires, the best first. Each gives every wire a qubit's index.

    Args:
        pinned: The wires whose qubits are already decided.
        beam: How many partial placements survive each step.
        count: The most placements to return. Routing tries the runners-up.
        taken: The qubits that no further wire may have.
    """
    graph = nx.Graph()
    graph.add_nodes_from(demand.wires)
    graph.add_weighted_edges_from((a, b, gates) for (a, b), gates in demand.gates.items())
    detour_cost = _DETOUR * topology.typical_cost
    detours = detour_cost * np.maximum(topology.hops - 1, 0)
    decay_cost = demand.duration_ns * topology.cost_per_ns
    # Ties go to the middle of the device, which has room on every side.
    mean_hops = np.minimum(topology.hops, _FARTHEST).mean(axis=1)
    remoteness = _TIE_BREAK * topology.typical_cost * mean_hops

    # The beam has a row for each partial placement, and a column for each wire of `placed`.
    placed = list(pinned)
    placements = np.array([list(pinned.values())], dtype=int)
    costs = np.zeros(1)
    for wire in _growth_order(graph, placed):
        gate_cost = graph.degree(wire, weight="weight") * topology.gate_cost
        qubit_cost = gate_cost + demand.readouts.get(wire, 0) * topology.readout_cost
        # By (partial placement, qubit for this wire).
        totals = costs[:, None] + qubit_cost + decay_cost + remoteness
        excess_hops = np.zeros(totals.shape, dtype=int)
        distances = nx.single_source_shortest_path_length(graph, wire)
        for column, other in enumerate(placed):
            if distances.get(other) == 1:
                pair_cost = graph[wire][other]["weight"] * topology.path_cost + detours
                totals += pair_cost[placements[:, column]]
            elif other in distances and any(neighbour not in placed for neighbour in graph[other]):
                # Wires further apart on the device than in the circuit will need a detour later.
                hops = topology.hops[placements[:, column]]
                excess_hops = np.maximum(excess_hops, hops - distances[other])
        # No qubit may hold two wires.
        np.put_along_axis(totals, placements, np.inf, axis=1)
        totals[:, list(taken)] = np.inf

        survivors = _lowest((totals + detour_cost * excess_hops).ravel(), beam)
        parents, qubits = np.divmod(survivors, totals.shape[1])
        placements = np.column_stack([placements[parents], qubits])
        costs = totals.ravel()[survivors]
        placed.append(wire)
    ranking = np.argsort(costs, kind="stable")[:count]
    return [dict(zip(placed, row, strict=True)) for row in placements[ranking].tolist()]


def _lowest(costs: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the `count` lowest finite costs, in order. The earlier wins a tie."""
    last = min(count, len(costs)) - 1
    limit = np.partition(costs, last)[last]
    indices = np.flatnonzero((costs <= limit) & np.isfinite(costs))
    return indices[np.argsort(costs[indices], kind="stable")[:count]]


def _growth_order(graph: nx.Graph, placed: list[int]) -> list[int]:
    """Order the other wires so that each is the most tied to those before: mistakes show early."""
    # The step at which each wire gets its qubit.
    step_of = dict.fromkeys(placed, 0)
    order = []

    def priority(wire: int) -> tuple[int, bool, int]:
        """Prefer many placed neighbours, then a leaf, then the neighbour placed longest ago."""
        steps = [step_of[neighbour] for neighbour in graph[wire] if neighbour in step_of]
        return len(steps), graph.degree(wire) == 1, -min(steps)

    while unplaced := set(graph).difference(step_of):
        frontier = [wire for wire in unplaced if any(other in step_of for other in graph[wire])]
        if frontier:
            wire = max(sorted(frontier), key=priority)
        else:
            components = nx.connected_components(graph.subgraph(unplaced))
            largest = max(sorted(map(sorted, components)), key=len)
            wire = min(largest, key=graph.degree)
        order.append(wire)
        step_of[wire] = len(order)
    return order
