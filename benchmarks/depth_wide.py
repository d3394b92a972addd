"""Wide circuits on the noisy virtual Willow. Name some of: graph, lattice, wall.

The simulator limits the shots of the lattice and of the domain wall.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks.deep_circuits import bond_layers
from benchmarks.measure import table
from vqs_cirq.scheduler.calibration.rounds import Chip

HEADER = [
    "case",
    "shots",
    "method",
    "readings",
    "within 2 bars",
    "largest miss in bars",
    "median bar",
    "error",
    "unmitigated",
    "processor minutes",
]


def graph_state(device: vqs.Device, repeats: int) -> tuple[cirq.Circuit, dict]:
    """The device's graph state, with its layers of CZs an odd number of times; its stabilisers."""
    qubits = sorted(device.qubits)
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for _ in range(repeats):
        for layer in Chip.of(device).layers:
            circuit.append(cirq.Moment(cirq.CZ(*pair) for pair in layer))
        circuit.append(cirq.Moment(cirq.wait(*qubits, nanos=0)))
    stabilisers = {
        str(qubit): cirq.X(qubit) * cirq.PauliString(cirq.Z.on_each(device.graph[qubit]))
        for qubit in qubits
    }
    return circuit, stabilisers


def ising_lattice(side: int, steps: int, dt: float = 0.1) -> tuple[cirq.Circuit, dict]:
    """Trotter steps of H = −ΣZZ − ΣX from all-zeros, and each site's Z."""
    qubits = cirq.LineQubit.range(side * side)
    bonds = [bond for layer in bond_layers(side, side) for bond in layer]
    step = [cirq.rx(-2 * dt)(qubit) for qubit in qubits]
    step += [cirq.ZZ(qubits[a], qubits[b]) ** (-2 * dt / np.pi) for a, b in bonds]
    return cirq.Circuit(step * steps), {f"z{qubit.x}": cirq.Z(qubit) for qubit in qubits}


def row(name: str, state, readings: Mapping, shots: float, true=None, **options) -> list[object]:
    willow = vqs.load_device("willow_pink")
    sampler = vqs.virtual_sampler(willow, seed=7)
    backend = vqs.Sampled(sampler, willow, budget=shots, seed=7, **options)
    result = vqs.measure(state, readings, backend=backend)
    if true is None:
        true = np.ravel(list(vqs.measure(state, readings).expectations.values()))
    values, bars, raw = (
        np.ravel(list(curves.values()))
        for curves in (result.expectations, result.expectation_errors, result.unmitigated)
    )
    misses = abs(values - true) / bars
    used = result.metadata["backend"]
    methods = set(used["mitigation_used"]) - {"readout", "twirling", "pulses"}
    return [
        name,
        result.shots,
        " and ".join(sorted(methods)),
        len(values),
        f"{np.mean(misses < 2):.0%}",
        misses.max(),
        np.median(bars),
        np.sqrt(np.mean((values - true) ** 2)),
        np.sqrt(np.mean((raw - true) ** 2)),
        used["processor_seconds"] / 60,
    ]


def graph() -> list[list[object]]:
    case = graph_state(vqs.load_device("willow_pink"), repeats=5)
    name = "graph state, 105 qubits, 20 layers"
    return [row(name, *case, 1e5, true=1, mitigation=way) for way in ("auto", "amplification")]


def lattice() -> list[list[object]]:
    return [
        row("4 × 4 Ising, 3 steps", *ising_lattice(4, steps=3), 2e5),
        row("3 × 3 Ising, 5 steps", *ising_lattice(3, steps=5), 2e4),
    ]


def wall() -> list[list[object]]:
    hopping = vqs.RealTime(" + ".join(f"0.25 {p}{k} {p}{k + 1}" for k in range(49) for p in "XY"))
    run = vqs.evolve_compressed(
        "1" * 25 + "0" * 25, hopping, duration=6, dt=1, depth=18, conserve="number"
    )
    state = run.to_state()
    sites = {f"z{k}": f"Z{k}" for k in range(50)}
    pair = {"pair": "Z18 Z31"}
    name = "XX domain wall, 50 sites, 18 layers"
    return [
        row(f"{name}: parity", state, {"parity": " ".join(sites.values())}, 3e4),
        row("its Z₁₈Z₃₁ alone", state, pair, 3e4),
        row("its Z₁₈Z₃₁ and every Z", state, pair | sites, 3e4),
    ]


if __name__ == "__main__":
    for part in (graph, lattice, wall):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table(part.__name__, HEADER, part())
