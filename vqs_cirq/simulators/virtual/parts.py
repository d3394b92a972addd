"""The independent parts of a circuit, which no gate or measurement joins. Each is sampled alone."""

from __future__ import annotations

import functools
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.simulators.virtual.methods import Methods
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.wiring import Wiring, durations_of, open_exponents
from vqs_cirq.support.errors import InputWarning, warn

# Parts that only crosstalk joins are simulated together up to this many qubits. A judgement: each
# further qubit makes the density matrix 4 times larger.
_WIDEST_CROSSTALK = 6


class Part(NamedTuple):
    """One independent part of a circuit.

    Attributes:
        methods: The ways to sample it.
        gates: The numbers of its open gates among those of the whole circuit.
    """

    methods: Methods
    gates: np.ndarray | slice


class SplitCircuit:
    """One circuit structure, as independent parts.

    Attributes:
        parts: The parts that have a measurement. The others affect no outcome.
    """

    def __init__(self, circuit: cirq.FrozenCircuit, noise: NoiseTables | None) -> None:
        self._circuit = circuit
        self._noise = noise
        groups = _independent_groups(circuit, noise)
        # A circuit that repeats a key stays whole, so that its wiring refuses it.
        if len(groups) == 1 or _repeats_a_key(circuit):
            self.parts = [Part(self.whole, gates=slice(None))]
        else:
            self.parts = _split(circuit, groups, noise)

    @functools.cached_property
    def whole(self) -> Methods:
        """The ways to sample the whole circuit at once."""
        return Methods(Wiring(self._circuit, self._noise))


def _repeats_a_key(circuit: cirq.FrozenCircuit) -> bool:
    keys = [
        cirq.measurement_key_name(operation)
        for operation in circuit.all_operations()
        if isinstance(operation.gate, cirq.MeasurementGate)
    ]
    return len(set(keys)) < len(keys)


def _split(
    circuit: cirq.FrozenCircuit, groups: list[set[cirq.Qid]], noise: NoiseTables | None
) -> list[Part]:
    """Return the part of the circuit on each group of qubits that has a measurement."""
    group_of = {qubit: number for number, group in enumerate(groups) for qubit in group}
    # By group and moment.
    operations: list[list[list[cirq.Operation]]] = [[[] for _ in circuit] for _ in groups]
    open_gate_groups = []
    for time, moment in enumerate(circuit):
        for operation in moment:
            if not operation.qubits:
                continue
            number = group_of[operation.qubits[0]]
            operations[number][time].append(operation)
            open_gate_count = len(open_exponents(operation.gate)) // 3
            open_gate_groups += [number] * open_gate_count

    # A part waits for the longest gate of each moment, also where that is another part's.
    durations = durations_of(circuit, noise)
    parts = []
    for number, group_operations in enumerate(operations):
        moments = [cirq.Moment.from_ops(*simultaneous) for simultaneous in group_operations]
        wiring = Wiring(cirq.Circuit.from_moments(*moments), noise, durations)
        if wiring.keys:
            gates = np.flatnonzero(np.equal(open_gate_groups, number))
            parts.append(Part(Methods(wiring), gates))
    return parts


def _independent_groups(
    circuit: cirq.FrozenCircuit, noise: NoiseTables | None
) -> list[set[cirq.Qid]]:
    """Return the sets of qubits that gates, measurements or, in small sets, crosstalk join."""
    graph = nx.Graph()
    for qubits in dict.fromkeys(operation.qubits for operation in circuit.all_operations()):
        nx.add_path(graph, qubits)
    if noise is None:
        return list(nx.connected_components(graph))

    with_crosstalk = graph.copy()
    for first, second in (*noise.zz_khz, *noise.misread_together):
        if first in graph and second in graph:
            with_crosstalk.add_edge(first, second)
    groups = []
    for component in nx.connected_components(with_crosstalk):
        if len(component) <= _WIDEST_CROSSTALK:
            groups.append(component)
            continue
        pieces = sorted(nx.connected_components(graph.subgraph(component)), key=min)
        if len(pieces) > 1:
            warn(
                "The virtual device leaves out the crosstalk between parts of a circuit that no "
                f"gate or measurement joins, beyond {_WIDEST_CROSSTALK} qubits.",
                InputWarning,
            )
        groups += pieces
    return groups
