"""The rotations from which an ansatz may grow."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import cirq

from vqs_cirq.compiler.placement import Demand, place
from vqs_cirq.compiler.topology import topology_of
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.pauli import Pauli
from vqs_cirq.support.errors import VqsError

# Up to this many qubits the pool joins every pair; beyond, only those that H joins.
_ALL_PAIRS = 8
_BEAM = 1000


def default_pool(terms: Sequence[Pauli], width: int, imaginary: bool) -> list[Pauli]:
    """H's own strings in real time. In imaginary time, strings on one and two qubits.

    A real H keeps a real state real, so only strings with an odd number of Y's can help. A long
    term also gives the strings that trade one X for a Y or back: its excitations.
    """
    if not imaginary:
        return [term for term in terms if term.support]
    pairs = {pair for term in terms for pair in itertools.combinations(term.letters, 2)}
    if width <= _ALL_PAIRS:
        pairs = set(itertools.combinations(range(width), 2))
    strings = [
        Pauli.of(dict(zip(wires, letters, strict=True)))
        for wires in [*((wire,) for wire in range(width)), *sorted(pairs)]
        for letters in itertools.product("XYZ", repeat=len(wires))
    ]
    strings += [Pauli(t.x, t.z ^ (t.x & -t.x)) for t in terms if t.x and len(t.letters) > 2]
    real = not any(_odd(term) for term in terms)
    return [string for string in dict.fromkeys(strings) if _odd(string) or not real]


def _odd(pauli: Pauli) -> bool:
    return bool((pauli.x & pauli.z).bit_count() % 2)


def layout_for(
    terms: Sequence[Pauli], qubits: Sequence[cirq.Qid], device: Device
) -> list[cirq.Qid]:
    """The qubits themselves if they are the device's, or else the best places for H's bonds."""
    if all(qubit in device.qubits for qubit in qubits):
        return list(qubits)
    topology = topology_of(device)
    if len(qubits) > topology.capacity:
        raise VqsError(f"The problem's {len(qubits)} qubits are more than {device.name} has.")
    bonds = Counter(pair for term in terms for pair in itertools.pairwise(term.letters))
    placed = place(Demand(bonds, dict.fromkeys(range(len(qubits)), 1.0), 0), topology, {}, _BEAM)[0]
    return [topology.qubits[placed[wire]] for wire in range(len(qubits))]


def on_couplers(pool: Sequence[Pauli], layout: Sequence[cirq.Qid], device: Device) -> list[Pauli]:
    """The strings whose rotations need no SWAP."""
    return [
        string
        for string in pool
        if all(
            device.graph.has_edge(layout[a], layout[b])
            for a, b in itertools.pairwise(string.letters)
        )
    ]
