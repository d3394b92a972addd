"""`gibbs_state` at a given depth, against dense exponentials and free fermions."""

import itertools

import cirq
import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.special

import vqs_cirq as vqs
from benchmarks import chips

H = "Z0 Z1 + 0.7 X0 + 0.4 Y1 + 0.5 X1 X2 - 0.3 Z2"


def dense_gibbs_state(text, temperature):
    matrix = vqs.RealTime(text).hamiltonian.pauli_sum().matrix()
    weights = scipy.linalg.expm(-matrix / temperature)
    return weights / np.trace(weights), matrix


@pytest.mark.parametrize("depth", [1, 7])
@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_the_error_estimate_bounds_the_distance_from_the_true_state(depth):
    found = vqs.gibbs_state(H, 2, depth=depth, tolerance=1e-3)
    true, matrix = dense_gibbs_state(H, 2)
    distance = np.linalg.norm(found.density_matrix() - true, "nuc") / 2
    assert found.result.error_estimates[-1] / 3 < distance <= found.result.error_estimates[-1]
    assert found.result.exact["energy"][-1] == pytest.approx(np.trace(true @ matrix).real)
    circuit_energy = np.trace(found.density_matrix() @ matrix).real
    assert found.result.expectations["energy"][-1] == pytest.approx(circuit_energy, abs=1e-6)
    assert bool(found.warnings) == (depth == 1)


@pytest.mark.slow
def test_a_long_chain_has_the_energy_of_free_fermions_also_once_saved(tmp_path):
    sites = 16
    found = vqs.gibbs_state(vqs.ising(sites), 3, depth=10, tolerance=0.01)
    halves = scipy.linalg.svdvals(np.eye(sites) + np.eye(sites, k=1))
    true = -halves @ np.tanh(halves / 3)
    assert found.result.exact["energy"][-1] == pytest.approx(true, rel=1e-3)
    energy = found.result.expectations["energy"][-1]
    assert energy == pytest.approx(true, rel=0.05)
    found.save(tmp_path)
    for state in (found, vqs.load_result(tmp_path)):
        measured = vqs.measure(state, {"H": vqs.ising(sites)})
        assert measured.expectations["H"][0] == pytest.approx(energy, abs=1e-3)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_a_density_matrix_that_does_not_fit_is_refused():
    fields = " + ".join(f"Z{site}" for site in range(20))
    with pytest.raises(vqs.VqsError, match="density matrix"):
        vqs.gibbs_state(fields, 100, depth=1, tolerance=0.1).density_matrix()


def test_a_spare_level_stays_empty():
    populations = vqs.gibbs_state(qutip.num(3), 1, depth=12, tolerance=1e-4).density_matrix()
    assert populations.real.diagonal() == pytest.approx([0.665, 0.245, 0.090, 0], abs=0.01)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_the_circuit_needs_no_swap_on_a_device_that_has_the_sites_as_qubits():
    chip = chips.clean_chip(2, 3)
    qubits = sorted(chip.qubits)[:3]
    hamiltonian = sum(cirq.Z(a) * cirq.Z(b) + cirq.X(a) for a, b in itertools.pairwise(qubits))
    found = vqs.gibbs_state(hamiltonian, 3, depth=4, device=chip, tolerance=0.01)
    backend = vqs.Sampled(
        vqs.virtual_sampler(chip, noisy=False, seed=1), chip, shots=100, mitigation=()
    )
    measured = vqs.measure(found, {"H": hamiltonian}, backend=backend)
    fitted_gates = sum(len(op.qubits) == 2 for op in found.circuit.all_operations())
    assert measured.metadata["backend"]["two_qubit_gates"] <= fitted_gates


def test_a_sampler_measures_the_fitted_circuit_and_is_priced():
    def backend():
        return vqs.Sampled(cirq.Simulator(seed=1), shots=4000, seed=1, mitigation=())

    found = vqs.gibbs_state("X0 + Z0", 1, depth=1, backend=backend())
    true = -(2**0.5) * np.tanh(2**0.5)
    error = found.result.expectation_errors["energy"][-1]
    assert 0 < error < 0.05
    assert abs(found.result.expectations["energy"][-1] - true) < 4 * error
    price = vqs.gibbs_state("X0 + Z0", 1, depth=1, backend=backend(), dry_run=True)
    assert price.total.shots == pytest.approx(found.result.shots, rel=0.2)


def test_a_stopped_cooling_has_the_temperature_that_it_reached():
    found = vqs.gibbs_state("Z0", 1, depth=1, steps=2, callback=lambda step: step.time > 0)
    assert found.temperature == 2
    assert found.result.expectations["energy"][-1] == pytest.approx(-np.tanh(0.5), abs=0.01)


def test_the_arguments_of_the_other_route_are_refused_or_warned_of():
    with pytest.raises(vqs.VqsError, match="Leave out either"):
        vqs.gibbs_state("Z0", 1, depth=1, threshold=1e-3)
    with pytest.warns(vqs.InputWarning, match="method has no effect"):
        vqs.gibbs_state("Z0", 1, depth=1, method="euler")
    with pytest.warns(vqs.InputWarning, match="bond has no effect without a depth"):
        vqs.gibbs_state("Z0", 1, bond=8)


def test_a_wrong_energy_is_warned_of_though_the_fidelity_is_high():
    with pytest.warns(vqs.AnsatzWarning, match="has the energy"):
        found = vqs.gibbs_state(vqs.ising(3), 10, depth=1)
    assert found.result.fidelities[-1] > 0.99
    assert found.warnings


def test_the_run_knows_its_sites_by_their_numbers_beside_their_partners():
    run = vqs.gibbs_state("Z0 + 2 Z1", 1, depth=1, steps=2).result
    weights = scipy.special.softmax([-1, 1])
    assert run.entropy([1], 0.25, of="true") == pytest.approx(-weights @ np.log(weights))
