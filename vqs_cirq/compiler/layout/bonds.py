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


def layout_for(
    terms: Sequence[Pauli], qubits: Sequence[cirq.Qid], device: Device, *, beam: int = 1000
) -> list[cirq.Qid]:
    """Return the device's qubit for each of `qubits`, chosen to put H's bonds on good couplers.

    Qubits that are already the device's stay where they are.

    Args:
        terms: The Pauli strings of H, whose wires index `qubits`.
        beam: The width of the beam search. The default is a judgement: time grows in proportion,
            but the layout is searched only once.
    """
    if all(qubit in device.qubits for qubit in qubits):
        return list(qubits)
    topology = topology_of(device)
    if len(qubits) > topology.capacity:
        raise VqsError(f"The problem's {len(qubits)} qubits are more than {device.name} has.")
    wires = range(len(qubits))
    bonds = Counter(pair for term in terms for pair in itertools.pairwise(term.letters))
    demand = Demand(gates=bonds, readouts=dict.fromkeys(wires, 1.0), duration_ns=0)
    placement = place(demand, topology, pinned={}, beam=beam)[0]
    return [topology.qubits[placement[wire]] for wire in wires]
