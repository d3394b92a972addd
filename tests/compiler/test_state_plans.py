"""The plans of states: their charges, barriers and delays, Clifford gates, layout and bits."""

import dataclasses
import itertools

import cirq
import networkx as nx
import numpy as np
import pytest
import qiskit
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from benchmarks import chips
from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.hardware.device import CouplerData, QubitData
from vqs_cirq.scheduler.estimation.ideal import ideal_readings
from vqs_cirq.scheduler.mitigation.coherent.decoupling import Decoupling
from vqs_cirq.scheduler.mitigation.variants import Variant
from vqs_cirq.support.errors import InputWarning
from vqs_cirq.symbolic.gates.program import program_of

Q = cirq.LineQubit.range(60)


def all_z(width):
    return {f"z{k}": f"Z{k}" for k in range(width)}


def hopping(width, layers, gate=cirq.ISWAP**0.3):
    circuit = cirq.Circuit(cirq.X.on_each(Q[:width:2]))
    for layer in range(layers):
        circuit.append(gate(Q[k], Q[k + 1]) for k in range(layer % 2, width - 1, 2))
    return circuit


def probabilities(circuit, bits):
    """The chance of each outcome of a native circuit, with the user's first qubit highest."""
    measured = [bit.device_qubit for bit in sorted(bits, key=lambda bit: bit.qubit)]
    order = measured + sorted(circuit.all_qubits() - set(measured))
    state = circuit[:-1].final_state_vector(qubit_order=order, dtype=np.complex128)
    return (np.abs(state) ** 2).reshape(2 ** len(measured), -1).sum(axis=1)


def story(circuit, qubit):
    """What happens to one qubit: its gates, with the nanoseconds of each stretch of waits."""
    events = []
    for operation in circuit[:-1].all_operations():
        if qubit not in operation.qubits:
            continue
        if isinstance(operation.gate, cirq.WaitGate):
            earlier = events.pop() if events and not isinstance(events[-1], str) else 0
            events.append(earlier + operation.gate.duration.total_nanos())
        elif cirq.trace_distance_bound(operation) > 1e-9:
            events.append("pair" if len(operation.qubits) == 2 else "turn")
    return events


def is_clifford(operation):
    matrix = cirq.unitary(operation)
    return len(matrix) > 2 or cirq.SingleQubitCliffordGate.from_unitary(matrix) is not None


# Charges


@pytest.mark.parametrize(
    "gate", [cirq.ISWAP**0.3, cirq.SWAP**0.3, cirq.FSimGate(0.2, 2.5), cirq.givens(0.7)]
)
@pytest.mark.parametrize("is_native", [False, True])
def test_the_free_angles_keep_the_number_at_every_value(gate, is_native):
    circuit = hopping(6, layers=3, gate=gate)
    if is_native:
        (circuit,) = vqs.compile(circuit).circuits()
        circuit = circuit[:-1]
    plan = vqs.compile(circuit, observables={"z": "Z2"})
    assert plan.natives[0].charges == (BitCharge(tuple(range(6)), 3),)
    assert len(plan.values) >= 8
    for values in np.random.default_rng(1).uniform(-3, 3, (2, len(plan.values))):
        chances = probabilities(plan.circuits(values)[0], plan.bits[0])
        assert chances[np.bitwise_count(np.arange(64)) == 3].sum() == pytest.approx(1)


def test_a_cheap_light_cone_is_not_widened_unasked():
    circuit = hopping(50, layers=2)
    near = vqs.compile(circuit, device="willow_pink", observables={"z": "Z25"})
    assert near.cost.qubits == 4
    assert not near.natives[0].charges
    spread = {"z": "Z5 + Z20 Z30 + Z40", "x": "X0"}
    wide = vqs.compile(circuit, device="willow_pink", observables=spread)
    assert [len(native.shape.measured) for native in wide.natives] == [50, 1]
    assert wide.natives[0].charges == (BitCharge(tuple(range(50)), 25),)


@pytest.mark.slow
@pytest.mark.parametrize(("conserve", "modulus"), [("number", 0), ("parity", 2)])
def test_a_compressed_circuit_has_its_charge(conserve, modulus):
    run = vqs.evolve_compressed(
        "10101010",
        vqs.RealTime(vqs.heisenberg(8)),
        duration=0.4,
        dt=0.2,
        depth=7,
        conserve=conserve,
    )
    for time in run.times[1:]:
        plan = vqs.compile(run.to_state(time), observables={"z": "Z3"})
        (charge,) = plan.natives[0].charges
        assert len(charge.columns) == 8
        assert charge.modulus in (0, modulus)
        assert plan.layers <= 7


