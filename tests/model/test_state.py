"""Every verb takes every kind of state, on the user's own qubits."""

import functools

import cirq
import numpy as np
import pytest
import qiskit
import scipy.linalg
import sympy

import vqs_cirq as vqs
from tests.references import SAMPLES

QUBITS = cirq.LineQubit.range(3)
# It conserves a parity, so that tapering removes a qubit.
H = "X0 X1 + 0.6 X1 X2 + 0.8 Z0 + 0.3 Z1 - 0.5 Z2"
OBSERVABLES = {"z": "Z2", "xx": "X0 X1", "xy": "X1 Y2"}
TIMES = {"duration": 0.3, "dt": 0.3}


def matrix(text):
    return vqs.RealTime(text).hamiltonian.pauli_sum().matrix(QUBITS)


def pure(vector):
    return np.outer(vector, vector.conj())


def evolved(rho, time):
    unitary = scipy.linalg.expm(-1j * time * matrix(H))
    return unitary @ rho @ unitary.conj().T


def means(rho):
    return [np.trace(matrix(text) @ rho).real for text in OBSERVABLES.values()]


def last_row(result):
    return [result.expectations[name][-1] for name in OBSERVABLES]


def cirq_circuit():
    a, b, c = QUBITS
    return cirq.Circuit(cirq.ry(0.7)(a), cirq.CNOT(a, b), cirq.rx(0.4)(c), cirq.XX(b, c) ** 0.2)


def qiskit_circuit():
    circuit = qiskit.QuantumCircuit(3)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    circuit.rx(0.4, 2)
    circuit.rxx(0.2 * np.pi, 1, 2)
    return circuit


GIVEN = pure(cirq_circuit().final_state_vector(dtype=complex))
BITS = pure(np.eye(8)[0b011])
GROUND = pure(np.linalg.eigh(matrix(H))[1][:, 0])
THERMAL = scipy.linalg.expm(-matrix(H) / 4) / np.trace(scipy.linalg.expm(-matrix(H) / 4))
GROWN = functools.partial(vqs.evolve_adaptive, "011", vqs.RealTime(H), threshold=1e-6, **TIMES)
# How each kind is made, and its density matrix by dense algebra.
KINDS = {
    "cirq": (cirq_circuit, GIVEN),
    "qiskit": (qiskit_circuit, GIVEN),
    "bits": (lambda: "011", BITS),
    "ansatz": (lambda: vqs.Ansatz(cirq_circuit()), GIVEN),
    "result": (GROWN, evolved(BITS, 0.3)),
    "tapered result": (lambda: GROWN(taper=True), evolved(BITS, 0.3)),
    "compressed result": (
        lambda: vqs.evolve_compressed("011", vqs.RealTime(H), depth=9, **TIMES),
        evolved(BITS, 0.3),
    ),
    "minimum": (lambda: vqs.ground_state(H, tolerance=1e-6), GROUND),
    "tapered minimum": (lambda: vqs.ground_state(H, tolerance=1e-6, taper=True), GROUND),
    "tapered circuit": (lambda: state_of("tapered minimum").circuit, GROUND),
    "compression": (lambda: vqs.compress(cirq_circuit(), depth=6), GIVEN),
    "state": (lambda: state_of("tapered result").to_state(), evolved(BITS, 0.3)),
    "measured": (lambda: vqs.measure(["000", state_of("tapered minimum")], OBSERVABLES), GROUND),
    "gibbs": (lambda: vqs.gibbs_state(H, 4, threshold=1e-6, steps=2), THERMAL),
}
PURE_KINDS = [kind for kind in KINDS if kind != "gibbs"]
CLOSE = {"abs": 0.01}


@functools.cache
def state_of(kind):
    return KINDS[kind][0]()


