"""Qubit routing: SWAPs are inserted so that every interaction is on a coupler.

The router follows SABRE (Li, Ding and Xie, arXiv 1809.02573). It runs each gate of the front layer
whose qubits are coupled. When there is none, it takes the SWAP that minimises

    Σ_front distance + Σ_later weight·distance − fusion bonus + the coupler's error.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cirq
import networkx as nx

from vqs_cirq.compiler.layout.topology import UNREACHABLE, Topology

# The wires of each interaction, in order of time.
Pairs = Sequence[tuple[int, int]]

# The constants below are judgements. benchmarks/ablations.toml measures what the lookahead, its
# first weight and the bonus buy, on the workload "plans".

# How many gates beyond the front layer count in the score of a SWAP.
_LOOKAHEAD = 12
# The weight of the first of those, where a gate of the front layer has 1.
_FIRST_LATER_WEIGHT = 0.6
# The factor by which the weight falls from each of them to the next.
_WEIGHT_DECAY = 0.8
# A SWAP straight after a gate on the same pair fuses with it, and saves about this share of itself.
_FUSION_BONUS = 0.6
# After this many SWAPs with no gate run, the search is taken to be going in circles.
_MOST_FRUITLESS = 20


class Route(NamedTuple):
    """A way to run a circuit's interactions on a device.

    Attributes:
        start: The index of each wire's qubit at the start.
        events: In order of time, the number of an interaction to run or a pair of qubits to swap.
        end: The index of each wire's qubit at the end.
    """

    start: Mapping[int, int]
    events: list[int | tuple[int, int]]
    end: Mapping[int, int]


def route(pairs: Pairs, start: Mapping[int, int], topology: Topology) -> Route | None:
    """Route greedily with lookahead, or return None if no path joins some pair."""
    if any(topology.hop_lists[start[a]][start[b]] >= UNREACHABLE for a, b in pairs):
        return None
    router = _Router(pairs, start, topology)
    router.run()
    return Route(start, router.events, router.qubit_of)


def route_in_stages(
    pairs: Pairs, stages: Sequence[int], start: Mapping[int, int], topology: Topology
) -> Route | None:
    """Route so that no interaction runs before one of an earlier stage. `stages` has each one's."""
    events: list[int | tuple[int, int]] = []
    end = start
    for _, members in itertools.groupby(range(len(pairs)), stages.__getitem__):
        numbers = list(members)
        part = route([pairs[number] for number in numbers], end, topology)
        if part is None:
            return None
        events += [numbers[event] if isinstance(event, int) else event for event in part.events]
        end = part.end
    return Route(start, events, end)


class _Router:
    """The state of one pass of routing. Gates are known by their numbers in `pairs`."""

    def __init__(self, pairs: Pairs, start: Mapping[int, int], topology: Topology) -> None:
        self.events: list[int | tuple[int, int]] = []
        self.qubit_of = dict(start)
        self._wire_on = {qubit: wire for wire, qubit in start.items()}
        self._pairs = pairs
        self._topology = topology
        # The gates that have not run: on each wire, and all of them as an ordered set.
        self._queues: dict[int, deque[int]] = defaultdict(deque)
        for gate, pair in enumerate(pairs):
            for wire in pair:
                self._queues[wire].append(gate)
        self._pending = dict.fromkeys(range(len(pairs)))
        self._front = {gate for gate in self._pending if self._is_next(gate)}
        # The last gate on each qubit, unless a SWAP has followed it.
        self._last_gate: dict[int, int] = {}

    def run(self) -> None:
        """Run gates and insert SWAPs until no gate is left."""
        fruitless_swaps = 0
        while self._front:
            ready = sorted(gate for gate in self._front if self._distance(gate) == 1)
            if ready:
                for gate in ready:
                    self._run_gate(gate)
                fruitless_swaps = 0
                continue
            # If the SWAPs go in circles, one gate gets its way.
            is_stuck = fruitless_swaps > _MOST_FRUITLESS
            urgent = [min(self._front)] if is_stuck else sorted(self._front)
            self._swap(*self._best_swap(urgent))
            fruitless_swaps += 1

    def _is_next(self, gate: int) -> bool:
        """Tell whether no earlier gate is left on either of this one's wires."""
        first, second = self._pairs[gate]
        return self._queues[first][0] == self._queues[second][0] == gate

    def _distance(self, gate: int, swap: tuple[int, int] | None = None) -> int:
        """Return the hops between the gate's qubits, now or after a SWAP."""
        first_wire, second_wire = self._pairs[gate]
        first = self.qubit_of[first_wire]
        second = self.qubit_of[second_wire]
        if swap is not None:
            swapped = {swap[0]: swap[1], swap[1]: swap[0]}
            first = swapped.get(first, first)
            second = swapped.get(second, second)
        return self._topology.hop_lists[first][second]

    def _run_gate(self, gate: int) -> None:
        self.events.append(gate)
        self._front.remove(gate)
        del self._pending[gate]
        for wire in self._pairs[gate]:
            self._last_gate[self.qubit_of[wire]] = gate
            self._queues[wire].popleft()
        for wire in self._pairs[gate]:
            queue = self._queues[wire]
            if queue and self._is_next(queue[0]):
                self._front.add(queue[0])

    def _best_swap(self, urgent: list[int]) -> tuple[int, int]:
        """Return the SWAP of lowest score, among those that bring an urgent gate's wires nearer."""
        swaps = []
        for gate in urgent:
            distance = self._distance(gate)
            for wire in self._pairs[gate]:
                qubit = self.qubit_of[wire]
                for neighbour in self._topology.neighbours[qubit]:
                    if self._distance(gate, swap=(qubit, neighbour)) < distance:
                        swaps.append((qubit, neighbour))
        later = (gate for gate in self._pending if gate not in self._front)
        upcoming = list(itertools.islice(later, _LOOKAHEAD))
        return min(swaps, key=lambda swap: self._score(swap, upcoming))

    def _score(self, swap: tuple[int, int], upcoming: list[int]) -> float:
        front_distance = sum(self._distance(gate, swap) for gate in self._front)
        later_distance = sum(
            self._distance(gate, swap) * _FIRST_LATER_WEIGHT * _WEIGHT_DECAY**rank
            for rank, gate in enumerate(upcoming)
        )
        last_gate = self._last_gate.get(swap[0])
        fuses = last_gate is not None and last_gate == self._last_gate.get(swap[1])
        bonus = _FUSION_BONUS if fuses else 0.0
        return front_distance + later_distance - bonus + self._topology.coupler_cost[swap]

    def _swap(self, first: int, second: int) -> None:
        self.events.append((first, second))
        arrivals = {
            first: self._wire_on.pop(second, None),
            second: self._wire_on.pop(first, None),
        }
        for qubit, wire in arrivals.items():
            self._last_gate.pop(qubit, None)
            if wire is not None:
                self._wire_on[qubit] = wire
                self.qubit_of[wire] = qubit