@pytest.mark.slow
def test_post_selection_discards_shots_beyond_the_width_that_can_be_listed():
    circuit = hopping(20, layers=2, gate=cirq.ISWAP ** sympy.Symbol("t"))
    observables = {"z": "Z9", "parity": " ".join(f"Z{k}" for k in range(20))}
    sampler = vqs.virtual_sampler("willow_pink", seed=1)
    backend = vqs.Sampled(
        sampler, "willow_pink", shots=2000, seed=1, mitigation=("symmetry", "readout")
    )
    result = vqs.measure(circuit, observables, values=[0.3], backend=backend)
    exact = vqs.measure(circuit, observables, values=[0.3])
    assert 0.4 < result.metadata["backend"]["share_kept"] < 0.95
    assert result.expectations["parity"] == pytest.approx(1)
    error = result.expectations["z"] - exact.expectations["z"]
    assert abs(error) < 4 * result.expectation_errors["z"]


# Barriers and delays


def mirror_in_qiskit():
    half = qiskit.QuantumCircuit(3)
    half.h(0)
    half.cx(0, 1)
    half.ry(0.3, 1)
    half.cz(1, 2)
    whole = half.copy()
    whole.barrier()
    return whole.compose(half.inverse())


def mirror_in_cirq(middle):
    half = cirq.Circuit(cirq.H(Q[0]), cirq.CNOT(*Q[:2]), cirq.ry(0.3)(Q[1]), cirq.CZ(*Q[1:3]))
    return half + cirq.Circuit(middle) + cirq.inverse(half)


@pytest.mark.parametrize(
    "circuit",
    [
        mirror_in_qiskit(),
        mirror_in_cirq(cirq.wait(*Q[:3], nanos=0)),
        mirror_in_cirq(cirq.IdentityGate(3).on(*Q[:3])),
        mirror_in_cirq(cirq.I(qubit).with_tags("no_compile") for qubit in Q[:3]),
        mirror_in_cirq(cirq.CircuitOperation(cirq.FrozenCircuit(cirq.wait(*Q[:3])))),
    ],
)
def test_both_halves_of_a_mirror_circuit_run(circuit):
    plan = vqs.compile(circuit, device="willow_pink", observables={"z": "Z0"})
    assert plan.cost.two_qubit_gates == 4
    assert probabilities(plan.circuits()[0], plan.bits[0])[0] == pytest.approx(1)
    assert vqs.measure(circuit, {"z": "Z0"}).expectations["z"] == pytest.approx(1)


def test_with_no_barrier_the_halves_cancel():
    assert vqs.compile(mirror_in_cirq([])).cost.two_qubit_gates < 4


@pytest.mark.parametrize("dumps", [qiskit.qasm2.dumps, qiskit.qasm3.dumps])
def test_a_file_keeps_its_barrier(tmp_path, dumps):
    (tmp_path / "mirror.qasm").write_text(dumps(mirror_in_qiskit()))
    assert vqs.compile(vqs.load_circuit(tmp_path / "mirror.qasm")).cost.two_qubit_gates == 4


def test_delays_side_by_side_each_last_their_time(tmp_path):
    (tmp_path / "echo.qasm").write_text(
        """OPENQASM 3; include "stdgates.inc"; qubit[3] q;
        gate echo a { delay[0.5us] a; x a; delay[2 * 200ns + 100ns] a; }
        h q; echo q[0]; delay[1us] q[1]; delay[300ns] q[2]; h q;"""
    )
    plan = vqs.compile(vqs.load_circuit(tmp_path / "echo.qasm"))
    plan.save(tmp_path / "plan.json")
    for version in (plan, vqs.load_plan(tmp_path / "plan.json")):
        (circuit,) = version.circuits()
        assert story(circuit, Q[0]) == ["turn", 500, "turn", 500, "turn"]
        assert story(circuit, Q[1]) == ["turn", 1000, "turn"]
        assert story(circuit, Q[2]) == [700, "turn", 300, "turn"]
        assert version.bits == plan.bits


def test_an_echo_stays_in_the_middle_beside_other_gates():
    wait = cirq.wait(Q[0], nanos=400)
    circuit = cirq.Circuit(cirq.H.on_each(Q[:3]), wait, cirq.X(Q[0]), wait, cirq.H(Q[0]))
    circuit.append(cirq.SWAP(Q[1], Q[2]) ** 0.3)
    shape = vqs.compile(circuit).natives[0].shape
    lengths = [dict(shape.waits).get(layer, 57) for layer in range(len(shape.layers))]
    start, middle, end = shape.times[0]
    assert sum(lengths[start:middle]) == sum(lengths[middle:end]) == 400


