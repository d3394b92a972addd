"""A circuit falls into parts that no gate or measurement joins, and each is sampled alone."""

from __future__ import annotations

import functools

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.simulators.virtual.methods import Methods
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.wiring import Wiring, durations_of, open_exponents
from vqs_cirq.support.errors import InputWarning, warn

# Parts that crosstalk joins are simulated together up to this width. Each costs 4 times more.
_WIDEST_CROSSTALK = 6


class Parts:
    """This is one circuit structure, as independent parts.

    Attributes:
        methods: Those of each part that is measured, with the numbers of its open gates.
    """

    def __init__(self, circuit: cirq.FrozenCircuit, noise: NoiseTables | None) -> None:
        self._circuit, self._noise = circuit, noise
        groups = _groups(circuit, noise)
        keys = [cirq.measurement_key_name(op) for op in circuit.all_operations() if _reads(op)]
        if len(groups) == 1 or len(set(keys)) < len(keys):  # The wiring refuses a repeated key.
            self.methods = [(self.whole, slice(None))]
            return
        part_of = {qubit: k for k, group in enumerate(groups) for qubit in group}
        moments: list[list[list[cirq.Operation]]] = [[[] for _ in circuit] for _ in groups]
        owners = []
        for time, moment in enumerate(circuit):
            for operation in filter(lambda own: own.qubits, moment):
                part = part_of[operation.qubits[0]]
                moments[part][time].append(operation)
                owners += [part] * (len(open_exponents(operation.gate)) // 3)
        durations, self.methods = durations_of(circuit, noise), []
        for part, own in enumerate(moments):
            piece = cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*ops) for ops in own))
            if (wiring := Wiring(piece, noise, durations)).keys:
                self.methods.append((Methods(wiring), np.flatnonzero(np.equal(owners, part))))  # type: ignore[arg-type]

    @functools.cached_property
    def whole(self) -> Methods:
        """These are the methods of the whole circuit."""
        return Methods(Wiring(self._circuit, self._noise))

    def draw(
        self, exponents: np.ndarray, repetitions: int, generator: np.random.Generator
    ) -> list[dict[str, np.ndarray]]:
        """Draw the bits of each row, by key."""
        rows: list[dict[str, np.ndarray]] = [{} for _ in exponents]
        for methods, gates in self.methods:
            drawn = methods.draw(exponents[:, gates], repetitions, generator)
            for row, bits in zip(rows, drawn, strict=True):
                row |= bits
        return rows


def _reads(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.MeasurementGate)


def _groups(circuit: cirq.FrozenCircuit, noise: NoiseTables | None) -> list[set[cirq.Qid]]:
    graph = nx.Graph()
    for qubits in dict.fromkeys(operation.qubits for operation in circuit.all_operations()):
        nx.add_path(graph, qubits)
    if noise is None:
        return list(nx.connected_components(graph))
    crossed = graph.copy()
    linked = (*noise.zz_khz, *noise.misread_together)
    crossed.add_edges_from(pair for pair in linked if all(q in graph for q in pair))
    groups = []
    for joined in nx.connected_components(crossed):
        apart = sorted(nx.connected_components(graph.subgraph(joined)), key=min)
        if len(joined) > _WIDEST_CROSSTALK and len(apart) > 1:
            warn(
                "The virtual device leaves out the crosstalk between parts of a circuit that no "
                f"gate or measurement joins, beyond {_WIDEST_CROSSTALK} qubits.",
                InputWarning,
            )
        groups += apart if len(joined) > _WIDEST_CROSSTALK else [joined]
    return groups
