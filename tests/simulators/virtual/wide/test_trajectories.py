import dataclasses
import itertools

import cirq
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from tests.simulators.virtual.circuits import assert_drawn_from
from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.hardware.noise import noise_model
from vqs_cirq.simulators.virtual import exact
from vqs_cirq.simulators.virtual.steps import ordered_steps
from vqs_cirq.simulators.virtual.wide.unravelling import unravel
from vqs_cirq.simulators.virtual.wiring import Wiring
from vqs_cirq.support.kernels import threads

SQUARE = [cirq.GridQubit(*place) for place in ((4, 4), (4, 5), (5, 5), (5, 4))]


def turns(qubits, rng):
    return cirq.Moment(
        cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=a)(qubit)
        for qubit, (x, z, a) in zip(qubits, rng.uniform(-1, 1, (len(qubits), 3)), strict=True)
    )


def bricks(path, layers, gate=cirq.CZ, seed=0):
    rng, pairs = np.random.default_rng(seed), list(itertools.pairwise(path))
    circuit = cirq.Circuit(turns(path, rng))
    for layer in range(layers):
        circuit += cirq.Moment(gate(*rng.permutation(pair)) for pair in pairs[layer % 2 :: 2])
        circuit += turns(path, rng)
    return circuit


def measured(circuit, qubits):
    return circuit + cirq.Circuit(cirq.measure(*qubits, key="m"))


def willow_path(length):
    """A snake through Willow's middle rows."""
    qubits = set(vqs.load_device("willow_pink").qubits)
    spans = [(3, 3, 9), (4, 9, 2), (5, 2, 10), (6, 10, 2), (7, 2, 10), (8, 10, 3)]
    path = [
        cirq.GridQubit(row, column)
        for row, a, b in spans
        for column in np.linspace(a, b, abs(a - b) + 1, dtype=int).tolist()
    ]
    assert set(path) <= qubits and len(path) >= length
    return path[:length]


@pytest.fixture(params=["by_lanes", "by_branches"])
def trajectories(request, monkeypatch):
    """Every circuit is drawn by one kind of trajectories."""
    monkeypatch.setattr(exact.ExactWays, "quickest", getattr(exact.ExactWays, request.param))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "gate"), [("willow_pink", cirq.CZ), ("weber", cirq.SQRT_ISWAP)], ids=["cz", "iswap"]
)
def test_shots_follow_cirqs_density_matrix(name, gate, trajectories):
    circuit = bricks(SQUARE, 12, gate)
    circuit += cirq.Moment(cirq.wait(SQUARE[0], nanos=3000), gate(*SQUARE[2:]))
    circuit = measured(circuit, SQUARE)
    noisy = circuit.with_noise(noise_model(vqs.load_device(name)))
    last = next(k for k, moment in enumerate(noisy) if cirq.is_measurement(moment))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    state = simulator.simulate(noisy[:last], qubit_order=SQUARE).final_density_matrix
    bits = vqs.virtual_sampler(name, seed=3).run(circuit, repetitions=400_000).measurements["m"]
    assert_drawn_from(bits, state.diagonal().real)
    with pytest.raises(AssertionError):
        assert_drawn_from(bits, np.abs(circuit[:-1].final_state_vector(qubit_order=SQUARE)) ** 2)


@pytest.mark.parametrize("noisy", [True, False])
def test_sweeps_flips_lone_qubits_and_measurements_in_the_middle(noisy, trajectories):
    a, b, c, lone = SQUARE
    swept = cirq.PhasedXZGate(x_exponent=sympy.Symbol("x"), z_exponent=0, axis_phase_exponent=0.2)
    circuit = bricks([a, b, c], 2) + cirq.Circuit(swept.on_each(b, lone))
    circuit += cirq.Moment(cirq.measure(b, lone, key="early", invert_mask=(True,)))
    circuit += bricks([a, b, c], 2, seed=1) + cirq.Circuit(cirq.measure(lone, b, a, key="late"))
    device = dataclasses.replace(vqs.load_device("willow_pink"), mid_circuit_measurement=True)
    sampler, sweep = vqs.virtual_sampler(device, noisy=noisy, seed=4), [{"x": 0.3}, {"x": 1}]
    expected = sampler.probabilities(circuit, sweep)
    for result, chances in zip(sampler.run_sweep(circuit, sweep, 50_001), expected, strict=True):
        assert_drawn_from(np.hstack([result.measurements[k] for k in ("early", "late")]), chances)


def test_the_marginals_of_fifty_noisy_qubits():
    path = willow_path(50)
    circuit, sampler = bricks(path, 4), vqs.virtual_sampler("willow_pink", seed=5)
    bits = sampler.run(measured(circuit, path), repetitions=100_000).measurements["m"]
    for columns in ([0, 1, 2], [23, 24, 25, 26], [7, 30, 48, 49]):
        part = measured(circuit, [path[k] for k in columns])
        assert_drawn_from(bits[:, columns], sampler.probabilities(part)[0])
    with pytest.raises(vqs.VqsError, match="Measure fewer"):
        sampler.probabilities(measured(circuit, path))


def test_the_work_is_linear_in_the_length_whatever_the_qubits_names():
    def prepared(length):
        path = [cirq.LineQubit(int(k)) for k in np.random.default_rng(0).permutation(length)]
        _, widths = ordered_steps(Wiring(measured(bricks(path, 6), path), None))
        return np.array(widths)

    short, long = prepared(40), prepared(160)
    assert short.max() == long.max() <= 7
    assert np.exp2(long).sum() < 4.8 * np.exp2(short).sum()


def test_a_seed_gives_the_same_bits_on_any_number_of_threads(trajectories, monkeypatch):
    path = willow_path(36)
    circuit, found = measured(bricks(path, 3), path), []
    for count in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        found.append(vqs.virtual_sampler("willow_pink", seed=6).run(circuit, repetitions=7000))
    assert found[0] == found[1]


def test_a_circuit_beyond_reach_is_refused():
    path = willow_path(50)
    with pytest.raises(vqs.VqsError, match="of its 50 qubits are entangled at once"):
        vqs.virtual_sampler("willow_pink").run(measured(bricks(path, 40), path))


@hypothesis.settings(max_examples=40, deadline=None, derandomize=True)
@hypothesis.given(st.integers(0, 10**6), st.integers(1, 16), st.sampled_from([1e-3, 0.1, 10]))
def test_an_unravelled_channel_is_the_same_channel(seed, rank, strength):
    rng = np.random.default_rng(seed)
    stacked = strength * (rng.normal(size=(4 * rank, 4)) + 1j * rng.normal(size=(4 * rank, 4)))
    kraus = np.linalg.qr(np.eye(4 * rank, 4) + stacked)[0].reshape(rank, 4, 4)
    unitary, hazard, errors = unravel(Expectations.channel(kraus), Expectations, 0)
    clean = np.exp(-hazard)
    again = [np.sqrt(clean) * unitary, *(np.sqrt(1 - clean) * errors @ unitary)]
    np.testing.assert_allclose(cirq.kraus_to_choi(again), cirq.kraus_to_choi(kraus), atol=1e-9)
