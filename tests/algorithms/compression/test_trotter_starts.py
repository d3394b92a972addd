import cirq
import numpy as np
import pytest
import scipy.sparse.linalg

import vqs_cirq as vqs
from benchmarks import chips
from tests.algorithms.compression.test_compression import (
    basis,
    depth_of,
    evolved,
    fidelity,
    state_of,
)
from tests.simulators.tensors.test_trotter_bricks import random_chain
from vqs_cirq.algorithms.compression.products import pair_circuit
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.simulators.tensors import fit
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

pytestmark = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
EXACT = Truncation(64, 1e-14)
SINGLET = np.array([0, 1, -1, 0]) / np.sqrt(2)


def xy_chain(sites):
    return " + ".join(f"X{k} X{k + 1} + Y{k} Y{k + 1}" for k in range(sites - 1))


def trotter_fidelity(hamiltonian, start, time, depth):
    """Return the best fidelity of `product_formula`, whose first layer costs one CZ, as ours."""
    true = evolved(hamiltonian, start, time)
    best = 0.0
    for order in (1, 2):
        for steps in range(1, depth):
            dynamics = vqs.RealTime(hamiltonian)
            circuit = vqs.product_formula(dynamics, duration=time, steps=steps, order=order)
            if depth_of(circuit) > depth + 1:
                break
            state = circuit.final_state_vector(initial_state=start, dtype=complex)
            best = max(best, abs(np.vdot(true, state)) ** 2)
    assert best > 0
    return best


@pytest.mark.parametrize("charge", [None, "number", "parity"])
def test_the_nearest_pairs_are_the_singlets_of_a_state(charge):
    vector = cirq.kron(basis("1"), SINGLET, SINGLET, basis("0")).ravel()
    state = Mps.of_vector(vector, EXACT)
    bricks, loss = pair_circuit(state, parity=1, charge=charge)
    assert loss == pytest.approx(0, abs=1e-12)
    assert abs(bricks.state(EXACT).overlap(state)) == pytest.approx(1)
    across, loss = pair_circuit(state, parity=0, charge=charge)
    assert np.exp(-loss) == pytest.approx(abs(across.state(EXACT).overlap(state)) ** 2)
    assert loss > 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hamiltonian", "start", "options"),
    [
        (xy_chain(8), basis("11110000"), {"conserve": "number"}),
        (random_chain(7, ["ZZ"], seed=3), basis("0100110"), {}),
        (random_chain(6, ["XX", "YY", "ZZ"], seed=4), cirq.kron(*[SINGLET] * 3).ravel(), {}),
    ],
    ids=["domain wall", "random Ising", "singlets"],
)
def test_even_a_fit_with_hardly_any_work_beats_trotter(hamiltonian, start, options):
    options = {"duration": 0.8, "dt": 0.8, "depth": 15, "effort": 0.02, **options}
    result = vqs.evolve_compressed(start, vqs.RealTime(hamiltonian), **options)
    found = fidelity(result.circuit(), evolved(hamiltonian, start, 0.8))
    assert depth_of(result.circuit()) <= 15
    assert found > trotter_fidelity(hamiltonian, start, 0.8, depth=15)
    assert result.fidelities[-1] == pytest.approx(found, abs=1e-4)
    if "conserve" in options:
        is_wrong = np.bitwise_count(np.arange(256)) != 4
        assert np.linalg.norm(state_of(result.circuit())[is_wrong]) < 1e-7


@pytest.mark.slow
def test_trotter_follows_the_circuit_of_an_entangled_start():
    qubits = cirq.LineQubit.range(6)
    gates = (cirq.testing.random_unitary(4, random_state=site) for site in range(5))
    order = [0, 2, 4, 1, 3]
    start = cirq.Circuit(
        cirq.MatrixGate(gate)(*qubits[site : site + 2])
        for site, gate in zip(order, gates, strict=True)
    )
    hamiltonian = vqs.heisenberg(6)
    options = {"duration": 0.5, "dt": 0.5, "depth": 25, "effort": 0.02}
    result = vqs.evolve_compressed(start, vqs.RealTime(hamiltonian), **options)
    found = fidelity(result.circuit(), evolved(hamiltonian, state_of(start), 0.5))
    assert found > trotter_fidelity(hamiltonian, state_of(start), 0.5, depth=20)


