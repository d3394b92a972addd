"""Folded, mirrored, twirled and Clifford circuits, against Cirq's state vector."""

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.gates.cliffords import PAULI_GATES, one_qubit_cliffords
from vqs_cirq.scheduler.mitigation.amplified.checks import clifford_check, mirror_check
from vqs_cirq.scheduler.mitigation.amplified.folding import Folding
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit
from vqs_cirq.scheduler.mitigation.amplified.twirls import twirl

WIDTH = 4
OUTCOMES = np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH)[::-1] & 1
STRINGS = OUTCOMES[1:]
gates = st.sampled_from(["cz", "ecr", "cx", "ms", "iswap"])
seeds = st.integers(0, 10**6)


def random_circuit(gate, seed, depth=5, has_echo=False):
    generator = np.random.default_rng(seed)
    layers = []
    for _ in range(depth):
        pairs = generator.permutation(WIDTH).reshape(2, 2)[: generator.integers(1, 3)]
        layers.append(tuple(tuple(sorted(pair)) for pair in pairs.tolist()))
    echo = {}
    if has_echo:
        layers[2:2] = [(), ()]
        echo = {"waits": ((2, 100.0), (3, 100.0)), "idle_sites": ((2, 0), (3, 0))}
    qubits = tuple(cirq.LineQubit.range(WIDTH))
    shape = Shape(qubits, tuple(layers), tuple(range(WIDTH)), gate, **echo)
    pulses = generator.normal(size=(2, len(shape.sites), 2)).view(complex)[..., 0]
    return shape, pulses / np.linalg.norm(pulses, axis=0)


def probabilities(shape, pulses):
    active = np.ones(len(shape.sites), bool)
    (exponents,) = shape.exponents(active, pulses[:, None])
    circuit = shape.circuit(active, exponents.tolist())
    state = circuit.final_state_vector(ignore_terminal_measurements=True, dtype=np.complex128)
    return abs(state) ** 2


def parities(circuit):
    chances = probabilities(circuit.shape, circuit.gates[:, circuit.is_live])
    return (1 - 2 * (STRINGS @ OUTCOMES.T % 2)) @ chances


@given(gates, seeds, st.sampled_from([1, 1.5, 2, 3, 4]), st.booleans(), st.booleans())
def test_a_folded_and_twirled_circuit_does_the_same(gate, seed, gain, is_balanced, has_echo):
    shape, pulses = random_circuit(gate, seed, has_echo=has_echo)
    copies = Folding().copies(LayeredCircuit.of(shape, pulses), gain)
    assert np.mean([len(copy.layers) for copy in copies]) == gain * len(shape.layers)

    generator = np.random.default_rng(seed)
    rows, flips = twirl(copies[-1], 8, generator, is_balanced=is_balanced)
    flipped = np.arange(2**WIDTH) ^ flips[3] @ (1 << np.arange(WIDTH)[::-1])
    found = probabilities(copies[-1].shape, rows[:, 3])[flipped]
    assert found == pytest.approx(probabilities(shape, pulses), abs=1e-9)


@given(gates, seeds, st.booleans())
def test_the_checks_have_the_answers_that_they_claim(gate, seed, has_echo):
    circuit = LayeredCircuit.of(*random_circuit(gate, seed, has_echo=has_echo))
    charges = [BitCharge((0, 1, 2, 3), 3), BitCharge((0, 1), 1, 2)]
    mirror = mirror_check(circuit, STRINGS, charges, np.random.default_rng(seed))
    assert parities(mirror.circuit) == pytest.approx(mirror.answers, abs=1e-9)
    bits = (1 - mirror.answers[[7, 3, 1, 0]]) // 2
    assert bits.sum() == 3 and bits[:2].sum() == 1

    clifford = clifford_check(circuit, STRINGS)
    is_checked = clifford.answers != 0
    assert clifford.circuit.shape == circuit.shape and is_checked[0]
    found = parities(clifford.circuit)
    assert found[is_checked] == pytest.approx(clifford.answers[is_checked], abs=1e-9)


@pytest.mark.parametrize("depth", [2, 8])
def test_the_mirror_circuit_has_each_delay_once_whichever_half_it_is_in(depth):
    circuit = LayeredCircuit.of(*random_circuit("cz", seed=1, depth=depth, has_echo=True))
    mirror = circuit.mirror()
    assert [nanoseconds for _, nanoseconds in mirror.shape.waits] == [100, 100]
    assert parities(mirror) == pytest.approx(1, abs=1e-9)


def test_a_block_of_twirls_cancels_every_error_of_one_qubit_and_balances_the_readout():
    shape, _ = random_circuit("cz", seed=1, depth=1)
    circuit = LayeredCircuit.of(shape)
    rows, flips = twirl(circuit, 8, np.random.default_rng(0), is_balanced=True)
    # The first pulses are bare Paulis, and each of the four is there twice.
    overlaps = abs(np.einsum("ap,ars->prs", PAULI_GATES.conj(), rows[:, :, :WIDTH]).real)
    assert overlaps.sum(axis=1) == pytest.approx(np.full((4, WIDTH), 2))
    assert (flips.sum(axis=0) == 4).all()


def test_an_echo_stays_an_echo_under_the_twirl():
    shape = Shape(
        qubits=(cirq.LineQubit(0),),
        layers=((), ()),
        measured=(0,),
        gate="cz",
        idle_sites=((0, 0), (1, 0)),
        waits=((0, 500.0), (1, 500.0)),
    )
    (tripled,) = Folding().copies(LayeredCircuit.of(shape, PAULI_GATES[:, [0, 1, 0]]), gain=3)
    rows, _ = twirl(tripled, 16, np.random.default_rng(0), is_balanced=True)
    assert len(tripled.shape.waits) == 6
    assert abs(rows[1, :, 1::2].imag) == pytest.approx(np.ones((16, 3)))


def test_the_cliffords_are_exact_and_distinct():
    names, cliffords = one_qubit_cliffords()
    overlaps = abs((cliffords.conj().T @ cliffords).real)
    assert len(names) == 24 and np.allclose(overlaps.diagonal(), 1, rtol=0, atol=1e-15)
    assert (overlaps - np.eye(24)).max() < 0.71