@pytest.mark.parametrize("kind", KINDS)
def test_measure_takes_it(kind):
    result = vqs.measure(state_of(kind), OBSERVABLES)
    assert last_row(result) == pytest.approx(means(KINDS[kind][1]), **CLOSE)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sampler_measures_it(kind):
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=30_000, mitigation=(), seed=1)
    result = vqs.measure(state_of(kind), OBSERVABLES, backend=backend)
    for name, true in zip(OBSERVABLES, means(KINDS[kind][1]), strict=True):
        error = result.expectation_errors[name][-1]
        assert abs(result.expectations[name][-1] - true) < 4 * error + 0.01


def test_a_list_of_all_kinds_has_a_row_for_each():
    result = vqs.measure([state_of(kind) for kind in KINDS], OBSERVABLES)
    assert result.times.tolist() == list(range(len(KINDS)))
    for row, (_, rho) in enumerate(KINDS.values()):
        found = [result.expectations[name][row] for name in OBSERVABLES]
        assert found == pytest.approx(means(rho), **CLOSE)
        assert result.reduced_state(None, row) == pytest.approx(rho, **CLOSE)


@pytest.mark.parametrize("kind", KINDS)
def test_an_evolution_starts_from_it(kind):
    options = {"observables": OBSERVABLES, "threshold": 1e-5, **TIMES}
    result = vqs.evolve_adaptive(state_of(kind), vqs.RealTime(H), **options)
    assert last_row(result) == pytest.approx(means(evolved(KINDS[kind][1], 0.3)), **CLOSE)


@pytest.mark.parametrize("kind", PURE_KINDS)
def test_it_is_compressed_and_evolved_compressed(kind):
    rho = KINDS[kind][1]
    compressed = vqs.compress(state_of(kind), depth=9)
    assert last_row(vqs.measure(compressed, OBSERVABLES)) == pytest.approx(means(rho), **CLOSE)
    options = {"observables": OBSERVABLES, "depth": 9, **TIMES}
    result = vqs.evolve_compressed(state_of(kind), vqs.RealTime(H), **options)
    assert last_row(result) == pytest.approx(means(evolved(rho, 0.3)), **CLOSE)


@pytest.mark.parametrize("kind", ["qiskit", "tapered result", "minimum", "compression", "gibbs"])
def test_a_correlation_starts_from_it(kind):
    result = vqs.correlation(
        state_of(kind), vqs.RealTime(H), "X0", observables={"x": "X1"}, **TIMES
    )
    true = np.trace(matrix("X1") @ evolved(matrix("X0") @ KINDS[kind][1], 0.3))
    assert result.expectations["x"][-1] == pytest.approx(true, **CLOSE)


@pytest.mark.parametrize("kind", ["tapered result", "tapered minimum", "compression", "gibbs"])
def test_an_ansatz_is_prepared_in_it(kind):
    ansatz = vqs.hamiltonian_ansatz(H, 1, prepare=state_of(kind))
    result = vqs.measure(ansatz, OBSERVABLES, values=np.zeros(len(ansatz.parameters)))
    assert last_row(result) == pytest.approx(means(KINDS[kind][1]), **CLOSE)


def test_the_other_verbs_take_it():
    tapered, lowest = state_of("tapered result"), state_of("tapered minimum")
    spectrum = vqs.subspace_spectrum([lowest, tapered], H)
    assert spectrum.energies[0] == pytest.approx(np.linalg.eigvalsh(matrix(H))[0], abs=1e-5)
    overlap = np.trace(GROUND @ KINDS["result"][1]).real
    assert tapered.overlap(lowest) == pytest.approx(overlap, **CLOSE)
    still = vqs.Lindblad(0, ["0.001 Z0"])
    options = {"observables": OBSERVABLES, "trajectories": 1, "seed": 1, **TIMES}
    jumping = vqs.evolve_trajectories(lowest, still, **options)
    assert last_row(jumping) == pytest.approx(means(GROUND), **CLOSE)


@pytest.mark.parametrize("taper", [False, True])
def test_evolve_goes_on_with_the_ansatz_of_a_result(taper):
    first = GROWN(taper=taper, duration=1.5, threshold=1e-8)
    second = vqs.evolve(first, vqs.RealTime(H), observables=OBSERVABLES, **TIMES)
    assert second.parameters[0].tolist() == first.parameters[-1].tolist()
    assert last_row(second) == pytest.approx(means(evolved(BITS, 1.8)), **CLOSE)


