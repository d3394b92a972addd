"""The order of the qubits in the chain, and its place on a device: a path of good couplers."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import networkx as nx

from vqs_cirq.compiler.layout.bonds import layout_for
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.support.errors import VqsError

# The search for a path through given qubits gives up after so many steps.
_MOST_STEPS = 100_000


def order_of(
    qubits: Sequence[cirq.Qid], terms: Iterable[Sequence[int]], reach: int, device: Device | None
) -> list[cirq.Qid]:
    """Return the qubits in the order of the chain. Each term lists the places of its own.

    They stay as they are, unless a term spans more than the circuit's `reach`, as a ring's last
    bond does. Then the order of Cuthill and McKee brings the terms' qubits nearer to each other.
    """
    graph = nx.empty_graph(len(qubits))
    graph.add_edges_from(pair for term in terms for pair in itertools.combinations(term, 2))

    def span(order: Sequence[int]) -> int:
        place = {site: k for k, site in enumerate(order)}
        return max((abs(place[a] - place[b]) for a, b in graph.edges), default=0)

    natural, folded = range(len(qubits)), list(nx.utils.cuthill_mckee_ordering(graph))
    is_folded = span(natural) > max(reach, span(folded))
    order = [qubits[k] for k in (folded if is_folded else natural)]
    if device is not None and all(qubit in device.qubits for qubit in qubits):
        if not (path := next(paths_through(device.graph.subgraph(qubits), order), None)):
            raise VqsError(
                f"No path of couplers on {device.name} goes once through all these qubits. State "
                "the problem on LineQubits, and a path is chosen for it."
            )
        return path
    if all(isinstance(qubit, cirq.GridQubit) for qubit in qubits):
        grid = nx.Graph((a, b) for a in order for b in a.neighbors(order))  # type: ignore[attr-defined]
        grid.add_nodes_from(order)
        return next(paths_through(grid, order), order)
    return order


def paths_through(graph: nx.Graph, order: list[Any]) -> Iterator[list[Any]]:
    """Yield paths through all qubits, first those that keep nearest to this order."""
    stack = [[qubit] for qubit in reversed(order)]
    for _ in range(_MOST_STEPS):
        if not stack:
            return
        if len(path := stack.pop()) == len(order):
            yield path
        following = sorted(set(graph[path[-1]]) - set(path), key=order.index, reverse=True)
        stack += [[*path, qubit] for qubit in following]


def layout_of(order: Sequence[cirq.Qid], device: Device) -> dict[cirq.Qid, cirq.Qid]:
    """Return the device's qubit for each of the chain's."""
    bonds = [Pauli(z=3 << k) for k in range(len(order) - 1)]
    path = layout_for(bonds, order, device)
    if not nx.is_path(device.graph, path):
        raise VqsError(
            f"No path of {len(order)} qubits was found on {device.name}. Take a shorter chain."
        )
    return dict(zip(order, path, strict=True))
