import cirq
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vqs_cirq.algorithms.compression.brickwork import circuit_of
from vqs_cirq.algorithms.ground.chain.layers import Allowance
from vqs_cirq.algorithms.ground.chain.staircase import dressed_staircase
from vqs_cirq.algorithms.ground.chain.swap_network import SwapNetwork
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.tensors import algebra, blocks, mpo, starts
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.dense import dense_matrix
from vqs_cirq.simulators.tensors.filling import Filling, likeliest_bits
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.variational import Excess, Infidelity, Trial

WHOLE = Truncation(64, 1e-14)
SITES = 6
TWO_SPECIES = Filling.of({0b010101: 2, 0b101010: 1}, SITES)


def random_terms(random):
    masks = random.integers(1, 2**SITES, size=(8, 2)).tolist()
    return [(Pauli(x, z), random.normal()) for x, z in masks]


def vector_of(bricks, bits):
    qubits = cirq.LineQubit.range(bricks.sites)
    circuit = cirq.Circuit(cirq.X(qubit) ** bit for qubit, bit in zip(qubits, bits, strict=True))
    for (_, left), gate in zip(bricks.places, bricks.gates, strict=True):
        circuit.append(cirq.MatrixGate(gate)(*qubits[left : left + 2]))
    return circuit.final_state_vector(dtype=complex)


def free_angles(trial, random):
    slopes = random.normal(size=(*trial.free_entries.shape, 2)) @ [1, 1j]
    _, chain_rule = trial.bricks.rotate(np.zeros(trial.bricks.parameter_count))
    return 0.3 * chain_rule(slopes * trial.free_entries).real


@pytest.mark.parametrize("has_charges", [False, True])
@pytest.mark.parametrize("is_energy", [False, True])
def test_a_loss_and_its_gradient_are_those_of_the_state_vector(has_charges, is_energy):
    random = np.random.default_rng(1)
    trial = Trial.of(Bricks.idle(SITES, [LayerKind.GENERAL] * 4, 0, None))
    if has_charges:
        network = SwapNetwork(
            bits=(1, 0, 0, 1, 1, 0), units=TWO_SPECIES.units, allowance=Allowance(20, "cz")
        )
        trial = network.deepen(network.shallowest())
    terms = random_terms(random)
    other = starts.random_state(SITES, 3, WHOLE, random)
    loss = Infidelity(other)
    if is_energy:
        operator = mpo.operator_tensors(terms, SITES)
        loss = Excess(operator=operator, level=0, scale=1, lower=[other], penalty=5)

    def true_loss(angles):
        vector = vector_of(trial.bricks.rotate(angles)[0], trial.bits)
        weight = abs(np.vdot(other.dense(), vector)) ** 2
        energy = np.vdot(vector, dense_matrix(terms, SITES) @ vector).real
        return energy + 5 * weight if is_energy else -np.log(weight)

    angles = free_angles(trial, random)
    bricks, chain_rule = trial.bricks.rotate(angles)
    simulation = trial.simulate(bricks.gates, WHOLE)
    value, slopes = loss.evaluate(simulation)
    by_gate = simulation.pull_back(slopes)[np.argsort(trial.order)]
    gradient = 2 * chain_rule(by_gate.conj() * trial.free_entries).real
    step = 1e-5 * free_angles(trial, random)
    assert value == pytest.approx(true_loss(angles), abs=1e-6)
    change = (true_loss(angles + step) - true_loss(angles - step)) / 2
    assert gradient @ step == pytest.approx(change, rel=1e-4)


@pytest.mark.slow
def test_the_product_that_skips_zeros_is_the_product():
    random = np.random.default_rng(0)
    left, right = random.normal(size=(2, 50, 50, 2)) @ [1, 1j] * (random.random((2, 50, 50)) < 0.2)
    np.testing.assert_allclose(blocks.block_product(left.T, right[:, :40]), left.T @ right[:, :40])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 3), st.integers(0, 3), st.integers(0, 100))
def test_a_projection_keeps_the_amplitudes_of_its_sector(up, down, seed):
    state = starts.random_state(SITES, 3, WHOLE, np.random.default_rng(seed))
    bits = np.indices((2,) * SITES).reshape(SITES, -1)
    is_inside = (bits[::2].sum(axis=0) == up) & (bits[1::2].sum(axis=0) == down)
    expected = state.dense()[:, 0] * is_inside
    filling = Filling.of({0b010101: up, 0b101010: down}, SITES)
    filling.project(state)
    assert filling.rows().tolist() == np.flatnonzero(is_inside).tolist()
    assert abs(np.vdot(expected, state.dense())) == pytest.approx(np.linalg.norm(expected))
    assert likeliest_bits(state) == tuple(bits[:, abs(expected).argmax()])


def test_sums_and_squares_are_those_of_the_matrices():
    random = np.random.default_rng(2)
    terms = [random_terms(random) for _ in range(2)]
    first, second = (mpo.operator_tensors(part, SITES) for part in terms)
    total = algebra.operator_sum([2, -3], [first, algebra.operator_square(second)])
    matrices = [dense_matrix(part, SITES) for part in terms]
    expected = 2 * matrices[0] - 3 * matrices[1] @ matrices[1]
    np.testing.assert_allclose(algebra.dense_operator(total), expected, atol=1e-9)


@pytest.mark.parametrize(("sites", "parity"), [(7, 0), (7, 1), (8, 0), (8, 1), (4, 0)])
def test_a_staircase_makes_a_state_of_bond_two_with_two_czs_a_step(sites, parity):
    random = np.random.default_rng(sites)
    state = starts.random_state(sites, 2, WHOLE, random)
    idle = Bricks.idle(sites, [LayerKind.GENERAL] * 2, parity, None)
    dressing, _ = idle.rotate(random.normal(size=idle.parameter_count))
    for (_, left), gate in zip(dressing.places, dressing.gates, strict=True):
        state.apply(gate, left)
    trial = dressed_staircase(state, dressing, Allowance(17, "cz"))
    circuit = circuit_of(trial.bricks, cirq.LineQubit.range(sites), "cz", is_operator=False)
    assert len(circuit) // 2 <= 17
    assert abs(np.vdot(state.dense(), circuit.final_state_vector())) == pytest.approx(1, abs=1e-5)


def test_a_short_staircase_confines_a_particle_to_its_reach():
    vector = np.zeros(2**10)
    vector[1 << np.arange(10)] = 1
    state = Mps.of_vector(vector, WHOLE)
    dressing = Bricks.idle(10, [LayerKind.GENERAL] * 2, 1, None)
    trial = dressed_staircase(state, dressing, Allowance(11, "cz"))
    assert abs(trial.bricks.state(WHOLE).overlap(state)) ** 2 == pytest.approx(0.6)
