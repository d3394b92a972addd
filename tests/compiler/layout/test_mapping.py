import itertools

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from benchmarks.placement import blind
from tests import references, zoo
from tests.zoo import q


def two_qubit_gates(circuit):
    return sum(
        len(op.qubits) == 2 and not cirq.is_measurement(op) for op in circuit.all_operations()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "hamiltonian", [vqs.ising(8, "ring"), vqs.ising((3, 4), "grid"), vqs.ising(40)]
)
def test_graphs_that_fit_the_device_get_no_swap(hamiltonian):
    problem = vqs.hamiltonian_ansatz(hamiltonian, 2), vqs.ImaginaryTime(hamiltonian)
    placed, free = (
        vqs.compile(*problem, device, metric="diagonal") for device in ("willow_pink", None)
    )
    assert placed.cost.two_qubit_gates == free.cost.two_qubit_gates


def test_a_short_chain_gets_the_best_place_there_is():
    device, workload = zoo.random_device(5, 9), workloads.ising(3, 1)
    problem = workload.ansatz, vqs.ImaginaryTime(vqs.ising(3)), device
    chains = [
        (a, b, c) for b in device.qubits for a, c in itertools.permutations(device.graph[b], 2)
    ]
    best = max(vqs.compile(*problem, layout=chain).fidelities.mean() for chain in chains)
    assert vqs.compile(*problem).fidelities.mean() == pytest.approx(best, abs=1e-3)


def test_pinning_exclusion_and_determinism():
    workload = workloads.ising(4, 2)
    first, again = (vqs.compile(*workload, "willow_pink") for _ in range(2))
    assert first.circuits(workload.angles()) == again.circuits(workload.angles())
    device = vqs.load_device("willow_pink", exclude=[first.layout[q[1]], first.couplers[0]])
    moved = vqs.compile(*workload, device)
    assert first.layout[q[1]] not in moved.qubits and first.couplers[0] not in moved.couplers
    row = cirq.GridQubit.rect(1, 4, top=6, left=4)
    assert list(vqs.compile(*workload, "willow_pink", layout=row).layout.values()) == row
    assert vqs.compile(*workload, "willow_pink", layout={q[2]: row[0]}).layout[q[2]] == row[0]
    with pytest.raises(vqs.VqsError, match="not usable"):
        vqs.compile(*workload, device, layout=first.layout)


def test_calibration_beats_a_blind_placement_on_the_noise_model():
    workload, device = workloads.ising(4, 2), vqs.load_device("weber")
    exact = references.flat(vqs.equation(*workload, workload.angles()))[0]
    errors = []
    for known in (device, blind(device)):
        backend = vqs.Sampled(vqs.virtual_sampler(device, seed=1), known, shots=4e6, mitigation=())
        found = vqs.equation(*workload, workload.angles(), backend=backend)
        values, bars = references.flat(found)
        errors.append(np.linalg.norm(values - exact))
    assert errors[0] + 2 * np.linalg.norm(bars) < errors[1]


@pytest.mark.parametrize("seed", range(4))
def test_routing_is_no_worse_than_cirq(seed):
    device = zoo.random_device(seed, 7) if seed else vqs.load_device("willow_pink")
    ansatz = vqs.Ansatz(zoo.random_rotations(q[:5], seed, count=4))
    problem = ansatz, vqs.RealTime(zoo.random_hamiltonian(q[:5], seed, terms=2))
    values = zoo.random_values(ansatz)
    ours, logical = (
        vqs.compile(*problem, d, strategy="hadamard").circuits(values) for d in (device, None)
    )
    router = cirq.RouteCQC(device.graph)
    for mine, circuit in zip(ours, logical, strict=True):
        routed = router(circuit[:-1])
        swaps = sum(op.gate == cirq.SWAP for op in routed.all_operations())
        assert two_qubit_gates(mine) <= two_qubit_gates(routed) + 2 * swaps
