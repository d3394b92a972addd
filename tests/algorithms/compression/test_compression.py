import cirq
import numpy as np
import pytest
import qiskit
import quimb.tensor
import scipy.sparse.linalg
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfSite

import vqs_cirq as vqs
from benchmarks import chips, deep_states
from tests.references import ROOT
from vqs_cirq.cli.main import main
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES

q = cirq.LineQubit.range(8)
QUICK = {"effort": 0.1}
quiet = pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")


def state_of(circuit):
    return circuit.final_state_vector(dtype=complex)


def fidelity(circuit, vector):
    return abs(np.vdot(vector, state_of(circuit))) ** 2 / np.vdot(vector, vector).real


def depth_of(circuit):
    return len(cirq.Circuit(op for op in circuit.all_operations() if len(op.qubits) == 2))


def basis(bits):
    return np.eye(1, 2 ** len(bits), int(bits, 2))[0] + 0j


def evolved(hamiltonian, vector, time):
    matrix = vqs.RealTime(hamiltonian).hamiltonian.pauli_sum().sparse_matrix()
    return scipy.sparse.linalg.expm_multiply(-1j * time * matrix, vector)


def quench(sites=6, **options):
    settings = {"duration": 0.4, "dt": 0.2, "depth": 9, "observables": {"z": "Z2"}} | QUICK
    return vqs.evolve_compressed(
        "10" * (sites // 2), vqs.RealTime(vqs.heisenberg(sites)), **settings | options
    )


@pytest.mark.slow
def test_a_quench_beats_trotter_and_reports_its_true_fidelity():
    result, hamiltonian = quench(16, duration=0.5, dt=0.5, depth=12), vqs.heisenberg(16)
    true, circuit = evolved(hamiltonian, basis("10" * 8), 0.5), result.circuit()
    assert result.fidelities[-1] == pytest.approx(fidelity(circuit, true), abs=2e-4)
    distance = np.sqrt(1 - fidelity(circuit, true))
    assert result.error_estimates[-1] == pytest.approx(distance, rel=0.1)
    trotters = deep_states.trotter_circuits(deep_states.neel(16), 0.5, 12)
    assert 1 - result.fidelities[-1] < min(1 - fidelity(own, true) for own in trotters) / 3
    pairs = [op for op in circuit.all_operations() if len(op.qubits) == 2]
    assert depth_of(circuit) == 12 and all(
        op.gate == cirq.CZ and op.qubits[0].is_adjacent(op.qubits[1]) for op in pairs
    )
    signs = 1 - 2 * (np.arange(2**16) >> 13 & 1)
    assert result.expectations["z"][-1] == pytest.approx(
        abs(state_of(circuit)) ** 2 @ signs, abs=1e-4
    )
    assert result.exact["z"][-1] == pytest.approx(abs(true) ** 2 @ signs, abs=1e-3)


@pytest.mark.slow
def test_a_long_chain_agrees_with_quimb():
    result = quench(30, duration=0.2, depth=7, observables=None)
    true = deep_states.quimb_states(deep_states.neel(30), [0.2])[0]
    assert result.fidelities[-1] == pytest.approx(
        deep_states.fidelity(result.circuit(), true), abs=1e-4
    )


@pytest.mark.slow
@quiet
@pytest.mark.parametrize(
    ("hamiltonian", "factor", "start"),
    [
        (vqs.ising(5), -1j, "00000"),
        ("X0 X1 + X1 X2 + X2 X3 + X3 X0 + Z0 + 0.5 Z2 Y3", -1j, "0+10"),
        (vqs.fermi_hubbard(2, coulomb=2), 1, "1001"),
        (vqs.heisenberg((2, 3), "grid"), 1, "101010"),
    ],
)
def test_imaginary_time_rings_fermions_and_ladders(hamiltonian, factor, start):
    kind = vqs.RealTime if factor == 1 else vqs.ImaginaryTime
    result = vqs.evolve_compressed(
        start, kind(hamiltonian), duration=0.3, dt=0.3, depth=22, **QUICK
    )
    true = evolved(hamiltonian, state_of(vqs.Ansatz(start).circuit), 0.3 * factor)
    assert result.fidelities[-1] == pytest.approx(fidelity(result.circuit(), true), abs=1e-4)
    assert result.fidelities[-1] > 0.98


def test_a_narrow_pulse_is_not_stepped_over():
    pulse = vqs.RealTime("40 exp(-1e4 (t - 0.3137)^2) X0 X1")
    result = vqs.evolve_compressed("00", pulse, duration=1, dt=1, depth=1, observables={"z": "Z0"})
    assert result.expectations["z"][-1] == pytest.approx(np.cos(0.8 * np.pi**0.5), abs=5e-3)


def test_a_long_ring_is_folded():
    ring = vqs.heisenberg(12, "ring")
    result = vqs.evolve_compressed(
        "10" * 6,
        vqs.RealTime(ring),
        duration=0.1,
        dt=0.1,
        depth=16,
        observables={"z": "Z0"},
        **QUICK,
    )
    true = evolved(ring, basis("10" * 6), 0.1)
    assert result.fidelities[-1] == pytest.approx(fidelity(result.circuit(), true), abs=1e-4)
    assert result.fidelities[-1] > 0.99 and result.exact["z"][-1] == pytest.approx(
        1 - 2 * np.sum(abs(true[2048:]) ** 2), abs=1e-4
    )


@quiet
@pytest.mark.parametrize("gate", NATIVE_GATES)
def test_depth_is_counted_in_the_devices_gate(gate):
    chip = chips.clean_chip(2, 2, gate)
    result = quench(4, duration=0.2, depth=6, device=chip, effort=0.02)
    true = evolved(vqs.heisenberg(4), basis("1010"), 0.2)
    assert result.fidelities[-1] == pytest.approx(fidelity(result.circuit(), true), abs=1e-6)
    assert 4 < depth_of(result.circuit()) <= 6 and result.fidelities[-1] > 0.95


def test_a_device_measures_the_circuits_along_a_path_with_no_swap(tmp_path):
    willow = vqs.load_device("willow_pink")
    result = quench(device=willow, depth=12)
    path = [cirq.GridQubit(*theirs) for _, theirs in result.metadata["layout"]]
    assert all(willow.graph.has_edge(*pair) for pair in zip(path, path[1:], strict=False))
    backend = vqs.Sampled(vqs.virtual_sampler(willow, seed=1), willow, shots=2e5, seed=1)
    found = vqs.measure(result, {"z": "Z2"}, backend=backend, circuits=tmp_path / "c.json")
    assert max(depth_of(own) for time in cirq.read_json(tmp_path / "c.json") for own in time) <= 12
    assert (
        abs(found.expectations["z"] - result.expectations["z"])
        < 4 * found.expectation_errors["z"] + 1e-9
    ).all()
    np.testing.assert_array_equal(found.fidelities, result.fidelities)


def test_rescaling_does_not_look_at_the_state_that_is_measured():
    class Biased(cirq.Sampler):
        """It is right at no point, and wrong in a way that is no damping."""

        def run_sweep(self, program, params, repetitions=1):
            tilted = cirq.Circuit(
                program[:-1], cirq.rx(0.6).on_each(program.all_qubits()), program[-1]
            )
            return cirq.Simulator(seed=1).run_sweep(tilted, params, repetitions)

    result = quench(4, duration=0.2, depth=7)
    backend = vqs.Sampled(Biased(), shots=1e5, mitigation="rescaling", seed=1)
    found = vqs.measure(result, {"z": "Z2"}, backend=backend, times=[0.2])
    assert found.expectation_errors["z"][0] > 0.02


@pytest.mark.parametrize("charge", ["number", "parity"])
def test_a_conserved_charge_holds_in_every_shot(charge):
    weights = abs(state_of(quench(conserve=charge).circuit())) ** 2
    ones = np.bitwise_count(np.arange(64))
    assert weights[ones != 3 if charge == "number" else ones % 2 == 0].sum() < 1e-12
    with pytest.raises(vqs.VqsError, match="cannot be conserved"):
        vqs.evolve_compressed(
            "00", vqs.RealTime("X0 + Z1"), duration=1, dt=1, depth=1, conserve=charge
        )


@pytest.mark.parametrize(
    ("options", "words"), [({"depth": 1}, r"depth 1\b"), ({"bond": 2}, "bond dimension 2")]
)
def test_a_falling_fidelity_names_its_cause(options, words):
    with pytest.warns(vqs.AnsatzWarning, match=words):
        result = quench(**options)
    true = fidelity(result.circuit(), evolved(vqs.heisenberg(6), basis("101010"), 0.4))
    # Where the bond binds, the report errs on the low side.
    assert true < 0.97 and 0.99 < (1 - result.fidelities[-1]) / (1 - true) < 2


def test_a_checkpoint_resumes_extends_and_refuses_another_call(tmp_path):
    seen, whole = [], quench()
    quench(duration=0.3, checkpoint=tmp_path)
    longer = quench(checkpoint=tmp_path, progress=lambda *step: seen.append(step))
    assert seen == [(2, 3), (3, 3)]
    np.testing.assert_allclose(longer.fidelities, whole.fidelities, atol=1e-4)
    np.testing.assert_array_equal(quench(checkpoint=tmp_path).fidelities, longer.fidelities)
    with pytest.raises(vqs.VqsError, match="differs in depth"):
        quench(checkpoint=tmp_path, depth=4)
    assert len(quench(callback=lambda step: step.time > 0).times) == 2


def test_a_result_is_saved_and_starts_other_runs(tmp_path):
    result, dynamics = quench(4), vqs.RealTime(vqs.heisenberg(4))
    result.save(tmp_path)
    loaded = vqs.load_result(tmp_path)
    np.testing.assert_array_equal(loaded.to_frame()["fidelity"], result.fidelities)
    assert loaded.plot().axes[1].get_ylabel() == "infidelity" and "least fidelity" in str(loaded)
    true = evolved(vqs.heisenberg(4), state_of(result.circuit()), 0.1)
    for verb, options in (
        (vqs.evolve_adaptive, {}),
        (vqs.evolve_compressed, {"depth": 13} | QUICK),
    ):
        later = verb(loaded.circuit(), dynamics, duration=0.1, dt=0.1, **options)
        assert fidelity(later.circuit(), true) > 0.999


def test_a_deep_qiskit_circuit_and_its_unitary(tmp_path):
    deep = qiskit.QuantumCircuit(4)
    for _ in range(20):
        for a, b in ((0, 1), (2, 3), (2, 1)):
            deep.rzz(0.05, a, b)
        deep.rx(0.04, range(4))
    deep.h(0)
    true = qiskit.quantum_info.Operator(deep).reverse_qargs().data
    circuit, found = vqs.compress(deep, depth=7, **QUICK)
    assert found == pytest.approx(fidelity(circuit, true[:, 0]), abs=1e-8) and found > 0.999
    whole = vqs.compress(deep, depth=12, unitary=True, checkpoint=tmp_path, **QUICK)
    overlap = abs(np.vdot(true, whole.circuit.unitary())) ** 2 / 256
    assert (
        whole.fidelity == pytest.approx(overlap, abs=1e-8) and overlap > 0.999 and whole.depth <= 12
    )
    assert vqs.compress(deep, depth=12, unitary=True, checkpoint=tmp_path, **QUICK) == whole


@quiet
@pytest.mark.parametrize("seed", range(3))
def test_random_circuits_with_distant_and_wide_gates(seed):
    circuit = cirq.testing.random_circuit(q[:4], 8, 0.9, random_state=seed) + cirq.Circuit(
        cirq.H(q[3]), cirq.CCX(q[3], q[0], q[2]), cirq.I.on_each(q[:4])
    )
    found = vqs.compress(circuit, depth=13, **QUICK)
    assert found.fidelity == pytest.approx(fidelity(found.circuit, state_of(circuit)), abs=1e-8)
    assert found.fidelity > 0.99


def test_the_states_of_quimb_and_tenpy():
    random = quimb.tensor.MPS_rand_state(5, 2, dtype="complex128", seed=1)
    assert (
        fidelity(vqs.compress(random, depth=13, **QUICK).circuit, random.to_dense()[:, 0]) > 0.999
    )
    site = SpinHalfSite("Sz")
    pairs = MPS.from_singlets(
        site, 5, [(0, 1), (3, 4)], lonely=[2], lonely_state="up", unit_cell_width=5
    )
    singlet = [0, 1, -1, 0]
    true = np.kron(np.kron(singlet, [1, 0]), singlet)
    assert fidelity(vqs.compress(pairs, depth=4).circuit, true) > 0.9999


@pytest.mark.slow
def test_the_ground_state_of_a_long_chain():
    sites = 30
    found = vqs.ground_state(vqs.ising(sites, field=2), tolerance=0.01)
    # The chain is one of free fermions.
    true = -np.linalg.svd(2 * np.eye(sites) + np.eye(sites, k=1), compute_uv=False).sum()
    assert found.converged and 0 < found.energy - true < 0.01 and 0 < found.variance < 0.2
    with pytest.warns(vqs.AnsatzWarning, match="depth"):
        poor = vqs.ground_state(vqs.heisenberg(6), depth=1)
    assert not poor.converged and poor.energy == pytest.approx(-9, abs=0.3)


@pytest.mark.slow
def test_the_commands(tmp_path, capsys):
    cirq.to_json(
        cirq.Circuit([cirq.XX(*q[:2]) ** 0.1, cirq.YY(*q[1:3]) ** 0.1] * 9), tmp_path / "deep.json"
    )
    arguments = [str(tmp_path / "deep.json"), "--depth", "4", "--out", str(tmp_path / "short.json")]
    assert main(["compress", *arguments]) == 0 and "fidelity" in capsys.readouterr().out
    deep, short = (cirq.read_json(tmp_path / name) for name in ("deep.json", "short.json"))
    assert fidelity(short, state_of(deep)) > 0.9999 and main(["compress", *arguments]) == 2
    problem, out = str(ROOT / "examples/compressed.toml"), str(tmp_path / "run")
    assert (
        main(
            [
                "run",
                problem,
                "--duration",
                "0.1",
                "--backend",
                "noiseless",
                "--shots",
                "1e4",
                "--out",
                out,
            ]
        )
        == 0
    )
    assert vqs.load_result(out).shots and vqs.load_result(out).fidelities[-1] > 0.99


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: quench(depth=-1), "depth"),
        (lambda: quench(100, bond=1e6), "memory"),
        (lambda: quench(30, device="rainbow"), "more than"),
        (lambda: vqs.compress("01", depth=3, conserve="spin"), "conserve"),
        (lambda: vqs.compress([1, 0, 0, 0], depth=3, unitary=True), "no one unitary"),
        (lambda: vqs.compress(vqs.hamiltonian_ansatz("X0 X1", 1), depth=3), "Resolve"),
        (
            lambda: vqs.evolve_compressed(
                "00", vqs.Lindblad("X0", ["Z1"]), duration=1, dt=1, depth=1
            ),
            "open system",
        ),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(vqs.VqsError, match=words):
        call()


@pytest.mark.slow
def test_growth_warns_before_it_gets_slow_and_can_price_depth():
    with pytest.warns(vqs.InputWarning, match="evolve_compressed"):
        vqs.evolve_adaptive(
            "0" * 25,
            vqs.RealTime(vqs.ising((5, 5), "grid")),
            duration=0.8,
            dt=0.05,
            callback=lambda step: step.time > 0.11,
        )
    options = {"duration": 0.4, "dt": 0.2, "threshold": 0.1}
    plain, flat = (
        vqs.evolve_adaptive("10" * 5, vqs.RealTime(vqs.heisenberg(10)), depth_price=p, **options)
        for p in (0, 2)
    )
    assert depth_of(flat.circuit()) < 0.8 * depth_of(plain.circuit())
    assert flat.error_bounds[-1] < 1.2 * plain.error_bounds[-1]
