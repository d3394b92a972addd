import dataclasses

import cirq
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import chips
from tests.simulators.virtual.circuits import (
    assert_drawn_from,
    edge_layers,
    histogram,
    sweep_of,
    template,
)
from vqs_cirq.hardware.device import QubitData
from vqs_cirq.hardware.noise import noise_model
from vqs_cirq.simulators.virtual import exact
from vqs_cirq.simulators.virtual.deep.density import Density
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.outcomes import Outcomes
from vqs_cirq.simulators.virtual.steps import ordered_steps
from vqs_cirq.simulators.virtual.wiring import Wiring


@pytest.fixture
def branches(monkeypatch):
    monkeypatch.setattr(exact.ExactWays, "quickest", exact.ExactWays.by_branches)


def random_case(seed, growth):
    """A chip with every fault, a circuit that reads some of its qubits, and two rows."""
    rng = np.random.default_rng(seed)
    device = chips.random_chip(seed, rows=2, columns=int(rng.integers(1, 5))).grown(growth)
    qubits = sorted(device.qubits)
    choices = edge_layers(qubits)
    layers = [choices[k] for k in rng.integers(len(choices), size=rng.integers(9))]
    layers = [[pair[:: rng.choice([1, -1])] for pair in layer] for layer in layers]
    read = [qubits[k] for k in rng.permutation(len(qubits))[: rng.integers(1, 7)]]
    mask = tuple(rng.random(len(read)) < 0.3)
    measurement = cirq.measure(*read, key="m", invert_mask=mask)
    circuit = template(qubits, layers)[:-1] + cirq.Circuit(measurement)
    exponents = rng.uniform(-1, 1, (2, len(qubits) * (len(layers) + 1), 3))
    return Wiring(circuit, NoiseTables(device)), exponents


@hypothesis.settings(max_examples=15, deadline=None, derandomize=True)
@hypothesis.given(st.integers(0, 10**6), st.sampled_from([1, 15]))
def test_both_ways_agree_with_the_contraction_on_random_chips(seed, growth):
    wiring, exponents = random_case(seed, growth)
    expected = Outcomes(wiring)(exponents)
    steps, _ = ordered_steps(wiring)
    np.testing.assert_allclose(Density(wiring, steps)(exponents), expected, atol=2e-6)
    way = exact.ExactWays(wiring).by_branches(20_000)
    drawn = way.draw(exponents, 20_000, np.random.default_rng(seed))
    for bits, chances in zip(drawn, expected, strict=True):
        assert_drawn_from(bits, chances)


def test_several_errors_in_one_step(branches):
    clean = chips.clean_chip(1, 2)
    decaying = dict.fromkeys(clean.qubits, QubitData(t1_ns=100))
    sampler = vqs.virtual_sampler(dataclasses.replace(clean, qubits=decaying), seed=3)
    pair = sorted(clean.qubits)
    circuit = template(pair, 3 * [[pair]])
    sweep = sweep_of(np.random.default_rng(3).uniform(-1, 1, (4, 8, 3)))
    drawn = sampler.run_sweep(circuit, sweep, 40_000).bits["m"]
    for bits, chances in zip(drawn, sampler.probabilities(circuit, sweep), strict=True):
        assert_drawn_from(bits, chances)


@pytest.mark.slow
def test_a_deep_density_matrix_is_cirqs():
    device = vqs.load_device("willow_pink")
    qubits = cirq.GridQubit.rect(2, 3, top=4, left=4)
    circuit = template(qubits, 8 * edge_layers(qubits))
    exponents = np.random.default_rng(0).uniform(-0.4, 0.4, (1, 25 * 6, 3))
    (point,) = sweep_of(exponents)
    noisy = cirq.resolve_parameters(circuit.unfreeze(), point).with_noise(noise_model(device))
    last = next(k for k, moment in enumerate(noisy) if cirq.is_measurement(moment))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    state = simulator.simulate(noisy[:last], qubit_order=qubits).final_density_matrix
    wiring = Wiring(circuit, NoiseTables(device))
    (found,) = Density(wiring, ordered_steps(wiring)[0])(exponents)
    np.testing.assert_allclose(found, state.diagonal().real, atol=2e-6)


@pytest.mark.slow
def test_a_lattice_gives_the_bits_that_qsim_does(branches):
    qsimcirq = pytest.importorskip("qsimcirq")
    device = vqs.load_device("willow_pink")
    qubits = cirq.GridQubit.rect(3, 3, top=4, left=4)
    layers = edge_layers(qubits)
    exponents = np.random.default_rng(1).uniform(-0.15, 0.15, (1, 17 * 9, 3))
    (point,) = sweep_of(exponents)
    circuit = cirq.resolve_parameters(template(qubits, 4 * layers).unfreeze(), point)
    peer = qsimcirq.QSimSimulator(noise=noise_model(device), seed=1)
    theirs = peer.run(circuit, repetitions=6000).measurements["m"]
    ours = vqs.virtual_sampler(device, seed=1).run(circuit, repetitions=600_000).measurements["m"]
    assert_drawn_from(theirs, histogram(ours) / len(ours))


def test_shots_that_share_states_are_independent(branches):
    """Neighbours have the product distribution, and each row's mean scatters binomially."""
    clean = chips.clean_chip(2, 3)
    noisy = {pair: data._replace(gate_error=0.1) for pair, data in clean.couplers.items()}
    sampler = vqs.virtual_sampler(dataclasses.replace(clean, couplers=noisy), seed=2)
    qubits = sorted(clean.qubits)
    circuit = template(qubits, 2 * edge_layers(qubits))
    exponents = np.random.default_rng(2).uniform(-0.1, 0.1, (1, 7 * 6, 3))
    chance = sampler.probabilities(circuit, sweep_of(exponents))[0, 0]
    bits = sampler.run_sweep(circuit, sweep_of(exponents.repeat(1000, axis=0)), 100).bits["m"]
    is_other = bits.any(axis=2)
    assert_drawn_from(is_other.reshape(-1, 2), np.kron(*2 * [[chance, 1 - chance]]))
    binomial_variance = chance * (1 - chance) / 100
    assert is_other.mean(axis=1).var() == pytest.approx(binomial_variance, rel=4 * np.sqrt(2e-3))
