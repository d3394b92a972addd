"""Subgraph embedding: a place on the device for each site, such that every bond is a coupler.

The beam search of placement.py comes first, since it weighs the errors best. It misses graphs whose
loops close late, such as heavy hexagons. The backtracking of subgraphs.py finds those.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import cirq
import networkx as nx

from vqs_cirq.compiler.layout.placement import Demand, place
from vqs_cirq.compiler.layout.subgraphs import SubgraphSearch
from vqs_cirq.compiler.layout.topology import Topology, topology_of
from vqs_cirq.hardware.device import Device, Pair, pair_of
from vqs_cirq.support.errors import VqsError

# The width of the beam search, and the most that this width times the sites and the qubits may be.
# Judgements: they keep that search near a second on any device.
_BEAM = 1000
_BEAM_WORK = 10_000_000
# The gates that a bond is taken to have for each readout of a site: three Trotter steps of two CZs.
_GATES_PER_BOND = 6.0


class EmbeddingError(VqsError):
    """Error for a graph that cannot be put on a device's couplers with no swap."""


def embed(
    qubits: Sequence[cirq.Qid], bonds: Iterable[Pair], device: Device
) -> dict[cirq.Qid, cirq.Qid]:
    """Return the device's qubit for each of `qubits`, such that every bond is a usable coupler.

    Qubits that fit as they are stay. The others go where the errors are low. The search is
    deterministic, and its work is bounded.

    Raises:
        EmbeddingError: If the graph does not fit, or no embedding is found. The text says why.
    """
    pairs = list(dict.fromkeys(pair_of(*bond) for bond in bonds))
    if not qubits or fit_as_they_are(qubits, pairs, device):
        return {qubit: qubit for qubit in qubits}
    graph = nx.Graph()
    graph.add_nodes_from(qubits)
    graph.add_edges_from(pairs)
    obstacle = _find_obstacle(graph, device)
    if obstacle:
        raise _refusal(obstacle, qubits, pairs, device)

    topology = topology_of(device)
    wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}
    demand = Demand(
        gates={(wire_of[first], wire_of[second]): _GATES_PER_BOND for first, second in pairs},
        readouts=dict.fromkeys(wire_of.values(), 1.0),
        duration_ns=0,
    )
    beam = min(_BEAM, math.ceil(_BEAM_WORK / (len(qubits) * len(device.qubits))))
    placement: dict[int, int] | None = place(demand, topology, {}, beam)[0]
    if placement and needs_swaps(placement, demand, topology):
        placement = place_without_swaps(demand, topology, {})
    if placement:
        return {qubit: topology.qubits[placement[wire]] for qubit, wire in wire_of.items()}
    if _are_usable(qubits, pairs, device):
        return {qubit: qubit for qubit in qubits}
    obstacle = f"the search found no place for its {len(qubits)} sites and {len(pairs)} bonds"
    raise _refusal(obstacle, qubits, pairs, device)


def fit_as_they_are(qubits: Sequence[cirq.Qid], pairs: Collection[Pair], device: Device) -> bool:
    """Tell whether the qubits are a choice of the device's, and every sorted pair has a coupler."""
    return not _are_only_numbered(qubits, device) and _are_usable(qubits, pairs, device)


def needs_swaps(placement: Mapping[int, int], demand: Demand, topology: Topology) -> bool:
    """Tell whether two wires that must interact have no coupler."""
    return any(topology.hop_lists[placement[a]][placement[b]] != 1 for a, b in demand.gates)


def place_without_swaps(
    demand: Demand, topology: Topology, pinned: Mapping[int, int], *, taken: Sequence[int] = ()
) -> dict[int, int] | None:
    """Return the best placement found in which all gates are on couplers, or None.

    The arguments are those of `place`.
    """
    wires = demand.wires
    site_of = {wire: site for site, wire in enumerate(wires)}
    graph = nx.empty_graph(len(wires))
    graph.add_edges_from((site_of[first], site_of[second]) for first, second in demand.gates)
    if _find_obstacle(graph, topology.device):
        return None
    pinned_sites = {site_of[wire]: qubit for wire, qubit in pinned.items()}
    search = SubgraphSearch(graph, topology, pinned_sites, taken)
    placements = (dict(zip(wires, found, strict=True)) for found in search.embeddings())
    return min(placements, key=lambda placement: _cost(placement, demand, topology), default=None)