@given(st.integers(0, 10**6), st.sampled_from(["willow_pink", "weber"]))
@settings(max_examples=12, derandomize=True, deadline=None)
def test_any_circuit_with_waits_is_routed_and_read_rightly(seed, device):
    generator = np.random.default_rng(seed)
    circuit = cirq.Circuit(cirq.ry(0.4).on_each(Q[:5]))
    for kind in generator.integers(6, size=14):
        a, b, c = (Q[k] for k in generator.permutation(5)[:3])
        choices = [cirq.CNOT(a, b), cirq.ISWAP(a, b) ** 0.3, cirq.rx(1)(a), cirq.H(a)]
        circuit.append([*choices, cirq.wait(a, b, c), cirq.wait(a, nanos=130)][kind])
    plan = vqs.compile(circuit, device=device)
    (native,) = plan.natives
    (compiled,) = plan.circuits()
    vqs.load_device(device).validate_circuit(compiled)
    expected = np.abs(circuit.final_state_vector(dtype=np.complex128)) ** 2
    np.testing.assert_allclose(probabilities(compiled, plan.bits[0]), expected, atol=1e-8)

    gates = plan.binder(plan.angles(np.array(plan.values))[0])[:, None, native.slots]
    means = vqs.measure(circuit, all_z(5)).expectations
    answers = sorted(ideal_readings(native, gates)[0])
    np.testing.assert_allclose(answers, sorted(np.ravel(list(means.values()))), atol=1e-8)

    (echoed,) = Decoupling().variants(Variant.plain(native.shape))
    active = np.ones(len(echoed.shape.sites), bool)
    exponents = echoed.shape.exponents(active, echoed.gates(gates))[0].tolist()
    with_echoes = echoed.shape.circuit(active, exponents)
    np.testing.assert_allclose(probabilities(with_echoes, plan.bits[0]), expected, atol=1e-8)


def test_decoupling_puts_its_echo_halfway_through_a_delay():
    circuit = cirq.Circuit(cirq.H(Q[0]), cirq.wait(Q[0], nanos=800), cirq.H(Q[0]))
    (echoed,) = Decoupling().variants(Variant.plain(vqs.compile(circuit).natives[0].shape))
    assert echoed.shape.waits == ((0, 400), (1, 400))
    assert echoed.shape.times[0] == [0, 1, 2]


def test_a_swept_delay_shows_the_qubits_lifetime():
    device = vqs.load_device("willow_pink")
    qubit = cirq.GridQubit(4, 5)
    lifetime = device.qubits[qubit].t1_ns
    circuit = cirq.Circuit(cirq.X(qubit), cirq.wait(qubit, nanos=sympy.Symbol("t")))
    sampler = vqs.virtual_sampler(device, seed=1)
    backend = vqs.Sampled(sampler, device, shots=20_000, seed=1, mitigation="readout")
    delays = np.array([0, 0.1, 0.4]) * lifetime
    result = vqs.measure(circuit, {"z": cirq.Z(qubit)}, values=delays, backend=backend)
    expected = 1 - 2 * np.exp(-delays / lifetime)
    np.testing.assert_allclose(result.expectations["z"], expected, atol=4 / 20_000**0.5)
    with pytest.raises(vqs.VqsError, match="delay depends on a parameter"):
        vqs.compile(circuit)


def hahn_echo(unit):
    circuit = qiskit.QuantumCircuit(1)
    circuit.h(0)
    circuit.delay(160, 0, unit=unit)
    circuit.x(0)
    circuit.delay(160, 0, unit=unit)
    circuit.h(0)
    return circuit


def test_an_echo_goes_out_in_an_offline_file(tmp_path):
    backend = vqs.Sampled(vqs.offline_sampler(tmp_path), shots=10)
    with pytest.raises(vqs.JobsPending):
        vqs.sample(hahn_echo("ns"), shots=10, backend=backend)
    (path,) = tmp_path.glob("*.qasm")
    names = [line.split()[0].split("(")[0] for line in path.read_text().splitlines()[4:-1]]
    wait = ["barrier", "delay[160ns]", "barrier"]
    assert names == ["u3", *wait, "u3", *wait, "u3"]
    with pytest.raises(vqs.VqsError, match="units of time"):
        vqs.sample(hahn_echo("dt"), shots=10, backend=backend)


