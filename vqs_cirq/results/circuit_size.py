"""The size of a circuit, which stands for it in a table or a summary."""

from __future__ import annotations

import cirq


def size_of(circuit: cirq.AbstractCircuit) -> dict[str, int]:
    """Return its qubits, its moments that have a two-qubit gate, and the number of those gates."""
    counts = [sum(len(operation.qubits) == 2 for operation in moment) for moment in circuit]
    return {
        "qubits": len(circuit.all_qubits()),
        "depth": sum(map(bool, counts)),
        "two-qubit gates": sum(counts),
    }