def _cost(placement: Mapping[int, int], demand: Demand, topology: Topology) -> float:
    """Return the −log fidelity of a placement that needs no swap, as `place` counts it."""
    cost = demand.duration_ns * topology.cost_per_ns[list(placement.values())].sum()
    for wire, count in demand.readouts.items():
        cost += count * topology.readout_cost[placement[wire]]
    for (first, second), count in demand.gates.items():
        ends = [placement[first], placement[second]]
        cost += count * (topology.coupler_cost[*ends] + topology.gate_cost[ends].sum())
    return float(cost)


def _are_only_numbered(qubits: Sequence[cirq.Qid], device: Device) -> bool:
    # Every Qiskit circuit and every chain is numbered from 0, which is no choice of a place.
    is_numbered = set(qubits) == set(cirq.LineQubit.range(len(qubits)))
    return is_numbered and len(qubits) < len(device.qubits)


def _are_usable(qubits: Sequence[cirq.Qid], pairs: Collection[Pair], device: Device) -> bool:
    return device.qubits.keys() >= set(qubits) and device.couplers.keys() >= set(pairs)


def _find_obstacle(graph: nx.Graph, device: Device) -> str:
    """Return a reason why the graph cannot fit, if one shows without a search."""
    chip = device.graph
    if len(graph) > len(chip):
        return f"it has {len(graph)} sites, and the device has {len(chip)} usable qubits"
    connected = max(map(len, nx.connected_components(graph)))
    capacity = topology_of(device).capacity
    if connected > capacity:
        return f"it has {connected} connected sites, and the device has {capacity} connected qubits"

    site, degree = max(graph.degree, key=lambda entry: entry[1])
    most_couplers = max(count for _, count in chip.degree)
    if degree > most_couplers:
        return f"{site} has {degree} bonds, and no qubit has more than {most_couplers} couplers"

    if nx.is_bipartite(chip) and not nx.is_bipartite(graph):
        loop = min((cycle for cycle in nx.cycle_basis(graph) if len(cycle) % 2), key=len)
        return (
            f"it has an odd cycle, of {len(loop)} bonds through {_some(loop)}, and the device is "
            "bipartite: all its loops are even"
        )
    shortest = nx.girth(graph)
    if shortest < math.inf and shortest < (shortest_on_chip := nx.girth(chip)):
        shape = {3: "a triangle", 4: "a square"}.get(shortest, f"a loop of {shortest} bonds")
        if shortest_on_chip == math.inf:
            return f"it has {shape}, and the device has no loop"
        return f"it has {shape}, and the device's shortest loop has {shortest_on_chip} couplers"
    if len(graph.edges) > len(chip.edges):
        return f"it has {len(graph.edges)} bonds, and the device has {len(chip.edges)} couplers"
    return ""


def _some(sites: Sequence[Any], most: int = 5) -> str:
    return ", ".join(map(str, sites[:most])) + (", …" if len(sites) > most else "")


def _refusal(
    obstacle: str, qubits: Sequence[cirq.Qid], pairs: Sequence[Pair], device: Device
) -> EmbeddingError:
    """Return the error. Where the qubits are the device's, it also names what they lack there."""
    lack = ""
    if {*device.qubits, *device.unusable} >= set(qubits) and not _are_only_numbered(qubits, device):
        missing = [pair for pair in pairs if pair not in device.couplers]
        if missing:
            lack = f"The bond of {missing[0][0]} and {missing[0][1]} is no usable coupler. "
    return EmbeddingError(
        f"The interaction graph does not fit {device.name} without swaps: {obstacle}. {lack}"
        "State the model on the device's graph or on a part of it, as ising(device) does; or leave "
        "the device out here, and let measure route the circuit with swaps."
    )
