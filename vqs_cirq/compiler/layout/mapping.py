"""Experiments are put on a device's qubits in one layout, or another where that saves gates."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import cirq

from vqs_cirq.compiler.ir.fusion import fuse
from vqs_cirq.compiler.ir.operations import SWAP, One, Operation, Peek, Two, wires_of
from vqs_cirq.compiler.layout.bridging import bridged, can_bridge
from vqs_cirq.compiler.layout.placement import Demand, place
from vqs_cirq.compiler.layout.routing import Route, cirq_route, refined_routes, route
from vqs_cirq.compiler.layout.topology import Topology, topology_of
from vqs_cirq.compiler.strategies.design import Experiment
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.device import Device
from vqs_cirq.support.errors import VqsError

# The shared layout is searched once, so it can afford a wider beam than each circuit's own.
_SHARED_BEAM, _OWN_BEAM = 2000, 100
# How many placements of a circuit's own are routed, where the shared one needs SWAPs.
_ROUTED_PLACEMENTS = 3
# A qubit that waits for one layer loses about this share of a two-qubit gate's error, as on Willow.
# A higher share buys depth with more gates.
_IDLE_COST = 0.15
# On more wires than this, bridges that add at most this share of gates are taken with no search for
# SWAPs. The search would save a few gates, and compile a lattice several times more slowly.
_WIDE, _CHEAP_BRIDGES = 20, 1.0


class Mapped(NamedTuple):
    """A mapped circuit has operations on indices into `qubits`, and each wire's last index."""

    operations: Sequence[Operation]
    qubits: Sequence[cirq.Qid]
    measured: Mapping[int, int]


def unrestricted(experiment: Experiment, qubits: Sequence[cirq.Qid]) -> Mapped:
    """Map a circuit with no device: wires are the ansatz's qubits, and further ones get names."""
    measured = {bit: bit for bit in experiment.bits if bit >= 0}
    used = [wire for operation in experiment.operations for wire in wires_of(operation)]
    names = spare_names(qubits, max([*used, *measured]) + 1 - len(qubits))
    return Mapped(experiment.operations, [*qubits, *names], measured)


def spare_names(qubits: Sequence[cirq.Qid], count: int) -> list[cirq.Qid]:
    """Return this many new qubits, whose names differ from those given."""
    prefix = "extra"
    while any(str(qubit).startswith(prefix) for qubit in qubits):
        prefix += "_"
    return [cirq.NamedQubit(f"{prefix}{k}") for k in range(count)]


