"""A region is the patch of a device on which a network runs, with the free qubits around it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import cirq
import networkx as nx

from vqs_cirq.compiler.layout.mapping import spare_names
from vqs_cirq.compiler.layout.placement import Demand, place
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.compiler.network.frames import Graph
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.operators.pauli import Pauli

# A wider beam finds a slightly better patch, and takes longer in proportion.
_BEAM = 500


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    """In a region, wire k is on `qubits[k]`.

    Attributes:
        spares: The free qubits beside it, the best first, each with the wires that it touches.
    """

    qubits: Sequence[cirq.Qid]
    graph: Graph
    spares: Sequence[tuple[cirq.Qid, tuple[int, ...]]]

    @classmethod
    def anywhere(cls, qubits: Sequence[cirq.Qid]) -> Region:
        """Return the region of no device, where any two qubits may interact."""
        wires = range(len(qubits))
        graph = Graph(len(qubits), list(itertools.combinations(wires, 2)))
        return cls(qubits, graph, [(spare_names(qubits, 1)[0], tuple(wires))])

    @classmethod
    def on(
        cls, device: Device, width: int, strings: Iterable[Pauli], pinned: Mapping[int, cirq.Qid]
    ) -> Region | None:
        """Return a compact patch that keeps each string's wires together, if it is connected."""
        topology = topology_of(device)
        gates = Counter(pair for string in strings for pair in itertools.pairwise(string.letters))
        # The network mixes all the wires, so each pair is drawn together a little.
        gates.update(itertools.combinations(range(width), 2))
        given = {wire: topology.index[qubit] for wire, qubit in pinned.items()}
        demand = Demand(gates, dict.fromkeys(range(width), 1.0), 0)
        placed = place(demand, topology, given, _BEAM)[0]
        wire_of = {placed[wire]: wire for wire in range(width)}
        near = {
            qubit: tuple(wire_of[n] for n in neighbours if n in wire_of)
            for qubit, neighbours in enumerate(topology.neighbours)
        }
        edges = sorted((w, n) for qubit, w in wire_of.items() for n in near[qubit] if w < n)
        if width > 1 and not (
            len({*itertools.chain(*edges)}) == width and nx.is_connected(nx.Graph(edges))
        ):
            return None
        free = [qubit for qubit in near if near[qubit] and qubit not in wire_of]
        free.sort(key=lambda qubit: topology.readout_cost[qubit])
        spares = [(topology.qubits[qubit], near[qubit]) for qubit in free]
        return cls([topology.qubits[qubit] for qubit in wire_of], Graph(width, edges), spares)

    def with_ancilla(self, wire: int) -> tuple[int, Graph]:
        """Return the spare nearest to this wire, and the graph with that as its last wire."""
        hops = nx.shortest_path_length(nx.Graph([*self.graph.edges, (wire, wire)]), wire)
        distances = [min(hops[other] for other in wires) for _, wires in self.spares]
        number = distances.index(min(distances))
        return number, self._graphs[number]

    @functools.cached_property
    def _graphs(self) -> list[Graph]:
        width, edges = self.graph.width, self.graph.edges
        return [Graph(width + 1, edges + [(w, width) for w in wires]) for _, wires in self.spares]