def test_an_echo_in_ticks_reaches_a_qiskit_backend(monkeypatch):
    from qiskit.providers.fake_provider import GenericBackendV2

    chip = GenericBackendV2(2, seed=1, noise_info=False)
    sent = []
    run = chip.run
    monkeypatch.setattr(
        chip, "run", lambda part, **options: run(sent.extend(part) or part, **options)
    )
    backend = vqs.Sampled(vqs.qiskit_sampler(chip), shots=10)
    assert not vqs.sample(hahn_echo("dt"), shots=10, backend=backend).any()
    (circuit,) = sent
    assert [step.operation.duration for step in circuit.data if step.name == "delay"] == [160, 160]
    assert circuit.count_ops()["barrier"] == 4


def test_an_equation_drops_barriers_with_a_warning_and_keeps_its_gates():
    from qiskit.circuit.library import real_amplitudes

    plain, fenced = (
        real_amplitudes(4, "linear", 2, insert_barriers=flag) for flag in (False, True)
    )
    programs = [program_of(vqs.Ansatz(circuit, prepare="0110")) for circuit in (plain, fenced)]
    assert programs[0].fingerprint == programs[1].fingerprint
    with pytest.warns(InputWarning, match="barriers and delays are left out"):
        vqs.compile(fenced, vqs.RealTime("Z0"))


def test_a_checkpoint_tells_delays_apart(tmp_path):
    vqs.measure(hahn_echo("ns"), {"z": "Z0"}, checkpoint=tmp_path)
    with pytest.raises(vqs.VqsError, match="barriers and delays"):
        vqs.measure(hahn_echo("us"), {"z": "Z0"}, checkpoint=tmp_path)


# Clifford gates


@given(st.integers(0, 10**6))
@settings(max_examples=10, derandomize=True, deadline=None)
def test_a_clifford_circuit_stays_so_gate_by_gate_and_is_no_dearer(seed):
    domain = {cirq.CZ: 2, cirq.CNOT: 2, cirq.H: 1, cirq.S: 1, cirq.X**0.5: 1}
    circuit = cirq.testing.random_circuit(Q[:5], 12, 0.9, domain, random_state=seed)
    circuit.append(cirq.I.on_each(Q[:5]))
    written = sum(len(operation.qubits) == 2 for operation in circuit.all_operations())
    assert vqs.compile(circuit).cost.most_two_qubit_gates <= written
    plan = vqs.compile(circuit, device="willow_pink")
    (compiled,) = plan.circuits()
    assert all(map(is_clifford, compiled[:-1].all_operations()))
    expected = np.abs(circuit.final_state_vector(dtype=np.complex128)) ** 2
    np.testing.assert_allclose(probabilities(compiled, plan.bits[0]), expected, atol=1e-8)


@pytest.mark.slow
def test_a_graph_state_on_the_whole_chip_keeps_its_twenty_layers():
    device = vqs.load_device("willow_pink")
    qubits = sorted(device.qubits)
    colours = {}
    for a, b in device.couplers:
        colour = (a.row == b.row, (a.col if a.row == b.row else a.row) % 2)
        colours.setdefault(colour, []).append(cirq.CZ(a, b))
    layers = [cirq.Moment(gates) for gates in colours.values()]
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    circuit += cirq.Circuit(*layers, cirq.Moment(cirq.wait(*qubits))) * 5
    graph = nx.Graph(list(device.couplers))
    stabilisers = {
        str(qubit): cirq.X(qubit) * cirq.PauliString(dict.fromkeys(graph[qubit], "Z"))
        for qubit in qubits
    }
    plan = vqs.compile(circuit, device=device, observables=stabilisers)
    assert plan.layout == {qubit: qubit for qubit in qubits}
    assert (plan.cost.circuits, plan.cost.qubits, plan.layers) == (2, 105, 20)
    assert plan.cost.most_two_qubit_gates == 5 * len(device.couplers)
    for native, compiled in zip(plan.natives, plan.circuits(), strict=True):
        assert len(set(filter(None, native.shape.layers))) == 4
        assert np.count_nonzero(native.slots) <= 2 * 105
        assert all(map(is_clifford, compiled[:-1].all_operations()))


# The layout and the bits


def test_all_circuits_of_a_call_share_the_layout_that_the_result_reports(tmp_path):
    def entangled(pairs):
        circuit = cirq.Circuit(cirq.ry(0.3 + k).on(Q[k]) for k in range(4))
        return circuit + cirq.Circuit(cirq.XX(Q[a], Q[b]) ** 0.2 for a, b in pairs)

    states = [entangled([]), entangled([(0, 3)]), entangled([(0, 1), (1, 2), (2, 3)])]
    observables = {"z": "Z0 Z3", "x": "X0 X1", "y": "Y2"}
    backend = vqs.Sampled(cirq.Simulator(seed=1), "willow_pink", shots=100, mitigation=())
    result = vqs.measure(states, observables, backend=backend, circuits=tmp_path / "all.json")
    layout = {wire: cirq.GridQubit(*place) for wire, place in result.metadata["layout"]}
    assert len(set(layout.values())) == 4
    for circuit in itertools.chain.from_iterable(cirq.read_json(tmp_path / "all.json")):
        (measurement,) = circuit[-1]
        wires = [int(tag[-2]) for tag in measurement.tags]
        assert list(measurement.qubits) == [layout[wire] for wire in wires]