@pytest.mark.slow
def test_a_depth_that_no_fit_can_afford_goes_to_trotter_and_is_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "_WORK", 1.5e6)
    hamiltonian = vqs.heisenberg(6)

    def run():
        options = {"duration": 1, "dt": 1, "depth": 70, "checkpoint": tmp_path}
        return vqs.evolve_compressed("101100", vqs.RealTime(hamiltonian), **options)

    result = run()
    found = fidelity(result.circuit(), evolved(hamiltonian, basis("101100"), 1))
    assert 60 < depth_of(result.circuit()) <= 70
    assert found > trotter_fidelity(hamiltonian, basis("101100"), 1, depth=69) - 1e-9
    assert result.fidelities[-1] == pytest.approx(found, abs=1e-4)
    assert run().circuits == result.circuits


@pytest.mark.slow
def test_a_checkpoint_keeps_the_arrangement_of_the_layers(tmp_path):
    def run(duration, checkpoint):
        options = {"dt": 0.4, "depth": 9, "effort": 0.05, "checkpoint": checkpoint}
        return vqs.evolve_compressed(
            "10" * 4, vqs.RealTime(xy_chain(8)), duration=duration, **options
        )

    run(0.4, tmp_path)
    assert (tmp_path / "steps" / "0000001.json").read_text().count("planar") == 4
    resumed = run(0.8, tmp_path)
    assert resumed.fidelities == pytest.approx(run(0.8, None).fidelities, abs=1e-9)
    assert resumed.metadata["depths"] == [0, 9, 9]


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", [vqs.RealTime, vqs.ImaginaryTime])
def test_a_ground_state_gains_from_layers_of_its_hamiltonian(dynamics):
    hamiltonian = xy_chain(10)
    matrix = vqs.RealTime(hamiltonian).hamiltonian.pauli_sum().sparse_matrix()
    _, vectors = scipy.sparse.linalg.eigsh(matrix, k=1, which="SA", v0=basis("10" * 5))
    ground = vectors[:, 0]
    start = ground if dynamics is vqs.RealTime else "10" * 5
    duration = 0.01 if dynamics is vqs.RealTime else 8
    options = {"depth": 7, "effort": 0.05}
    result = vqs.evolve_compressed(
        start, dynamics(hamiltonian), duration=duration, dt=duration, **options
    )
    row = 0 if dynamics is vqs.RealTime else 1
    without_hamiltonian = vqs.compress(ground, **options)
    assert 1 - fidelity(result.circuits[row], ground) < 0.7 * (1 - without_hamiltonian.fidelity)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(14))
def test_every_arrangement_keeps_to_the_depth_of_any_native_gate(number):
    random = np.random.default_rng(number)
    sites = int(random.integers(2, 7))
    depth = int(random.integers(0, 11))
    words = [["ZZ"], ["XX", "YZ"], ["XX", "YY", "ZZ"]][number % 3]
    hamiltonian = random_chain(sites, words, seed=number)
    gate = list(NATIVE_GATES)[number % len(NATIVE_GATES)]
    start = "".join(random.choice(["0", "1"], sites))
    options = {"duration": 0.5, "dt": 0.5, "depth": depth, "effort": 0.01}
    result = vqs.evolve_compressed(
        start, vqs.RealTime(hamiltonian), device=chips.clean_chip(2, 3, gate), **options
    )
    assert depth_of(result.circuit()) <= depth
    found = fidelity(result.circuit(), evolved(hamiltonian, basis(start), 0.5))
    assert result.fidelities[-1] == pytest.approx(found, abs=1e-4)
