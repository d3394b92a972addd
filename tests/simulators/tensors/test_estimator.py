import dataclasses
import functools
import itertools
import pickle

import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from vqs_cirq.algorithms.compression import evolving, report
from vqs_cirq.model.state import as_state
from vqs_cirq.simulators.tensors.estimator import ChainNetwork, MpsEstimator
from vqs_cirq.simulators.tensors.mps import Truncation

# It holds no state vector of more than three qubits.
CRAMPED = vqs.Exact(memory_limit=1000)
OBSERVABLES = {
    "z": "Z5",
    "string": "X0 Z1 Z2 Z3 Z4 Z5 Z6 Z7 Z8 Z9 Z10 Y11",
    "sum": "2 + Z0 Z1 + Z0 Z7 - 0.5 Z0 X1 Y2 + 1j Z0 X1",
}


def random_bricks(qubits, layers):
    random = np.random.RandomState(0)
    return cirq.Circuit(
        cirq.MatrixGate(cirq.testing.random_unitary(4, random_state=random))(*qubits[k : k + 2])
        for layer in range(layers)
        for k in range(layer % 2, len(qubits) - 1, 2)
    )


def by_cirq(circuit, observables=OBSERVABLES):
    qubits = sorted(circuit.all_qubits())
    vector = circuit.final_state_vector(dtype=complex)
    state = as_state(circuit)
    sums = map(state.pauli_sum, state.wired(observables).values())
    return [np.vdot(vector, operator.sparse_matrix(qubits) @ vector) for operator in sums]


def last_row(curves):
    return np.array([curve[-1] for curve in curves.values()])


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_chain_too_deep_for_its_cones_agrees_with_cirq(is_shuffled):
    qubits = cirq.LineQubit.range(12)
    if is_shuffled:
        qubits = [qubits[k] for k in np.random.default_rng(0).permutation(12)]
    circuit = random_bricks(qubits, layers=8)
    result = vqs.measure(circuit, OBSERVABLES, backend=CRAMPED)
    assert last_row(result.expectations) == pytest.approx(by_cirq(circuit), abs=1e-7)
    assert last_row(result.expectation_errors).max() < 1e-5


def test_parameters_an_environment_and_idle_qubits_are_followed():
    qubits = cirq.LineQubit.range(14)
    circuit = random_bricks(qubits[1:], layers=4) + cirq.rx(sympy.Symbol("a")).on_each(qubits)
    ansatz = vqs.Ansatz(circuit, environment=qubits[12:])
    result = vqs.measure(ansatz, OBSERVABLES, values=[[0.2], [1.1]], backend=CRAMPED)
    true = by_cirq(cirq.resolve_parameters(circuit, {"a": 1.1}))
    assert last_row(result.expectations) == pytest.approx(true, abs=1e-7)


def test_a_hard_truncation_shows_in_the_errors_and_a_warning():
    qubits = cirq.LineQubit.range(12)
    circuit = random_bricks(qubits, layers=6)
    network = ChainNetwork(tuple(qubits), Truncation(bond=12, cutoff=0))
    state = dataclasses.replace(as_state(circuit), network=network)
    with pytest.warns(vqs.AnsatzWarning, match="bond dimension 12"):
        result = vqs.measure(state, OBSERVABLES, backend=CRAMPED)
    misses = abs(last_row(result.expectations) - by_cirq(circuit))
    assert misses.max() > 1e-4
    assert (misses < last_row(result.expectation_errors)).all()
    # Where the state vector is quick, the network is not asked.
    assert last_row(vqs.measure(state, OBSERVABLES).expectations) == pytest.approx(by_cirq(circuit))


@pytest.mark.parametrize(
    "circuit",
    [
        random_bricks(cirq.LineQubit.range(12), 4)
        + cirq.Circuit(
            cirq.CZ(*pair) for pair in itertools.combinations(cirq.LineQubit.range(9), 2)
        ),
        random_bricks(cirq.LineQubit.range(18), 30),
    ],
    ids=["no chain", "too entangled"],
)
def test_what_no_chain_holds_is_refused(circuit):
    with pytest.raises(vqs.VqsError, match="larger than memory"):
        vqs.measure(circuit, OBSERVABLES, backend=CRAMPED)
    state = as_state(circuit)
    with pytest.raises(vqs.VqsError, match="No matrix product state"):
        MpsEstimator(max_bond=64).estimate(state, state.wired(OBSERVABLES))


def test_a_deep_walk_of_one_particle_on_fifty_sites_has_its_closed_form():
    qubits = cirq.LineQubit.range(50)
    hop = cirq.FSimGate(0.6, 0)
    circuit = cirq.Circuit(cirq.X(qubits[25]))
    amplitudes = np.eye(50, dtype=complex)[25]
    for layer in range(30):
        for k in range(layer % 2, 49, 2):
            circuit.append(hop(*qubits[k : k + 2]))
            amplitudes[k : k + 2] = cirq.unitary(hop)[1:3, 1:3] @ amplitudes[k : k + 2]
    observables = {"left": " ".join(f"Z{k}" for k in range(25)), "hop": "X12 X38"}
    result = vqs.measure(circuit, observables)
    left = 1 - 2 * np.sum(abs(amplitudes[:25]) ** 2)
    hopping = 2 * (amplitudes[12].conj() * amplitudes[38]).real
    assert last_row(result.expectations) == pytest.approx([left, hopping], abs=1e-6)
    pair = amplitudes[[31, 20]]
    matrix = result.reduced_state([20, 31])
    assert matrix[1:3, 1:3] == pytest.approx(np.outer(pair, pair.conj()), abs=1e-6)


def quench(**controls):
    closing_bond = cirq.X(cirq.LineQubit(0)) * cirq.X(cirq.LineQubit(11))
    dynamics = vqs.RealTime(vqs.heisenberg(12) + closing_bond)
    settings = {"duration": 0.1, "dt": 0.05, "depth": 7, "effort": 0.02, "tolerance": 1e-3}
    return vqs.evolve_compressed("10" * 6, dynamics, **settings, **controls)


@pytest.mark.filterwarnings("ignore:The fidelity falls")
def test_a_compressed_result_serves_new_observables_however_it_was_come_by(tmp_path, monkeypatch):
    release = functools.partial(report.release_old_tensors, most_bytes=0)
    monkeypatch.setattr(evolving, "release_old_tensors", release)
    result = quench(checkpoint=tmp_path / "run")
    assert [state.network.mps is None for state in result.states] == [False, True, False]
    assert result.states[0].network.order != result.states[0].qubits
    result.save(tmp_path / "saved")
    true = np.array([by_cirq(circuit) for circuit in result.circuits])
    for version in (
        result,
        pickle.loads(pickle.dumps(result)),
        quench(checkpoint=tmp_path / "run"),
        vqs.load_result(tmp_path / "saved"),
        vqs.measure(result, {"x": "X0"}),
    ):
        curves = vqs.measure(version, OBSERVABLES, backend=CRAMPED).expectations
        assert pytest.approx(true, abs=1e-6) == np.array(list(curves.values())).T
