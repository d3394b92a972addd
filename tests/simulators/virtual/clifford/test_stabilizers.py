import contextlib
import dataclasses
import itertools
import warnings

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
    random_cliffords,
    sweep_of,
    template,
)
from vqs_cirq.hardware.device import CouplerData, QubitData
from vqs_cirq.simulators.virtual import methods

SQUARE = cirq.GridQubit.square(2)
CLEAN = {name: chips.clean_chip(2, 2, name) for name in ("cz", "ecr")}
# The exponents of I, X, Z and Y.
PAULIS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 0, 0.5]])


@pytest.fixture
def always_stim(monkeypatch):
    monkeypatch.setattr(methods.Methods, "_is_quick", lambda *_: False)
    monkeypatch.setattr(methods, "_LEAST_GAIN", 0)
    monkeypatch.setattr(methods, "LONG_SECONDS", 0)


def chip(qubit, coupler, gate="cz"):
    clean = chips.clean_chip(2, 2, gate)
    return dataclasses.replace(
        clean,
        qubits=dict.fromkeys(clean.qubits, qubit),
        couplers=dict.fromkeys(clean.couplers, coupler),
        mid_circuit_measurement=True,
    )


@hypothesis.settings(max_examples=100, deadline=None, derandomize=True)
@hypothesis.given(st.tuples(*[st.integers(-16, 16)] * 3))
def test_a_gate_before_a_measurement_is_clifford_up_to_a_last_z_rotation(eighths):
    x, z, axis = np.array(eighths) / [4, 4, 8]
    gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
    circuit = cirq.Circuit(gate(SQUARE[0]), cirq.measure(SQUARE[0]))
    turned = (cirq.unitary(cirq.Z ** (k / 4)) @ cirq.unitary(gate) for k in range(2))
    turned = (*turned, cirq.unitary(cirq.Z ** (-z - axis)) @ cirq.unitary(gate))
    is_known = any(map(cirq.SingleQubitCliffordGate.from_unitary, turned))
    assert vqs.virtual_sampler(chips.clean_chip()).is_clifford(circuit) == is_known


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Pauli twirl")
@pytest.mark.parametrize("name", ["cz", "ecr", "cx"])
def test_rotations_that_cancel_leave_a_circuit_clifford(name, always_stim):
    device = chip(QubitData(0.01, 0.02, 0.1), CouplerData(0.03), name)
    native = device.native_gate
    unitary = cirq.unitary(native)
    rng = np.random.default_rng(7)
    layers = 2 * edge_layers(SQUARE)
    exponents = random_cliffords(rng, 120, len(layers) + 1, 4)
    for row, (number, layer) in itertools.product(exponents, enumerate(layers)):
        for pair, place in itertools.product(layer, range(2)):
            # A rotation that the gate turns into another of the same qubit, and that one's inverse.
            for pauli in (cirq.X, cirq.Y, cirq.Z):
                before = cirq.unitary(pauli ** rng.choice([0, 0.25, rng.uniform()]))
                factors = (before, np.eye(2))[:: 1 - 2 * place]
                moved = unitary @ np.kron(*factors) @ unitary.conj().T
                with contextlib.suppress(ValueError):
                    after = cirq.kron_factor_4x4_to_2x2s(moved)[1 + place]
                    site = SQUARE.index(pair[place])
                    row[number, site] = exponents_of(before @ unitary_of(row[number, site]))
                    undone = unitary_of(row[number + 1, site]) @ after.conj().T
                    row[number + 1, site] = exponents_of(undone)
    for row in exponents:
        # On a maximally entangled pair, with amplitudes ψ, U⊗(ψ⁻¹U†ψ)ᵀ does nothing.
        first, second = (unitary_of(gate)[:, 0] for gate in row[0, :2])
        state = (unitary @ np.kron(first, second)).reshape(2, 2)
        if abs(np.linalg.det(state)) > 0.49:
            turn = cirq.testing.random_unitary(2, random_state=int(rng.integers(10**6)))
            for site, gauge in enumerate([turn, np.linalg.solve(state, turn.conj().T @ state).T]):
                row[1, site] = exponents_of(unitary_of(row[1, site]) @ gauge)
    exponents[0, 2, 1, 0] += 0.1

    circuit = template(SQUARE, layers, native)
    sweep = sweep_of(exponents)
    sampler = vqs.virtual_sampler(device, seed=7)
    found = [sampler.is_clifford(cirq.resolve_parameters(circuit, point)) for point in sweep]
    assert found == [False, *119 * [True]]
    drawn = sampler.run_sweep(circuit, sweep, 5000).bits["m"]
    for bits, chances in zip(drawn, sampler.probabilities(circuit, sweep), strict=True):
        assert_drawn_from(bits, chances)