@pytest.mark.parametrize("kind", KINDS)
def test_its_plan_has_native_circuits(kind):
    device = vqs.load_device("willow_pink")
    plan = vqs.compile(state_of(kind), device=device, observables=OBSERVABLES)
    circuits = plan.circuits([])
    assert len(circuits) == plan.cost.circuits > 0
    for circuit in circuits:
        device.validate_circuit(circuit)


def test_its_plan_is_what_measure_runs_also_once_saved(tmp_path):
    ghz = cirq.Circuit(cirq.H(QUBITS[0]), cirq.CNOT(*QUBITS[:2]), cirq.CNOT(*QUBITS[1:]))
    backend = vqs.Sampled(cirq.Simulator(seed=1), "willow_pink", shots=100, mitigation=())
    vqs.measure(ghz, OBSERVABLES, backend=backend, circuits=tmp_path / "circuits.json")
    vqs.compile(ghz, device="willow_pink", observables=OBSERVABLES).save(tmp_path / "plan.json")
    (measured,) = cirq.read_json(tmp_path / "circuits.json")
    for path in (tmp_path / "plan.json", SAMPLES / "plan-3.json"):
        plan = vqs.load_plan(path)
        assert plan.cost.most_two_qubit_gates == 2 and len(plan.circuits()) == len(measured)
    assert vqs.load_plan(tmp_path / "plan.json").circuits() == measured
    # The sample is that of a hop with a delay after it.
    assert plan.natives[0].charges == (((0, 1), 1, 0),)
    assert plan.natives[0].shape.waits == ((2, 100),)


def test_the_default_plan_reads_every_bit():
    (circuit,) = vqs.compile("011").circuits([])
    bits = np.hstack(list(cirq.Simulator().run(circuit).measurements.values()))
    assert sorted(bits[0]) == [0, 1, 1]


TURNS = cirq.Circuit(cirq.ry(sympy.Symbol("a"))(QUBITS[0]), cirq.ry(sympy.Symbol("b"))(QUBITS[1]))
ROWS = np.array([[0, 0.2], [0.5, 0.2], [1, 0.2]])


@pytest.mark.parametrize(
    "values",
    [
        ROWS,
        ROWS.tolist(),
        [{"b": b, "a": a} for a, b in ROWS],
        {"a": ROWS[:, 0], "b": 0.2},
        cirq.Linspace("a", 0, 1, 3) * cirq.Points("b", [0.2]),
    ],
)
def test_rows_of_values_in_each_form(values):
    result = vqs.measure(TURNS, {"zx": "Z0 X1"}, values=values)
    assert result.parameters.tolist() == ROWS.tolist()
    assert result.expectations["zx"] == pytest.approx(np.cos(ROWS[:, 0]) * np.sin(0.2))


def test_a_bit_string_does_not_move_to_the_qubits_that_are_asked_for():
    assert vqs.measure("011", {"zz": "Z1 Z2"}).expectations["zz"] == [1]
    with pytest.raises(vqs.VqsError, match="lacks"):
        vqs.measure("01", {"zz": "Z1 Z2"})


@pytest.mark.parametrize(
    ("state", "keywords", "words"),
    [
        (TURNS, {}, "free parameters"),
        (TURNS, {"values": [[1, 2, 3]]}, "2 parameters"),
        (TURNS, {"values": []}, "empty"),
        ([TURNS, TURNS], {"values": [[1, 2]]}, "Give each a row"),
        ([], {}, "empty"),
        ("01", {"times": [0]}, "times"),
        (cirq.Circuit(), {}, "no qubits"),
        (3.5, {}, "bit string"),
    ],
)
def test_a_slip_is_named(state, keywords, words):
    with pytest.raises(vqs.VqsError, match=words):
        vqs.measure(state, {"z": "Z0"}, **keywords)
