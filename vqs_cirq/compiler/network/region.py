"""The patch of a device on which a Pauli network runs, with the free qubits around it."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq
import networkx as nx

from vqs_cirq.compiler.layout.mapping import spare_names
from vqs_cirq.compiler.layout.placement import Demand, place
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.compiler.network.frames import Graph
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.operators.pauli import Pauli

# Beam width of the search for a patch. A judgement: a wider beam finds a slightly better one, and
# takes longer in proportion. Its worth is measured on the workload "networks" of the ablations.
_BEAM = 500


class Spare(NamedTuple):
    """A free qubit that can serve as an ancilla, and the region's wires that it is coupled to."""

    qubit: cirq.Qid
    wires: tuple[int, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    """A connected set of qubits for a network.

    Attributes:
        qubits: The qubit of each wire.
        graph: The couplers among the wires.
        spares: The free qubits beside the region, the best at readout first.
    """

    qubits: Sequence[cirq.Qid]
    graph: Graph
    spares: Sequence[Spare]

    @classmethod
    def anywhere(cls, qubits: Sequence[cirq.Qid]) -> Region:
        """Return the region of no device, where any two qubits may interact."""
        wires = tuple(range(len(qubits)))
        (ancilla,) = spare_names(qubits, count=1)
        return cls(
            qubits=qubits,
            graph=Graph(len(qubits), edges=list(itertools.combinations(wires, 2))),
            spares=[Spare(ancilla, wires)],
        )

    @classmethod
    def on(
        cls, device: Device, width: int, strings: Iterable[Pauli], pinned: Mapping[int, cirq.Qid]
    ) -> Region | None:
        """Return a compact patch that keeps each string's wires together, if it is connected."""
        topology = topology_of(device)
        wires = range(width)
        gates = Counter(pair for string in strings for pair in itertools.pairwise(string.letters))
        # The network mixes all the wires, so each pair is drawn together a little.
        gates.update(itertools.combinations(wires, 2))
        demand = Demand(gates, readouts=dict.fromkeys(wires, 1.0), duration_ns=0)
        pins = {wire: topology.index[qubit] for wire, qubit in pinned.items()}
        placement = place(demand, topology, pins, _BEAM)[0]
        wire_on = {placement[wire]: wire for wire in wires}

        # For each of the device's qubits, the wires that it is coupled to.
        coupled_wires = [
            tuple(wire_on[neighbour] for neighbour in neighbours if neighbour in wire_on)
            for neighbours in topology.neighbours
        ]
        edges = []
        for wire in wires:
            edges += [(wire, other) for other in coupled_wires[placement[wire]] if wire < other]
        edges.sort()
        if width > 1 and not nx.is_connected(_wire_graph(width, edges)):
            return None

        free = [qubit for qubit, near in enumerate(coupled_wires) if near and qubit not in wire_on]
        free.sort(key=lambda qubit: topology.readout_cost[qubit])
        return cls(
            qubits=[topology.qubits[placement[wire]] for wire in wires],
            graph=Graph(width, edges),
            spares=[Spare(topology.qubits[qubit], coupled_wires[qubit]) for qubit in free],
        )

    def with_ancilla(self, wire: int) -> tuple[int, Graph]:
        """Return the number of the spare nearest to a wire, and the graph with it as last wire."""
        hops = nx.shortest_path_length(_wire_graph(self.graph.width, self.graph.edges), wire)
        distances = [min(hops[other] for other in spare.wires) for spare in self.spares]
        number = distances.index(min(distances))
        return number, self._graphs_with_ancilla[number]

    @functools.cached_property
    def _graphs_with_ancilla(self) -> list[Graph]:
        """The graph with each spare in turn as one more wire."""
        ancilla = self.graph.width
        graphs = []
        for spare in self.spares:
            couplers = [(wire, ancilla) for wire in spare.wires]
            graphs.append(Graph(width=ancilla + 1, edges=self.graph.edges + couplers))
        return graphs


def _wire_graph(width: int, edges: Iterable[tuple[int, int]]) -> nx.Graph:
    graph = nx.empty_graph(width)
    graph.add_edges_from(edges)
    return graph