def test_a_compressed_run_reports_the_layout_that_was_measured():
    quench = vqs.RealTime(vqs.ising(4))
    run = vqs.evolve_compressed("0000", quench, duration=0.2, dt=0.2, depth=3, device="willow_pink")
    row = cirq.GridQubit.rect(1, 4, top=6, left=2)
    backend = vqs.Sampled(cirq.Simulator(), "willow_pink", shots=10, mitigation=(), layout=row)
    result = vqs.measure(run, {"z": "Z0"}, backend=backend)
    assert result.metadata["layout"] == [[k, [6, 2 + k]] for k in range(4)]


def test_bits_follow_their_qubits_through_swaps():
    circuit = cirq.Circuit(cirq.ry(0.3 + k).on(Q[k]) for k in range(5))
    circuit.append(cirq.ISWAP(a, b) ** 0.3 for a, b in itertools.combinations(Q[:5], 2))
    observables = {"mixed": "X0 Y1 Z2 Z3 X4"}
    plan = vqs.compile(circuit + cirq.wait(*Q[:5]), device="willow_pink", observables=observables)
    (bits,) = plan.bits
    assert any(plan.layout[bit.qubit] != bit.device_qubit for bit in bits)
    assert [(bit.key, bit.position) for bit in bits] == [("m", k) for k in range(5)]
    assert {bit.qubit.x: bit.basis for bit in bits} == dict(enumerate("XYZZX"))
    circuit.append([cirq.H(Q[0]), cirq.X(Q[1]) ** 0.5, cirq.H(Q[4])])
    expected = np.abs(circuit.final_state_vector(dtype=np.complex128)) ** 2
    np.testing.assert_allclose(probabilities(plan.circuits()[0], bits), expected, atol=1e-8)


def test_a_state_on_the_devices_qubits_stays_there_unless_a_layout_is_given():
    pair = [cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)]
    other = [cirq.GridQubit(6, 5), cirq.GridQubit(6, 6)]
    circuit = cirq.Circuit(cirq.H(pair[0]), cirq.CNOT(*pair))
    assert vqs.compile(circuit, device="willow_pink").qubits == pair
    assert vqs.compile(circuit, device="willow_pink", layout=other).qubits == other


def test_qubits_that_are_merely_numbered_from_zero_get_the_best_place():
    qubits = {qubit: QubitData(readout_error_1=0.2 if qubit.x < 2 else 0.01) for qubit in Q[:4]}
    couplers = dict.fromkeys(itertools.pairwise(Q[:4]), CouplerData())
    line = dataclasses.replace(chips.clean_chip(1, 4), qubits=qubits, couplers=couplers)
    for pair, expected in [(Q[:2], Q[2:4]), (Q[1:3], Q[1:3])]:
        assert vqs.compile(cirq.Circuit(cirq.ISWAP(*pair) ** 0.3), device=line).qubits == expected


def test_folding_keeps_a_barrier_between_its_layers():
    backend = vqs.Sampled(cirq.Simulator(seed=1), shots=400, mitigation="zne")
    result = vqs.measure(mirror_in_qiskit(), all_z(3), backend=backend)
    assert np.ravel(list(result.expectations.values())) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("gate", [cirq.ISWAP**0.2, cirq.XX**0.15])
def test_post_selection_and_readout_correction_are_right_together(gate):
    chip = chips.clean_chip(1, 24)
    misreading = QubitData(readout_error_0=0.01, readout_error_1=0.025)
    chip = dataclasses.replace(chip, qubits=dict.fromkeys(chip.qubits, misreading))
    circuit = hopping(24, layers=2, gate=gate)
    observables = {"z": " + ".join(f"{(-1) ** k / 24} Z{k}" for k in range(24)), "zz": "Z3 Z12"}
    sampler = vqs.virtual_sampler(chip, seed=1)
    backend = vqs.Sampled(sampler, chip, shots=100_000, seed=1, mitigation=("symmetry", "readout"))
    found = vqs.measure(circuit, observables, backend=backend)
    for name, exact in vqs.measure(circuit, observables).expectations.items():
        assert abs(found.expectations[name] - exact) < 3.5 * found.expectation_errors[name]
