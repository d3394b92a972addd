"""Routing inserts SWAPs, so that every interaction is on a coupler."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cirq
import networkx as nx

from vqs_cirq.compiler.layout.topology import UNREACHABLE, Topology

Pairs = Sequence[tuple[int, int]]
# A SWAP is judged by the waiting gates, and by this many later ones at falling weights.
_LOOKAHEAD, _FIRST_LATER_WEIGHT, _WEIGHT_DECAY = 12, 0.6, 0.8
# A SWAP straight after a gate on the same pair fuses with it, and saves about this share of itself.
_FUSION_BONUS = 0.6
# After this many SWAPs with no gate run, the search is going in circles.
_MOST_FRUITLESS = 20


class Route(NamedTuple):
    """A route has where the wires start and end, and each interaction's number or pair to swap."""

    start: Mapping[int, int]
    events: list[int | tuple[int, int]]
    end: Mapping[int, int]


def route(pairs: Pairs, start: Mapping[int, int], topology: Topology) -> Route | None:
    """Route greedily with lookahead, as SABRE does (arXiv 1809.02573), if each pair has a path."""
    hops = topology.hop_lists
    if any(hops[start[a]][start[b]] >= UNREACHABLE for a, b in pairs):
        return None
    where = dict(start)
    holder = {qubit: wire for wire, qubit in where.items()}
    queues: dict[int, deque[int]] = defaultdict(deque)
    for number, pair in enumerate(pairs):
        for wire in pair:
            queues[wire].append(number)
    waiting = dict.fromkeys(range(len(pairs)))
    front = {k for k, (a, b) in enumerate(pairs) if queues[a][0] == queues[b][0] == k}
    last: dict[int, int] = {}
    events: list[int | tuple[int, int]] = []
    fruitless = 0

    def distance(number: int, swap: tuple[int, int] = (-1, -1)) -> int:
        a, b = (where[wire] for wire in pairs[number])
        p, q = swap
        moved = {p: q, q: p}
        return hops[moved.get(a, a)][moved.get(b, b)]

    def score(swap: tuple[int, int], upcoming: list[int]) -> float:
        now = sum(distance(k, swap) for k in front)
        later = sum(
            distance(k, swap) * _FIRST_LATER_WEIGHT * _WEIGHT_DECAY**rank
            for rank, k in enumerate(upcoming)
        )
        fuses = last.get(swap[0], -1) == last.get(swap[1], -2)
        return now + later - _FUSION_BONUS * fuses + topology.coupler_cost[swap]

    while front:
        ready = sorted(k for k in front if distance(k) == 1)
        for number in ready:
            events.append(number)
            front.remove(number)
            del waiting[number]
            for wire in pairs[number]:
                last[where[wire]] = number
                queues[wire].popleft()
            for head in (queues[wire][0] for wire in pairs[number] if queues[wire]):
                if all(queues[wire][0] == head for wire in pairs[head]):
                    front.add(head)
            fruitless = 0
        if ready:
            continue
        # Only swaps that help a waiting gate count. If they go in circles, one gate gets its way.
        urgent = [min(front)] if fruitless > _MOST_FRUITLESS else sorted(front)
        swaps = [
            (where[wire], other)
            for k in urgent
            for wire in pairs[k]
            for other in topology.neighbours[where[wire]]
            if distance(k, (where[wire], other)) < distance(k)
        ]
        upcoming = list(itertools.islice((k for k in waiting if k not in front), _LOOKAHEAD))
        p, q = min(swaps, key=functools.partial(score, upcoming=upcoming))
        moved = {qubit: holder.pop(other) for qubit, other in ((p, q), (q, p)) if other in holder}
        holder |= moved
        where |= {wire: qubit for qubit, wire in moved.items()}
        last.pop(p, None)
        last.pop(q, None)
        events.append((p, q))
        fruitless += 1
    return Route(start, events, where)


def refined_routes(pairs: Pairs, start: Mapping[int, int], topology: Topology) -> list[Route]:
    """Route from `start`, and from where routing the reversed circuit brings the wires."""
    forward = route(pairs, start, topology)
    backward = forward and route(pairs[::-1], forward.end, topology)
    again = backward and route(pairs, backward.end, topology)
    return [found for found in (forward, again) if found]


@functools.lru_cache(maxsize=8)
def _cirq_router(topology: Topology) -> tuple[cirq.RouteCQC, cirq.LineInitialMapper]:
    graph = topology.device.graph
    largest = nx.Graph(graph.subgraph(max(nx.connected_components(graph), key=len)))
    return cirq.RouteCQC(largest), cirq.LineInitialMapper(largest)


def cirq_route(
    pairs: Pairs, wires: Sequence[int], topology: Topology, start: Mapping[int, int] | None
) -> Route | None:
    """Return the route that `cirq.RouteCQC` finds, from `start` or from its own placement."""
    router, mapper = _cirq_router(topology)
    line = cirq.LineQubit
    circuit = cirq.Circuit(cirq.CZ(line(a), line(b)).with_tags(k) for k, (a, b) in enumerate(pairs))
    circuit.insert(0, cirq.Moment(cirq.I(line(wire)) for wire in wires))
    chosen: cirq.AbstractInitialMapper = mapper
    if start is not None:
        qubits: dict[cirq.Qid, cirq.Qid] = {
            line(wire): topology.qubits[start[wire]] for wire in wires
        }
        held = router.device_graph.subgraph(qubits.values())
        if len(held) < len(qubits) or not nx.is_connected(held):
            return None
        chosen = cirq.HardCodedInitialMapper(qubits)
    try:
        routed, first, moves = router.route_circuit(circuit, initial_mapper=chosen)
    except (ValueError, KeyError):
        return None  # Its mapper gives up on some crowded graphs.
    index = topology.index
    events: list[int | tuple[int, int]] = []
    for operation in routed.all_operations():
        if operation.gate == cirq.SWAP:
            events.append((index[operation.qubits[0]], index[operation.qubits[1]]))
        elif operation.tags and isinstance(number := operation.tags[0], int):
            events.append(number)
    begin = {wire: index[first[line(wire)]] for wire in wires}
    return Route(begin, events, {wire: index[moves[first[line(wire)]]] for wire in wires})