@hypothesis.settings(max_examples=60, deadline=None, derandomize=True)
@hypothesis.given(st.integers(0, 10**6), st.sampled_from(["cz", "ecr"]))
def test_whatever_passes_for_clifford_has_the_outcomes_of_a_stabiliser_state(seed, name):
    rng = np.random.default_rng(seed)
    device = CLEAN[name]
    circuit = template(SQUARE, edge_layers(SQUARE), device.native_gate)
    exponents = random_cliffords(rng, 20, 12)
    for row in exponents:
        row[rng.integers(12, size=2), rng.integers(3, size=2)] += rng.choice([0.25, 0.1, 1e-3])
    sampler = vqs.virtual_sampler(device, noisy=False)
    stabilizers = sampler._template(circuit).structure.whole._stabilizers
    passes, codes = stabilizers.recognise(exponents)
    hypothesis.assume(passes.any())
    drawn = stabilizers(codes, exponents[passes], 400, rng)
    expected = sampler.probabilities(circuit, sweep_of(exponents[passes]))
    for bits, chances in zip(drawn, expected, strict=True):
        occurs = histogram(bits) > 0
        np.testing.assert_allclose(chances, occurs / occurs.sum(), atol=1e-9)


def unitary_of(exponents):
    x, z, axis = exponents
    return cirq.unitary(cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis))


def exponents_of(unitary):
    gate = cirq.PhasedXZGate.from_matrix(unitary)
    return gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent


@pytest.mark.filterwarnings("ignore:.*Pauli twirl")
@pytest.mark.parametrize("name", ["cz", "ecr", "zz"])
@pytest.mark.parametrize("noisy", [True, False])
def test_pauli_noise_and_unequal_readout_are_exact_in_every_row(name, noisy, always_stim):
    device = chip(QubitData(0.01, 0.02, 0.15), CouplerData(0.03, readout_correlation=0.05), name)
    gate = cirq.ZZ**0.5 if name == "zz" else device.native_gate
    circuit = template(SQUARE, 2 * edge_layers(SQUARE), gate)
    exponents = random_cliffords(np.random.default_rng(1), 12, 20)
    exponents[3, 5, 0] = 0.3  # This row is not Clifford.
    exponents[8:] = PAULIS[np.random.default_rng(2).integers(4, size=(4, 20))]
    sampler = vqs.virtual_sampler(device, noisy=noisy, seed=1)
    expected = sampler.probabilities(circuit, sweep_of(exponents))
    results = sampler.run_sweep(circuit, sweep_of(exponents), 40_000)
    for result, chances in zip(results, expected, strict=True):
        assert_drawn_from(result.measurements["m"], chances)


def test_fixed_gates_inversions_and_measurements_in_the_middle(always_stim):
    a, b, c, _ = SQUARE
    circuit = cirq.Circuit(
        cirq.H.on_each(a, b),
        cirq.CZ(a, b),
        cirq.Y(b) ** 0.5,
        cirq.X(c),
        cirq.measure(b, c, key="early", invert_mask=(True,)),
        cirq.S(b),
        cirq.CZ(a, c),
        cirq.measure(c, b, a, key="late"),
    )
    sampler = vqs.virtual_sampler(chip(QubitData(), CouplerData(0.1)), seed=2)
    with pytest.warns(vqs.InputWarning, match="Pauli twirl"):
        bits = sampler.run(circuit, repetitions=50_000).measurements
    assert_drawn_from(np.hstack([bits["early"], bits["late"]]), sampler.probabilities(circuit)[0])


def test_a_fixed_gate_that_is_not_clifford_stays_exact(always_stim):
    circuit = cirq.Circuit(cirq.X(SQUARE[0]) ** 0.1, cirq.measure(SQUARE[0], key="m"))
    sampler = vqs.virtual_sampler(chips.clean_chip(), noisy=False, seed=3)
    chance = np.sin(0.05 * np.pi) ** 2
    bits = sampler.run(circuit, repetitions=20_000).measurements["m"]
    assert_drawn_from(bits, np.array([1 - chance, chance]))


@pytest.mark.parametrize(
    ("qubit", "coupler"),
    [
        (QubitData(over_rotation=0.1), CouplerData()),
        (QubitData(t1_ns=500, tphi_ns=900), CouplerData(0.3, theta_error=0.2, phi_error=0.4)),
        (QubitData(), CouplerData(0.3, theta_error=0.4, chi_error=0.5, zeta_error=0.4)),
        (QubitData(detuning_khz=1000), CouplerData(zz_khz=2000)),
    ],
    ids=["over-rotation", "coherent error and decay", "lopsided error", "detuning and ZZ"],
)
def test_other_noise_becomes_its_pauli_twirl(qubit, coupler, always_stim, monkeypatch):
    """The reference is the exact contraction, with only the diagonal of each channel."""
    device = chip(qubit, coupler)
    pair = SQUARE[:2]
    circuit = template(pair, [[pair]] * 2)
    exponents = random_cliffords(np.random.default_rng(4), 24, 6)
    with warnings.catch_warnings(action="ignore"):
        results = vqs.virtual_sampler(device, seed=4).run_sweep(
            circuit, sweep_of(exponents), 20_000
        )
    wiring = vqs.virtual_sampler(device)._template(circuit).structure.whole._wiring
    for row, result in zip(exponents, results, strict=True):
        assert_drawn_from(result.measurements["m"], twirled_probabilities(wiring, row))


