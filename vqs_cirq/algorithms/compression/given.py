"""Circuits that are within the depth already, and so need no fit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import cirq
import networkx as nx

from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.compiler.synthesis.native_blocks import write_blocks
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.circuits.blocks import FusedGate, fuse_gates


def rewrite_within(depth: int, source: Source, gate: str, is_operator: bool) -> cirq.Circuit | None:
    """Return the source's circuit in native gates, if those need no more than this depth."""
    for blocks in _groupings(source, depth):
        circuit = write_blocks(blocks, source.qubits, gate, is_operator=is_operator, depth=depth)
        if circuit is not None:
            return circuit
    return None


def _groupings(source: Source, depth: int) -> Iterator[Iterable[FusedGate]]:
    """Yield the circuit's gates in the ways that may give the least depth."""
    if source.circuit is None:
        return
    yield source.blocks
    pair_count = sum(len(block.sites) == 2 for block in source.blocks)
    # A layer has room for one gate on every two qubits, however they are arranged.
    if pair_count > depth * len(source.qubits) / 2:
        return
    operations = cirq.decompose(
        source.circuit, keep=lambda op: len(op.qubits) <= 2 and cirq.has_unitary(op)
    )
    yield fuse_gates(cirq.Circuit(_diagonal_gates_first(operations)), source.qubits)
    # Two of some native gates, once fused, would be written with three.
    site_of = {qubit: site for site, qubit in enumerate(source.qubits)}
    yield (
        FusedGate(tuple(site_of[qubit] for qubit in op.qubits), cirq.unitary(op), layer=1)
        for op in operations
    )


def _diagonal_gates_first(operations: Iterable[cirq.Operation]) -> list[cirq.Operation]:
    """Move each diagonal gate back past others, into the first layer that has room for it."""
    busy_layers: dict[cirq.Qid, set[int]] = defaultdict(set)
    # The first layer after each qubit's last gate that is not diagonal.
    first_open_layer: dict[cirq.Qid, int] = defaultdict(int)
    placed = []
    for operation in operations:
        qubits = operation.qubits
        busy: set[int] = set().union(*(busy_layers[qubit] for qubit in qubits))
        layer = max((first_open_layer[qubit] for qubit in qubits), default=0)
        if not cirq.is_diagonal(cirq.unitary(operation), atol=1e-14):
            layer = max(layer, max(busy, default=-1) + 1)
            first_open_layer.update(dict.fromkeys(qubits, layer + len(qubits) - 1))
        if len(qubits) == 2:
            while layer in busy:
                layer += 1
            for qubit in qubits:
                busy_layers[qubit].add(layer)
        # Within a layer, the one-qubit gates come first.
        placed.append(((layer, len(qubits)), operation))
    return [operation for _, operation in sorted(placed, key=lambda entry: entry[0])]


def is_on_neighbours(circuit: cirq.Circuit, chain: Sequence[cirq.Qid], chip: Device | None) -> bool:
    """Tell whether each gate joins neighbours on the chain, or where its qubits physically are."""
    site_of = {qubit: site for site, qubit in enumerate(chain)}

    def are_neighbours(a: cirq.Qid, b: cirq.Qid) -> bool:
        if abs(site_of[a] - site_of[b]) == 1:
            return True
        if chip:
            return bool(chip.graph.has_edge(a, b))
        return isinstance(a, cirq.GridQubit) and a.is_adjacent(b)

    return all(are_neighbours(*pair) for pair in _pairs(circuit))


def is_on_a_path(circuit: cirq.Circuit, chip: Device | None) -> bool:
    """Tell whether the gates join neighbours in some order of qubits that have no fixed place."""
    if chip and circuit.all_qubits() <= set(chip.qubits):
        return False
    graph = nx.Graph(list(_pairs(circuit)))
    return nx.is_forest(graph) and max(degree for _, degree in graph.degree) <= 2


def _pairs(circuit: cirq.Circuit) -> set[tuple[cirq.Qid, ...]]:
    return {op.qubits for op in circuit.all_operations() if len(op.qubits) == 2}
