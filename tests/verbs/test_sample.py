"""`sample`, against the probabilities that Cirq's simulators give."""

import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from vqs_cirq.support.errors import InputWarning

Q = cirq.LineQubit.range(60)
TO_Z = {"X": cirq.H, "Y": cirq.X**0.5, "Z": cirq.I}
SHOTS = 20_000


def noiseless(device=None, **options):
    return vqs.Sampled(cirq.Simulator(seed=1), device, shots=10, **options)


def assert_drawn_from(bits, expected):
    outcomes = bits @ (1 << np.arange(bits.shape[1])[::-1])
    shares = np.bincount(outcomes, minlength=len(expected)) / len(bits)
    assert np.all(np.abs(shares - expected) <= 4.5 * np.sqrt(expected / len(bits)) + 1e-9)


def in_basis(circuit, basis):
    return circuit + [TO_Z[letter](qubit) for letter, qubit in zip(basis, Q, strict=False)]


def hopping(width):
    circuit = cirq.Circuit(cirq.X.on_each(Q[:width:2]))
    for layer in range(4):
        circuit.append(cirq.ISWAP(Q[k], Q[k + 1]) ** 0.4 for k in range(layer % 2, width - 1, 2))
    return circuit


@pytest.mark.parametrize("backend", [None, noiseless(), noiseless("willow_pink")])
@pytest.mark.parametrize("basis", ["ZZZZ", "YXZY"])
def test_bits_have_the_states_distribution_in_random_order(backend, basis):
    circuit = cirq.Circuit(cirq.rx(0.4 + k).on(Q[k]) for k in range(4))
    circuit += [cirq.ISWAP(Q[a], Q[b]) ** 0.3 for a, b in [(0, 1), (1, 3), (0, 3), (2, 0), (1, 2)]]
    bits = vqs.sample(circuit, shots=SHOTS, basis=basis, backend=backend, seed=1)
    expected = np.abs(in_basis(circuit, basis).final_state_vector(dtype=np.complex128)) ** 2
    assert bits.shape == (SHOTS, 4)
    assert_drawn_from(bits, expected)
    assert_drawn_from(bits[: SHOTS // 10], expected)


@pytest.mark.parametrize("backend", [None, noiseless()])
def test_an_environment_and_a_post_selected_qubit_have_no_column(backend):
    circuit = cirq.Circuit(cirq.ry(1.1).on_each(Q[:4]))
    circuit += [cirq.XX(Q[k], Q[k + 1]) ** 0.3 for k in range(3)]
    ansatz = vqs.Ansatz(circuit, environment=[Q[0]], postselect={Q[2]: 1})
    bits = vqs.sample(ansatz, shots=SHOTS, basis="YX", backend=backend, seed=2)
    state = in_basis(circuit, "ZYZX").final_state_vector(dtype=np.complex128)
    expected = (np.abs(state) ** 2).reshape(2, 2, 2, 2)[:, :, 1].sum(axis=0).ravel()
    assert_drawn_from(bits, expected / expected.sum())


def test_a_channel_is_sampled_exactly():
    circuit = cirq.Circuit(cirq.rx(1).on(Q[0]), cirq.CNOT(*Q[:2]), cirq.amplitude_damp(0.3)(Q[0]))
    density = cirq.final_density_matrix(in_basis(circuit, "YX"), dtype=np.complex128)
    assert_drawn_from(vqs.sample(circuit, shots=SHOTS, basis="yx", seed=1), density.diagonal().real)


def test_a_long_chain_is_sampled_as_a_matrix_product_state():
    circuit = hopping(60)
    assert set(vqs.sample(circuit, shots=300, seed=1).sum(axis=1)) == {30}
    circuit = circuit[:3]
    signs = 1 - 2 * vqs.sample(circuit, shots=5000, basis="XY" * 30, seed=1)
    exact = vqs.measure(circuit, {"xy": "X30 Y31"}).expectations["xy"][0]
    assert abs(exact) > 0.1
    assert np.mean(signs[:, 30] * signs[:, 31]) == pytest.approx(exact, abs=4 / 5000**0.5)
    with pytest.raises(vqs.VqsError, match="along a chain"):
        vqs.sample(circuit + cirq.Circuit(cirq.CZ(Q[0], far) for far in Q[10:40]), shots=1)


@pytest.mark.slow
def test_a_tapered_state_is_sampled_on_the_users_qubits():
    lowest = vqs.ground_state(vqs.heisenberg(4), taper=True)
    matrix = sum(
        pauli(Q[k]) * pauli(Q[k + 1]) for k in range(3) for pauli in (cirq.X, cirq.Y, cirq.Z)
    ).matrix()
    expected = np.abs(np.linalg.eigh(matrix)[1][:, 0]) ** 2
    for backend in (None, noiseless()):
        bits = vqs.sample(lowest, shots=2000, backend=backend, seed=1, postselect=True)
        assert len(bits) == 2000
        assert_drawn_from(bits, expected)


def test_a_run_is_sampled_at_its_time_and_a_circuit_at_its_values():
    turn = cirq.Circuit(cirq.rx(sympy.Symbol("a")).on(Q[0]))
    run = vqs.measure(turn, {"z": "Z0"}, values=[0, np.pi])
    assert vqs.sample(run, shots=5).all()
    assert not vqs.sample(run, shots=5, time=0).any()
    assert vqs.sample(turn, shots=5, values=[np.pi]).all()


def test_post_selection_keeps_the_raw_shots_that_have_the_charge(tmp_path):
    def draw(postselect):
        sampler = vqs.virtual_sampler("willow_pink")
        backend = vqs.Sampled(sampler, "willow_pink", shots=10)
        options = {"backend": backend, "postselect": postselect, "checkpoint": tmp_path}
        return vqs.sample(hopping(6), shots=2000, **options)

    raw = draw(postselect=False)
    kept = draw(postselect=True)
    assert 1000 < len(kept) < len(raw) == 2000
    np.testing.assert_array_equal(kept, raw[raw.sum(axis=1) == 3])


def test_the_controls_and_the_budget_hold(tmp_path):
    first, again = (vqs.sample("++", shots=50, checkpoint=tmp_path) for _ in range(2))
    np.testing.assert_array_equal(first, again)
    steps = []
    vqs.sample("++", shots=50, progress=lambda *step: steps.append(step))
    assert steps == [(1, 1)]
    cost = vqs.sample("++", shots=500, backend=noiseless(job_shots=200), dry_run=True).total
    assert (cost.jobs, cost.shots) == (3, 500)
    with pytest.raises(vqs.VqsError, match="budget"):
        vqs.sample("++", shots=500, backend=noiseless(budget=100))
    with pytest.warns(InputWarning, match="mitigation has no effect"):
        vqs.sample("++", shots=5, backend=noiseless(mitigation="readout"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shots": 0}, "shots"),
        ({"shots": 1e15}, "memory"),
        ({"basis": "XY"}, "each of the 3 qubits"),
        ({"basis": "I"}, "basis must be"),
        ({"basis": None}, "basis must be"),
        ({"time": 1}, "Result"),
        ({"postselect": True}, "nothing to check"),
        ({"postselect": {Q[0]: 0}}, "True or False"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(vqs.VqsError, match=message):
        vqs.sample("+++", **{"shots": 10, **options})