def twirled_probabilities(wiring, exponents):
    """Cirq's density matrix of a pair, whose last decay alone is left as it is."""
    pair = cirq.LineQubit.range(2)
    circuit = cirq.Circuit()
    pending = {0: np.eye(4), 1: np.eye(4)}

    def add(transfer, wires):
        choi = wiring.algebra.choi(transfer)
        circuit.append(cirq.KrausChannel(cirq.choi_to_kraus(choi)).on(*(pair[w] for w in wires)))

    def flush(wires):
        for wire in wires:
            add(np.diag(pending[wire].diagonal()), [wire])
            pending[wire] = np.eye(4)

    for action in wiring.history[:-4]:
        link, ideal = action.link, action.ideal
        if isinstance(link, int):
            x, z, axis = exponents[link]
            ideal = wiring.algebra.gates(exponents[link])
            pulse = wiring.stretches[link] * (x - 2 * round(x / 2))
            link = wiring.algebra.gates(np.array([pulse, z, axis]))
        if ideal is None and len(action.wires) == 1:
            pending[action.wires[0]] = link @ pending[action.wires[0]]
            continue
        flush(action.wires)
        ideal = np.eye(len(link)) if ideal is None else ideal
        add(np.diag((link @ ideal.T).diagonal()) @ ideal, action.wires)
    for wire, transfer in pending.items():
        add(transfer, [wire])
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(circuit, qubit_order=pair)
    return state.final_density_matrix.diagonal().real.clip(0)


@pytest.mark.slow
def test_the_whole_of_willow_warns_once_and_only_without_a_twirl():
    device = vqs.load_device("willow_pink")
    qubits = sorted(device.qubits)
    layers = edge_layers(qubits)
    circuit = template(qubits, 3 * (layers + layers[::-1]))
    # Between two Hadamards the CZs cancel, and with them all but the X part of the Pauli gates.
    exponents = np.zeros((8, 25, len(qubits), 3))
    exponents[:, [0, -1]] = [0.5, 1, -0.5]
    phases = np.random.default_rng(5).integers(2, size=(8, len(qubits)))
    exponents[:, 1, :, 1] = phases

    ideal = vqs.virtual_sampler(device, noisy=False, seed=5)
    sampler = vqs.virtual_sampler(device, seed=5)
    twirls = PAULIS[np.random.default_rng(6).integers(4, size=exponents.shape[:3])]
    with warnings.catch_warnings(action="error"):
        assert (ideal.run_sweep(circuit, sweep_of(exponents), 9).bits["m"] == phases[:, None]).all()
        sampler.run_sweep(circuit, sweep_of(twirls), 9)
    with pytest.warns(vqs.InputWarning, match="Pauli twirl") as caught:
        bits = sampler.run_sweep(circuit, sweep_of(exponents), 500).bits["m"]
        sampler.run_sweep(circuit, sweep_of(exponents), 1)
    assert len(caught) == 1
    assert 0.02 < (bits != phases[:, None]).mean() < 0.2

    exponents[0, 0, 0, 0] = 0.3
    with pytest.raises(vqs.VqsError, match="entangled at once"):
        sampler.run_sweep(circuit, sweep_of(exponents), 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cz", "ecr"])
def test_a_compiled_graph_state_beyond_every_exact_way(name):
    device = chips.clean_chip(7, 7, name)
    qubits = sorted(device.qubits)
    layers = [cirq.Moment(cirq.CZ(*pair) for pair in layer) for layer in edge_layers(qubits)]
    rng = np.random.default_rng(8)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), layers)
    for _ in range(3):
        turns = cirq.Moment(cirq.X(qubit) ** (rng.integers(4) / 2) for qubit in qubits)
        circuit += cirq.Circuit(turns, layers)
    stabilisers = {
        str(qubit): cirq.PauliString(cirq.Z(qubit)).after(circuit.all_operations())
        for qubit in qubits[::24]
    }
    sampler = vqs.virtual_sampler(device, noisy=False, seed=8)
    backend = vqs.Sampled(sampler, device, shots=2000, mitigation="twirling")
    found = vqs.measure(circuit, stabilisers, backend=backend).expectations
    np.testing.assert_allclose(list(found.values()), 1)
