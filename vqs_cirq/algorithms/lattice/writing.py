"""A recipe as a circuit in native gates, and what a device's noise would cost it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from vqs_cirq.algorithms.lattice.ansatz import Recipe
from vqs_cirq.algorithms.lattice.gates import bond_gates, preparation_gates, site_gates
from vqs_cirq.compiler.synthesis.native_blocks import write_emitted
from vqs_cirq.hardware.device import Device, pair_of
from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.spin_lattice import SpinLattice


def write_circuit(
    lattice: SpinLattice,
    recipe: Recipe,
    qubits: Sequence[cirq.Qid],
    places: Sequence[cirq.Qid],
    device: Device | None,
) -> cirq.Circuit:
    """Return the circuit, which first prepares the lattice's start if that has one.

    Args:
        places: The device's qubit for each site, which decides the direction of a gate.
    """
    gates = _gates_of(lattice, recipe)
    if device is None:
        return write_emitted(gates, qubits, "cz")
    backwards = {
        (first, second)
        for first, second in lattice.bonds.tolist()
        if (places[second], places[first]) in device.directions
    }
    return write_emitted(gates, qubits, device.gate, backwards=backwards)


def _gates_of(lattice: SpinLattice, recipe: Recipe) -> Iterator[FusedGate]:
    if lattice.start is not None:
        for site, matrix in enumerate(preparation_gates(lattice.start)):
            yield FusedGate((site,), matrix)
    layout, angles = recipe.gates(lattice)
    turns = site_gates(angles.sites)
    interactions = bond_gates(angles.bonds)
    for _ in range(recipe.repeats):
        for block, sites in enumerate(layout.sites.tolist()):
            for site, matrix in zip(sites, turns[block], strict=True):
                if site >= 0:
                    yield FusedGate((site,), matrix)
            if layout.bonds[block] >= 0:
                yield FusedGate(tuple(sites), interactions[block])


def noise_per_layer(
    lattice: SpinLattice, places: Sequence[cirq.Qid], device: Device, gates_per_bond: int
) -> float:
    """Return the expected number of errors in a layer of bonds.

    A qubit outside a gate has the Pauli error t/2T₁ + t/2Tφ of its wait.

    Args:
        places: The device's qubit for each site.
    """
    couplers = [pair_of(places[first], places[second]) for first, second in lattice.bonds]
    of_gates = sum(device.couplers[coupler].gate_error for coupler in couplers)
    qubits = [device.qubits[place] for place in places]
    of_pulses = sum(qubit.gate_error for qubit in qubits)
    decay_rates = np.array([0.5 / qubit.t1_ns + 0.5 / qubit.tphi_ns for qubit in qubits])
    degrees = np.array([degree for _, degree in lattice.graph.degree])
    waiting_shares = 1 - degrees / max(lattice.colour_count, 1)
    of_waits = device.durations.two_qubit_ns * decay_rates @ waiting_shares
    return gates_per_bond * (of_gates / max(lattice.colour_count, 1) + of_pulses + of_waits)
