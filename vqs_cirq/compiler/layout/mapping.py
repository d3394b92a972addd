"""Qubit mapping: one layout for all of a plan's circuits, left only where another saves gates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import cirq

from vqs_cirq.compiler.ir.fusion import fuse
from vqs_cirq.compiler.ir.operations import SWAP, One, Operation, Peek, Two, wires_of
from vqs_cirq.compiler.layout.bridging import bridge, can_bridge
from vqs_cirq.compiler.layout.embedding import needs_swaps, place_without_swaps
from vqs_cirq.compiler.layout.placement import Demand, place
from vqs_cirq.compiler.layout.routing import (
    Route,
    route_back_and_forth,
    route_in_stages,
    route_with_cirq,
)
from vqs_cirq.compiler.layout.topology import Topology, topology_of
from vqs_cirq.compiler.strategies.design import Experiment
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.device import Device
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.kinds import Wait

# The constants below are judgements. benchmarks/ablations.toml measures what most buy, on
# the workloads "plans" and "wide plans".

# Beam width of the search for the shared layout. It runs once, so it can afford a wide beam.
_SHARED_BEAM = 2000
# Beam width of the search for one circuit's placement, which runs for every circuit.
_CIRCUIT_BEAM = 100
# How many of a circuit's best placements are routed, where the shared layout needs SWAPs.
_ROUTED_PLACEMENTS = 3
# A qubit that idles for one layer loses about this share of a two-qubit gate's error, as on Willow.
# A higher share buys depth with more gates.
_IDLE_COST = 0.15
# On more wires than this, cheap bridges are taken with no search for SWAPs. The search would save a
# few gates, and compile a lattice several times more slowly.
_WIDE = 20
# Bridges are cheap if they add at most this share of the circuit's native gates.
_CHEAP_BRIDGES = 1.0

# An operation that needs no coupler, and so goes wherever its wires are.
_Attached = One | Peek | Wait


class Mapped(NamedTuple):
    """A circuit on physical qubits.

    Attributes:
        operations: The operations, whose wires index `qubits`.
        measured: For each logical wire that is measured, the index of the qubit on which it ends.
    """

    operations: Sequence[Operation]
    qubits: Sequence[cirq.Qid]
    measured: Mapping[int, int]


def map_without_device(experiment: Experiment, qubits: Sequence[cirq.Qid]) -> Mapped:
    """Map a circuit with no device: wires are the ansatz's qubits, and further ones get names."""
    measured = {bit: bit for bit in experiment.bits if bit >= 0}
    used = [wire for operation in experiment.operations for wire in wires_of(operation)]
    width = max([*used, *measured]) + 1
    ancillas = spare_names(qubits, count=width - len(qubits))
    return Mapped(experiment.operations, [*qubits, *ancillas], measured)


def spare_names(qubits: Sequence[cirq.Qid], count: int) -> list[cirq.Qid]:
    """Return `count` new qubits, whose names differ from those of `qubits`."""
    prefix = "extra"
    while any(str(qubit).startswith(prefix) for qubit in qubits):
        prefix += "_"
    return [cirq.NamedQubit(f"{prefix}{k}") for k in range(count)]


