"""Pauli strings of random lattice circuits on the tensor network, against Cirq's state vector.

A run is right if no string is off by more than the tolerance and twice its error estimate.
"""

from __future__ import annotations

import numpy as np

import vqs_cirq as vqs
from benchmarks.lattice_circuits import (
    ising_quench,
    random_circuit,
    random_graph,
    random_strings,
    true_values,
)
from benchmarks.stress.trial import Trial, heard

_TOLERANCE = 0.02
# The planar lattices of low degree, for which the backend is meant.
_GRAPHS = ("grid", "ragged grid", "ladder", "hexagons")


def tensor_networks(seed: int) -> Trial:
    random = np.random.default_rng([seed, 21])
    graph = random_graph(random, _GRAPHS[seed % len(_GRAPHS)], most=14)
    if random.random() < 0.5:
        circuit = ising_quench(graph, random.uniform(0.3, 3), random.uniform(0.02, 0.12), steps=5)
    else:
        circuit = random_circuit(random, graph, random.choice(["weak random gates", "XXZ"]))
    strings = random_strings(random, graph)
    # With no bond stated, so few qubits would be simulated exactly.
    backend = vqs.TensorNetwork(bond=32, tolerance=_TOLERANCE, max_seconds=6)
    with heard() as warnings:
        result = vqs.measure(circuit, strings, backend=backend)
    values = np.array([result.expectations[name][0] for name in strings])
    errors = np.array([result.expectation_errors[name][0] for name in strings])
    misses = np.abs(values - true_values(circuit, strings.values()))
    return Trial(np.max(misses / (_TOLERANCE + 2 * errors)), tuple(warnings))
