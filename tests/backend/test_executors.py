import cirq
import distributed
import numpy as np

from vqs_cirq.backend.executors import as_finished


def draw():
    qubit = cirq.LineQubit(0)
    circuit = cirq.Circuit(cirq.H(qubit), cirq.measure(qubit, key="m"))
    simulator = cirq.Simulator(seed=np.random.RandomState())
    return simulator.run(circuit, repetitions=64).measurements["m"].tobytes()


def test_dask_runs_equal_tasks_once_each():
    cluster = {"processes": False, "dashboard_address": None, "protocol": "inproc"}
    with distributed.Client(**cluster) as client:
        found = dict(as_finished(dict.fromkeys(range(10), draw), client.get_executor()))
    assert len(set(found.values())) == 10