class Mapper:
    """Placement and routing of a plan's experiments on one device.

    Args:
        experiments: All the circuits, whose average decides the shared layout.
        width: The number of the program's wires. Ancillas are placed circuit by circuit.
        pinned: The qubits that some of those wires must have in the shared layout.
        strict: Whether no circuit may depart from `pinned`.
        keeps_cliffords: As in `Design`.
        other_pairs: The gates on each pair of wires in other plans that are to share the layout.
        taken: The qubits that those plans have for wires which this one lacks.
        seeks_embedding: Whether to search on, if the best layout so far needs SWAPs, for one that
            needs none.
    """

    def __init__(
        self,
        device: Device,
        experiments: Sequence[Experiment],
        width: int,
        pinned: Mapping[int, cirq.Qid],
        strict: bool,
        *,
        keeps_cliffords: bool = False,
        other_pairs: Mapping[tuple[int, int], int] | None = None,
        taken: Sequence[cirq.Qid] = (),
        seeks_embedding: bool = False,
    ) -> None:
        self._device = device
        self._topology = topology_of(device)
        pins = {wire: self._topology.index[qubit] for wire, qubit in pinned.items()}
        self._pinned = pins if strict else {}
        self._experiments = experiments
        self._width = width
        self._keeps_cliffords = keeps_cliffords
        # Where the device has no room for all, plans that never run together share qubits.
        has_room = width + len(taken) <= self._topology.capacity
        self._taken = [self._topology.index[qubit] for qubit in taken] if has_room else []
        demands = [self._demand(experiment) for experiment in experiments]
        self._mean_demand = _mean_demand(demands, width, other_pairs or {})
        self._shared = self._place_shared(pins)
        if seeks_embedding and needs_swaps(self._shared, self._mean_demand, self._topology):
            found = place_without_swaps(self._mean_demand, self._topology, pins, taken=self._taken)
            self._shared = found or self._shared
        self._routes: dict[tuple, Route] = {}

    @property
    def layout(self) -> list[cirq.Qid]:
        """The qubit of each of the program's wires, in the shared layout."""
        return [self._topology.qubits[self._shared[wire]] for wire in range(self._width)]

    def settle(self) -> None:
        """Make every circuit begin in the shared layout, which the largest one may yet improve."""
        if self._experiments and len(self._pinned) < self._width:
            largest = max(self._experiments, key=lambda experiment: len(experiment.operations))
            pins = {**self._route(largest).start, **self._pinned}
            places = [*pins.values(), *self._taken]
            if len(set(places)) < len(places):
                self._routes.clear()
            elif not pins.items() <= self._shared.items():
                self._shared = self._place_shared(pins)
        self._pinned = self._shared

    def __call__(self, experiment: Experiment) -> Mapped:
        """Place and route a circuit."""
        best = self._route(experiment)
        return Mapped(
            operations=self._apply(experiment, best),
            qubits=self._topology.qubits,
            measured={wire: best.end[wire] for wire in self._demand(experiment).readouts},
        )

    def _place_shared(self, pins: Mapping[int, int]) -> dict[int, int]:
        return place(self._mean_demand, self._topology, pins, _SHARED_BEAM, taken=self._taken)[0]

    def _route(self, experiment: Experiment) -> Route:
        """Return the circuit's route. Those that differ only in their angles share one."""
        demand = self._demand(experiment)
        interactions = _interactions(experiment.operations)
        structure = tuple(
            (two.wires, self._gate_count(two), can_bridge(two, hops=2)) for two in interactions
        )
        key = (structure, tuple(demand.readouts), tuple(_stages(experiment.operations)))
        if key not in self._routes:
            self._routes[key] = self._best_route(experiment, demand, interactions)
        return self._routes[key]

    def _apply(self, experiment: Experiment, chosen: Route) -> list[Operation]:
        return _apply_route(experiment.operations, chosen, self._topology, self._keeps_cliffords)

    def _gate_count(self, interaction: Two) -> int:
        return native_count(interaction.axes, self._device.gate)

    def _depth(self, interactions: Iterable[Two]) -> int:
        """Return the number of layers of native two-qubit gates."""
        depths: dict[int, int] = defaultdict(int)
        for interaction in interactions:
            first, second = interaction.wires
            depth = max(depths[first], depths[second]) + self._gate_count(interaction)
            depths[first] = depth
            depths[second] = depth
        return max(depths.values(), default=0)

    def _demand(self, experiment: Experiment) -> Demand:
        """Count a circuit's native gates and readouts, and estimate how long a qubit is in use."""
        gates: dict[tuple[int, int], float] = defaultdict(float)
        measured_wires = sorted(bit for bit in experiment.bits if bit >= 0)
        readouts = dict.fromkeys(measured_wires, 1.0)
        for operation in experiment.operations:
            if isinstance(operation, Two):
                low, high = sorted(operation.wires)
                gates[low, high] += self._gate_count(operation)
            elif isinstance(operation, Peek):
                readouts[operation.wire] = 1.0
        layer_ns = self._device.durations.one_qubit_ns + self._device.durations.two_qubit_ns
        depth = self._depth(_interactions(experiment.operations))
        return Demand(gates, readouts, duration_ns=layer_ns * depth / 2)

    def _best_route(self, experiment: Experiment, demand: Demand, interactions: list[Two]) -> Route:
        """Return the route with the fewest gates and idle layers. Coupler errors break ties."""
        width = len(demand.wires)
        unrouted_gates = sum(map(self._gate_count, interactions))
        best = None
        lowest_cost = (0.0, 0.0)
        for candidate in self._candidates(demand, interactions, _stages(experiment.operations)):
            if candidate is None:
                continue
            routed = _interactions(self._apply(experiment, candidate))
            gates = sum(map(self._gate_count, routed))
            has_swaps = len(candidate.events) > len(interactions)
            is_free = gates == unrouted_gates
            is_cheap = width > _WIDE and gates <= (1 + _CHEAP_BRIDGES) * unrouted_gates
            if not has_swaps and (is_free or is_cheap):
                return candidate
            idling = _IDLE_COST * width * self._depth(routed)
            coupler_cost = self._topology.coupler_cost
            error = sum(self._gate_count(two) * coupler_cost[two.wires] for two in routed)
            cost = (gates + idling, error)
            if best is None or cost < lowest_cost:
                best = candidate
                lowest_cost = cost
        if best is None:
            raise VqsError(
                f"No path of usable couplers on {self._device.name} joins qubits that must "
                "interact. Change the layout, or exclude less."
            )
        return best

    def _candidates(
        self, demand: Demand, interactions: list[Two], stages: list[int]
    ) -> Iterator[Route | None]:
        """Yield routes, the cheapest to find first, and None for each router that fails."""
        topology = self._topology
        wires = demand.wires
        if len(wires) > topology.capacity:
            raise VqsError(
                f"The problem is larger than the device: a circuit needs {len(wires)} connected "
                f"qubits, and {self._device.name} has {topology.capacity}. Use a larger device, or "
                "strategy='direct', which needs no ancilla."
            )
        pairs = [interaction.wires for interaction in interactions]

        # In the shared layout: with bridges and no SWAP, and then with SWAPs.
        shared = {wire: self._shared[wire] for wire in wires if wire in self._shared}
        start = place(demand, topology, shared, _CIRCUIT_BEAM)[0]
        distances = [topology.hop_lists[start[a]][start[b]] for a, b in pairs]
        if all(map(can_bridge, interactions, distances)):
            yield Route(start, events=list(range(len(pairs))), end=start)
        yield route_in_stages(pairs, stages, start, topology)

        # In the placements that suit this circuit best.
        pinned = {wire: self._pinned[wire] for wire in wires if wire in self._pinned}
        is_staged = len(set(stages)) > 1
        for placement in place(demand, topology, pinned, _CIRCUIT_BEAM)[:_ROUTED_PLACEMENTS]:
            if pinned or is_staged:
                yield route_in_stages(pairs, stages, placement, topology)
            else:
                yield from route_back_and_forth(pairs, placement, topology)
        if not is_staged:
            yield route_with_cirq(pairs, wires, topology, start=start if pinned else None)


