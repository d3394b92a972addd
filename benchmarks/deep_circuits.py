"""Random Trotter circuits on chains and lattices, of a given number of layers of CZs."""

from __future__ import annotations

import cirq
import numpy as np

MODELS = ("Ising", "kicked Ising", "XY", "XXZ")


def bond_layers(rows: int, columns: int) -> list[list[tuple[int, int]]]:
    """The bonds of a grid whose sites are numbered row by row, in sets that share no site."""
    sites = np.arange(rows * columns).reshape(rows, columns)
    layers = []
    for grid in (sites, sites.T):
        for first in (0, 1):
            left = grid[:, first:-1:2].ravel().tolist()
            right = grid[:, first + 1 :: 2].ravel().tolist()
            layers.append(list(zip(left, right, strict=True)))
    return [layer for layer in layers if layer]


def draw_circuit(
    generator: np.random.Generator, rows: int, columns: int, depth: int
) -> tuple[cirq.Circuit, str]:
    """A quench of a random model from a random product state, and the model's name."""
    model = MODELS[generator.integers(len(MODELS))]
    qubits = cirq.LineQubit.range(rows * columns)
    bonds = bond_layers(rows, columns)
    step = generator.uniform(0.1, 0.4)
    couplings = {
        "Ising": {cirq.ZZ: step},
        "kicked Ising": {cirq.ZZ: np.pi / 2},
        "XY": {cirq.XX: step / 2, cirq.YY: step / 2},
        "XXZ": {cirq.XX: step / 2, cirq.YY: step / 2, cirq.ZZ: step * generator.uniform(0.2, 1)},
    }[model]
    native_layers = {"Ising": 2, "kicked Ising": 1, "XY": 2, "XXZ": 3}[model]
    kick = step * generator.uniform(0.5, 1.5)
    disorder = generator.uniform(-0.2, 0.2, len(qubits))
    # A tilt of the start leaves the circuit with no charge to post-select on.
    tilt = generator.uniform(0, 0.5) * generator.integers(2)
    bits = generator.integers(2, size=len(qubits))

    circuit = cirq.Circuit(
        cirq.ry(np.pi * bit + tilt)(qubit) for qubit, bit in zip(qubits, bits, strict=True)
    )
    for number in range(max(depth // native_layers, 1)):
        if number % len(bonds) == 0:
            circuit.append(map(lambda q, angle: cirq.rz(angle)(q), qubits, disorder))
            if "Ising" in model:
                circuit.append(cirq.rx(kick).on_each(qubits))
        for a, b in bonds[number % len(bonds)]:
            for gate, angle in couplings.items():
                circuit.append(gate(qubits[a], qubits[b]) ** (angle / np.pi))
    return circuit, model