def route_back_and_forth(pairs: Pairs, start: Mapping[int, int], topology: Topology) -> list[Route]:
    """Route from `start`, and again from where routing the reversed circuit brings the wires.

    The second is SABRE's reverse traversal, which suits the initial placement to the first gates.
    """
    forward = route(pairs, start, topology)
    if forward is None:
        return []
    # SWAPs keep each wire in its connected part of the device, so the other passes succeed too.
    backward = route(pairs[::-1], forward.end, topology)
    assert backward is not None
    again = route(pairs, backward.end, topology)
    assert again is not None
    return [forward, again]


@functools.lru_cache(maxsize=8)
def _cirq_router(topology: Topology) -> tuple[cirq.RouteCQC, cirq.LineInitialMapper]:
    """Return Cirq's router and initial mapper, for the device's largest connected part."""
    graph = topology.device.graph
    largest = max(nx.connected_components(graph), key=len)
    connected = nx.Graph(graph.subgraph(largest))
    return cirq.RouteCQC(connected), cirq.LineInitialMapper(connected)


def route_with_cirq(
    pairs: Pairs, wires: Sequence[int], topology: Topology, start: Mapping[int, int] | None
) -> Route | None:
    """Return the route of `cirq.RouteCQC`, if any, from `start` or from Cirq's placement."""
    router, line_mapper = _cirq_router(topology)
    logical = {wire: cirq.LineQubit(wire) for wire in wires}
    # Each interaction is a CZ that is tagged with its number.
    circuit = cirq.Circuit(
        cirq.CZ(logical[a], logical[b]).with_tags(number) for number, (a, b) in enumerate(pairs)
    )
    circuit.insert(0, cirq.Moment(cirq.I(qubit) for qubit in logical.values()))

    mapper: cirq.AbstractInitialMapper = line_mapper
    if start is not None:
        placement: dict[cirq.Qid, cirq.Qid] = {
            logical[wire]: topology.qubits[start[wire]] for wire in wires
        }
        patch = router.device_graph.subgraph(placement.values())
        if len(patch) < len(placement) or not nx.is_connected(patch):
            return None
        mapper = cirq.HardCodedInitialMapper(placement)
    try:
        routed, initial, permutation = router.route_circuit(circuit, initial_mapper=mapper)
    except (ValueError, KeyError):
        return None  # Its mapper gives up on some crowded graphs.

    index = topology.index
    events: list[int | tuple[int, int]] = []
    for operation in routed.all_operations():
        if operation.gate == cirq.SWAP:
            events.append((index[operation.qubits[0]], index[operation.qubits[1]]))
        elif operation.tags and isinstance(operation.tags[0], int):
            events.append(operation.tags[0])
    return Route(
        start={wire: index[initial[qubit]] for wire, qubit in logical.items()},
        events=events,
        end={wire: index[permutation[initial[qubit]]] for wire, qubit in logical.items()},
    )