class Mapper:
    """A mapper places and routes experiments.

    Attributes:
        layout: The qubit of each of the program's wires, in the shared layout.
    """

    def __init__(
        self,
        device: Device,
        experiments: Sequence[Experiment],
        width: int,
        pinned: Mapping[int, cirq.Qid],
        strict: bool,
    ) -> None:
        """With `strict`, no circuit departs from `pinned`."""
        self._device, self._topology = device, topology_of(device)
        given = {wire: self._topology.index[qubit] for wire, qubit in pinned.items()}
        self._pinned = given if strict else {}
        gates: Counter[tuple[int, int]] = Counter()
        readouts: Counter[int] = Counter(dict.fromkeys(range(width), 0))
        demands = [self._demand(experiment) for experiment in experiments]
        for demand in demands:
            gates.update({p: n / len(demands) for p, n in demand.gates.items() if max(p) < width})
            readouts.update({w: n / len(demands) for w, n in demand.readouts.items() if w < width})
        duration = sum(demand.duration_ns / len(demands) for demand in demands)
        whole = Demand(gates, readouts, duration)
        self._shared = place(whole, self._topology, given, _SHARED_BEAM)[0]
        self.layout = [self._topology.qubits[self._shared[wire]] for wire in range(width)]
        self._routes: dict[tuple, Route] = {}

    def __call__(self, experiment: Experiment) -> Mapped:
        demand = self._demand(experiment)
        twos = [op for op in experiment.operations if isinstance(op, Two)]
        interactions = tuple((*op[:2], self._count(op), can_bridge(op, 2)) for op in twos)
        key = interactions, tuple(demand.readouts)
        if key not in self._routes:
            self._routes[key] = self._best_route(experiment, demand, twos)
        found = self._routes[key]
        measured = {wire: found.end[wire] for wire in demand.readouts}
        routed = _follow(experiment.operations, found, self._topology)
        return Mapped(routed, self._topology.qubits, measured)

    def _count(self, operation: Two) -> int:
        return native_count(operation.axes, self._device.gate)

    def _depth(self, operations: Iterable[Operation]) -> int:
        depth: dict[int, int] = defaultdict(int)
        for operation in operations:
            if isinstance(operation, Two):
                a, b = operation[:2]
                depth[a] = depth[b] = max(depth[a], depth[b]) + self._count(operation)
        return max(depth.values(), default=0)

    def _demand(self, experiment: Experiment) -> Demand:
        gates: dict[tuple[int, int], float] = defaultdict(float)
        readouts = dict.fromkeys(sorted(bit for bit in experiment.bits if bit >= 0), 1.0)
        for operation in experiment.operations:
            if isinstance(operation, Two):
                a, b = sorted(operation[:2])
                gates[a, b] += self._count(operation)
            elif isinstance(operation, Peek):
                readouts[operation.wire] = 1.0
        layer_ns = self._device.durations.one_qubit_ns + self._device.durations.two_qubit_ns
        return Demand(gates, readouts, layer_ns * self._depth(experiment.operations) / 2)

    def _best_route(self, experiment: Experiment, demand: Demand, twos: list[Two]) -> Route:
        best, lowest, unrouted = None, (0.0, 0.0), sum(map(self._count, twos))
        for found in filter(None, self._candidates(demand, twos)):
            followed = _follow(experiment.operations, found, self._topology)
            routed = [op for op in followed if isinstance(op, Two)]
            gates, has_swaps = sum(map(self._count, routed)), len(found.events) > len(twos)
            if (
                not has_swaps
                and gates <= (1 + _CHEAP_BRIDGES) * unrouted
                and (gates == unrouted or len(demand.wires) > _WIDE)
            ):
                return found
            waiting = _IDLE_COST * len(demand.wires) * self._depth(routed)
            errors = (self._count(op) * self._topology.coupler_cost[op[:2]] for op in routed)
            cost = (gates + waiting, sum(errors))
            if best is None or cost < lowest:
                best, lowest = found, cost
        if best is None:
            raise VqsError(
                f"No path of usable couplers on {self._device.name} joins qubits that must "
                "interact. Change the layout, or exclude less."
            )
        return best

    def _candidates(self, demand: Demand, twos: list[Two]) -> Iterator[Route | None]:
        """Yield routes, the cheapest to find first. The first has bridges and no SWAP."""
        topology, wires, pairs = self._topology, demand.wires, [op[:2] for op in twos]
        if len(wires) > topology.capacity:
            raise VqsError(
                f"The problem is larger than the device: a circuit needs {len(wires)} connected "
                f"qubits, and {self._device.name} has {topology.capacity}. Use a larger device, or "
                "strategy='direct', which needs no ancilla."
            )
        shared = {wire: self._shared[wire] for wire in wires if wire in self._shared}
        pinned = {wire: self._pinned[wire] for wire in wires if wire in self._pinned}
        start = place(demand, topology, shared, _OWN_BEAM)[0]
        if all(
            can_bridge(op, topology.hop_lists[start[op.first]][start[op.second]]) for op in twos
        ):
            yield Route(start, list(range(len(twos))), start)
        yield route(pairs, start, topology)
        for other in place(demand, topology, pinned, _OWN_BEAM)[:_ROUTED_PLACEMENTS]:
            if pinned:
                yield route(pairs, other, topology)
            else:
                yield from refined_routes(pairs, other, topology)
        yield cirq_route(pairs, wires, topology, start if pinned else None)


def _follow(operations: Sequence[Operation], found: Route, topology: Topology) -> list[Operation]:
    """Put the operations on qubits. Each one-qubit step waits until its wire next interacts."""
    twos: list[tuple[Two, list[One | Peek]]] = []
    pending: dict[int, list[One | Peek]] = defaultdict(list)
    for operation in operations:
        if isinstance(operation, Two):
            earlier = pending.pop(operation.first, []) + pending.pop(operation.second, [])
            twos.append((operation, earlier))
        else:
            pending[operation.wire].append(operation)

    where = dict(found.start)
    output: list[Operation] = []
    is_changed = len(found.events) > len(twos)

    def moved(steps: list[One | Peek]) -> list[Operation]:
        return [step._replace(wire=where[step.wire]) for step in steps if step.wire in where]

    for event in found.events:
        if isinstance(event, int):
            two, earlier = twos[event]
            placed = Two(where[two.first], where[two.second], two.axes)
            is_coupled = topology.hop_lists[placed.first][placed.second] == 1
            is_changed |= not is_coupled
            output += [*moved(earlier), *([placed] if is_coupled else bridged(placed, topology))]
        else:
            output.append(Two(*event, SWAP))
            where = {wire: sum(event) - at if at in event else at for wire, at in where.items()}
    output += moved([step for steps in pending.values() for step in steps])
    return fuse(output) if is_changed else output
