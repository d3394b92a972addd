"""The rotations from which an ansatz may grow, and the choice among them."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.regularised import exact_strength
from vqs_cirq.compiler.layout.placement import Demand, place
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.support.errors import VqsError

# Up to this many qubits the pool joins every pair; beyond, only those that H joins.
_ALL_PAIRS = 8
# The layout is searched once, so it can afford a wide beam.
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
    real = not any(term.is_imaginary for term in terms)
    return [string for string in dict.fromkeys(strings) if string.is_imaginary or not real]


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


# A rotation must remove this share of the residual to be worth its gates.
_LEAST_GAIN = 0.01
# A rotation on free qubits is preferred while it gains at least this share of the best.
_DISJOINT_GAIN = 0.3


def pick(system: Equation, flow: float, pool: Sequence[Pauli], threshold: float) -> list[int]:
    """Greedy choice. Candidate k lowers the residual by Vₖ²/Mₖₖ, once the rest is projected out."""
    system, _ = system.in_angles()
    matrix = system.matrix + exact_strength(system.matrix) * np.eye(len(system.vector))
    old = len(matrix) - len(pool)
    solved = np.linalg.solve(
        matrix[:old, :old], np.column_stack([matrix[:old, old:], system.vector[:old]])
    )
    residual = flow - system.vector[:old] @ solved[:, -1]
    vector = system.vector[old:] - matrix[old:, :old] @ solved[:, -1]
    matrix = matrix[old:, old:] - matrix[old:, :old] @ solved[:, :-1]

    picked: list[int] = []
    busy = 0
    while residual > threshold:
        gains = vector**2 / np.maximum(matrix.diagonal(), 1e-300)
        gains[picked] = 0
        if gains.max() < min(_LEAST_GAIN * residual, threshold / len(pool)):
            break
        free = np.where([string.support & busy for string in pool], 0, gains)
        if free.max() < _DISJOINT_GAIN * gains.max():
            free, busy = gains, 0
        # Gains that tie by symmetry go to the first, whatever the rounding.
        best = int(np.argmax(free >= free.max() * (1 - 1e-9)))
        picked.append(best)
        busy |= pool[best].support
        residual -= gains[best]
        column = matrix[:, best] / matrix[best, best]
        vector, matrix = vector - column * vector[best], matrix - np.outer(column, matrix[best])
    return picked
