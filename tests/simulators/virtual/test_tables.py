import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import chips
from tests.simulators.virtual.circuits import edge_layers, sweep_of, template
from vqs_cirq.scheduler.jobs.job import Job


def test_arrays_give_the_same_results_and_counts_as_cirqs_own_sweep():
    qubits = cirq.GridQubit.square(2)
    circuit = template(qubits, edge_layers(qubits))
    table = sweep_of(np.random.default_rng(0).uniform(-1, 1, (5, 12, 3)))
    job = Job(circuit, table.names, table.values, repetitions=50, keys={"m": 4})
    lazy, plain = (
        vqs.virtual_sampler(chips.random_chip(1), seed=2).run_sweep(circuit, sweep, 50)
        for sweep in (table, job.sweep)
    )
    assert list(table) == list(job.sweep)
    assert list(lazy) == plain
    assert lazy[-2:] == plain[-2:]
    for from_arrays, from_results in zip(job.count(lazy), job.count(plain), strict=True):
        np.testing.assert_array_equal(from_arrays, from_results)
