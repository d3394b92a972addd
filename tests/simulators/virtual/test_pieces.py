import cirq
import numpy as np

import vqs_cirq as vqs
from tests.simulators.virtual.circuits import assert_drawn_from, edge_layers, sweep_of, template


def test_independent_pairs_under_one_key_are_exact():
    device = vqs.load_device("willow_pink")
    qubits = cirq.GridQubit.rect(5, 5, top=4, left=4)
    layer = edge_layers(qubits)[2]
    circuit = template(qubits, [layer] * 3)
    sweep = sweep_of(np.random.default_rng(0).uniform(-1, 1, (2, 100, 3)))
    sampler = vqs.virtual_sampler(device, seed=1)
    bits = sampler.run_sweep(circuit, sweep, 30_000).bits["m"]
    for read in ([*layer[0][::-1], qubits[-1]], [*layer[-1], *layer[3]]):
        fewer = circuit[:-1] + cirq.Circuit(cirq.measure(*read, key="m"))
        for row, chances in zip(bits, sampler.probabilities(fewer, sweep), strict=True):
            assert_drawn_from(row[:, [qubits.index(qubit) for qubit in read]], chances)
