"""The order of the qubits in a chain, and its place on a device: a path of good couplers."""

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


def order_of(
    qubits: Sequence[cirq.Qid], terms: Iterable[Sequence[int]], reach: int, device: Device | None
) -> list[cirq.Qid]:
    """Return the qubits in the order of the chain.

    The order stays as it is, unless a term spans more than the circuit's `reach`, as a ring's last
    bond does. Then the Cuthill-McKee ordering brings the terms' qubits nearer to each other. Qubits
    of the device, or of a grid, are put along a path of neighbours that keeps near to that order.

    Args:
        terms: For each term, the places of its qubits among `qubits`.
    """
    order = [qubits[site] for site in _order_sites(len(qubits), terms, reach)]
    if device is not None and all(qubit in device.qubits for qubit in qubits):
        path = next(paths_through(device.graph.subgraph(qubits), order), None)
        if not path:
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


def _order_sites(count: int, terms: Iterable[Sequence[int]], reach: int) -> Sequence[int]:
    """Return the natural order, or Cuthill and McKee's if that is needed and narrower."""
    graph = nx.empty_graph(count)
    for term in terms:
        graph.add_edges_from(itertools.combinations(term, 2))

    def bandwidth(order: Sequence[int]) -> int:
        place = {site: k for k, site in enumerate(order)}
        return max((abs(place[a] - place[b]) for a, b in graph.edges), default=0)

    natural = range(count)
    folded = list(nx.utils.cuthill_mckee_ordering(graph))
    return folded if bandwidth(natural) > max(reach, bandwidth(folded)) else natural


def paths_through(
    graph: nx.Graph, order: list[Any], *, max_steps: int = 100_000
) -> Iterator[list[Any]]:
    """Yield Hamiltonian paths of the graph, first those that keep nearest to `order`.

    Args:
        max_steps: The steps after which the depth-first search gives up. The default is a
            judgement: more steps find a path in more graphs, and delay the refusal of the others.
    """
    stack = [[qubit] for qubit in reversed(order)]
    for _ in range(max_steps):
        if not stack:
            return
        path = stack.pop()
        if len(path) == len(order):
            yield path
        unvisited = set(graph[path[-1]]) - set(path)
        for qubit in sorted(unvisited, key=order.index, reverse=True):
            stack.append([*path, qubit])


def layout_of(order: Sequence[cirq.Qid], device: Device) -> dict[cirq.Qid, cirq.Qid]:
    """Return the device's qubit for each of the chain's."""
    zz_bonds = [Pauli(z=0b11 << site) for site in range(len(order) - 1)]
    path = layout_for(zz_bonds, order, device)
    if not nx.is_path(device.graph, path):
        raise VqsError(
            f"No path of {len(order)} qubits was found on {device.name}. Take a shorter chain."
        )
    return dict(zip(order, path, strict=True))
