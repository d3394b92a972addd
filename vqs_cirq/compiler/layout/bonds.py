"""Placement of a Hamiltonian's qubits on a device, before any circuit for them exists."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import cirq

from vqs_cirq.compiler.layout.placement import Demand, place
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.support.errors import VqsError

# The layout is searched once, so it can afford a wide beam.
_BEAM = 1000


def layout_for(
    terms: Sequence[Pauli], qubits: Sequence[cirq.Qid], device: Device
) -> list[cirq.Qid]:
    """Return the qubits themselves if they are the device's, or the best places for H's bonds."""
    if all(qubit in device.qubits for qubit in qubits):
        return list(qubits)
    topology = topology_of(device)
    if len(qubits) > topology.capacity:
        raise VqsError(f"The problem's {len(qubits)} qubits are more than {device.name} has.")
    bonds = Counter(pair for term in terms for pair in itertools.pairwise(term.letters))
    placed = place(Demand(bonds, dict.fromkeys(range(len(qubits)), 1.0), 0), topology, {}, _BEAM)[0]
    return [topology.qubits[placed[wire]] for wire in range(len(qubits))]