def _interactions(operations: Iterable[Operation]) -> list[Two]:
    return [operation for operation in operations if isinstance(operation, Two)]


def _stages(operations: Iterable[Operation]) -> list[int]:
    """Return the number of barriers and delays before each interaction."""
    stages = []
    stage = 0
    for operation in operations:
        stage += isinstance(operation, Wait)
        if isinstance(operation, Two):
            stages.append(stage)
    return stages


def _mean_demand(
    demands: Sequence[Demand], width: int, other_pairs: Mapping[tuple[int, int], int]
) -> Demand:
    """Return the demand of an average circuit on the first `width` wires, with further pairs."""
    count = len(demands)
    gates: dict[tuple[int, int], float] = defaultdict(float)
    readouts = dict.fromkeys(range(width), 0.0)
    for demand in demands:
        for pair, gate_count in demand.gates.items():
            if max(pair) < width:
                gates[pair] += gate_count / count
        for wire, readout_count in demand.readouts.items():
            if wire < width:
                readouts[wire] += readout_count / count
    for (first, second), gate_count in other_pairs.items():
        gates.setdefault((min(first, second), max(first, second)), gate_count)
    duration_ns = sum(demand.duration_ns / count for demand in demands)
    return Demand(gates, readouts, duration_ns)


def _apply_route(
    operations: Sequence[Operation], chosen: Route, topology: Topology, keeps_cliffords: bool
) -> list[Operation]:
    """Put the operations on the device's qubits, with the route's SWAPs and with bridges."""
    steps, trailing = _attach_to_interactions(operations)
    qubit_of = dict(chosen.start)
    output: list[Operation] = []
    has_new_gates = len(chosen.events) > len(steps)

    def emit(others: list[_Attached]) -> None:
        for operation in others:
            qubits = tuple(qubit_of[wire] for wire in wires_of(operation) if wire in qubit_of)
            if qubits and isinstance(operation, Wait):
                output.append(operation._replace(wires=qubits))
            elif qubits and not isinstance(operation, Wait):
                output.append(operation._replace(wire=qubits[0]))

    for event in chosen.events:
        if isinstance(event, int):
            interaction, opening, preceding = steps[event]
            emit(opening + preceding)
            opening.clear()
            placed = Two(
                qubit_of[interaction.first], qubit_of[interaction.second], interaction.axes
            )
            if topology.hop_lists[placed.first][placed.second] == 1:
                output.append(placed)
            else:
                output += bridge(placed, topology)
                has_new_gates = True
        else:
            first, second = event
            output.append(Two(first, second, SWAP))
            swapped = {first: second, second: first}
            qubit_of = {wire: swapped.get(qubit, qubit) for wire, qubit in qubit_of.items()}
    emit(trailing)
    return fuse(output, keeps_cliffords) if has_new_gates else output


class _Step(NamedTuple):
    """An interaction, with the other operations that must come before it.

    Attributes:
        opening: The waits that begin its stage, with what precedes them. All the steps of a stage
            share this list, and the first to run empties it.
        preceding: The one-qubit operations just before it.
    """

    interaction: Two
    opening: list[_Attached]
    preceding: list[_Attached]


def _attach_to_interactions(operations: Sequence[Operation]) -> tuple[list[_Step], list[_Attached]]:
    """Return the step of each interaction, and the operations that are left over."""
    steps = []
    pending: dict[int, list[_Attached]] = defaultdict(list)
    opening: list[_Attached] = []
    waiting: list[_Attached] = []
    for operation in operations:
        if isinstance(operation, Two):
            if waiting:
                opening = waiting
                waiting = []
            preceding = pending.pop(operation.first, []) + pending.pop(operation.second, [])
            steps.append(_Step(operation, opening, preceding))
        elif isinstance(operation, Wait):
            for wire in operation.wires:
                waiting += pending.pop(wire, [])
            waiting.append(operation)
        else:
            pending[operation.wire].append(operation)
    trailing = [operation for on_wire in pending.values() for operation in on_wire]
    return steps, waiting + trailing
