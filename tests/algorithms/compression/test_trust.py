"""No compressed route gives a wrong answer in silence, ignores an argument, or runs unbounded."""

import dataclasses
import functools
import json
import tracemalloc

import cirq
import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from benchmarks import chips
from benchmarks.stress import compression as stress
from vqs_cirq.algorithms.compression import given
from vqs_cirq.algorithms.ground.target import SearchOptions
from vqs_cirq.compiler.synthesis.native_blocks import first_layer_depth
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.simulators.tensors.ground import GroundSearch

q = cirq.LineQubit.range(30)
FERROMAGNET = sum(-cirq.Z(a) * cirq.Z(a + 1) for a in q[:25]) + 0.1 * sum(map(cirq.Z, q[:26]))


def state_of(circuit, qubits=None):
    return circuit.final_state_vector(
        qubit_order=qubits or sorted(circuit.all_qubits()), dtype=complex
    )


def fidelity(circuit, vector, qubits=None):
    return abs(np.vdot(vector, state_of(circuit, qubits))) ** 2 / np.vdot(vector, vector).real


@pytest.mark.slow
@pytest.mark.parametrize(
    ("H", "options", "true"),
    [
        # Second order in the field: each spin gains h²/2z, for z neighbours.
        (vqs.ising((5, 5), "grid", field=0.1), {}, -40 - 0.005 * (4 / 2 + 12 / 3 + 9 / 4)),
        (FERROMAGNET, {}, -27.6),
        ("X0 X2 + Y0 Y2 + Z0 Z2 + Z1", {"depth": 20}, -4),
    ],
    ids=["weak field", "domains", "distant pair"],
)
def test_dmrg_leaves_its_local_minima(H, options, true):
    found = vqs.ground_state(H, **options)
    assert found.converged and found.energy == pytest.approx(true, abs=4e-4)


def test_a_strong_term_beside_weak_ones_needs_a_finer_fit():
    H = cirq.PauliSum.wrap(1000 * cirq.X(q[0])) + vqs.heisenberg(5)
    found = vqs.ground_state(H, depth=40, tolerance=1e-3)
    assert found.converged and 0 < found.energy - np.linalg.eigvalsh(H.matrix())[0] < 1e-3


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
def test_converged_means_within_the_tolerance_and_no_more():
    """One layer of gates makes two singlets at best."""
    excess = -6 - np.linalg.eigvalsh(vqs.heisenberg(4).matrix())[0]
    loose, tight = (
        vqs.ground_state(vqs.heisenberg(4), depth=1, tolerance=share * excess)
        for share in (1.3, 0.8)
    )
    assert loose.converged and not tight.converged


@pytest.mark.parametrize(
    ("doubt", "words"),
    [({"is_confirmed": False}, "local minimum"), ({"error": 0.1}, "0.1 too high")],
)
def test_dmrgs_doubts_reach_the_user(monkeypatch, doubt, words):
    rounds = GroundSearch.rounds

    def doubtful(search):
        yield from rounds(search)
        vars(search).update(doubt)

    monkeypatch.setattr(GroundSearch, "rounds", doubtful)
    with pytest.warns(vqs.AnsatzWarning, match=words):
        assert not vqs.ground_state("Z0 Z1 + X0", depth=3).converged


def test_the_callback_sees_each_sweep_and_can_stop_the_search(tmp_path):
    H = vqs.heisenberg(4) + 5
    steps, counts = [], []
    whole = vqs.ground_state(
        H, depth=20, callback=steps.append, progress=lambda *c: counts.append(c)
    )
    assert [step.time for step in steps] == list(range(1, len(steps) + 1))
    assert steps[-1].expectations["energy"] == pytest.approx(2 - 2 * 3**0.5)
    assert counts == sorted(counts) and counts[-1][0] == counts[-1][1] > len(steps)
    with pytest.warns(vqs.AnsatzWarning, match="stopped early"):
        stopped = vqs.ground_state(H, depth=20, callback=lambda step: True, checkpoint=tmp_path)
    assert not stopped.converged
    assert vqs.ground_state(H, depth=20, checkpoint=tmp_path).energy == whole.energy


def test_each_option_of_a_search_at_a_depth_is_kept_or_refused(tmp_path):
    search = functools.partial(vqs.ground_state, vqs.heisenberg(2), depth=3)
    refused = {"taper": True, "max_parameters": 1000}
    for name, value in refused.items():
        with pytest.raises(vqs.VqsError, match=f"(?i){name}"):
            search(**{name: value})
    calls = []
    kept = {
        "spin": None,
        "electrons": 1,
        "tolerance": 0.02,
        "device": chips.clean_chip(2, 2, "sqrt_iswap"),
        "backend": vqs.Sampled(cirq.Simulator(seed=1), shots=1000, seed=1),
        "observables": {"zz": "Z0 Z1"},
        "depth": 2,
        "checkpoint": tmp_path,
        "progress": lambda *_: calls.append("progress"),
        "callback": lambda _: calls.append("callback"),
    }
    options = {field.name for field in dataclasses.fields(SearchOptions)}
    assert {*refused, *kept} == {*options, "checkpoint", "progress", "callback"}
    found = search(**kept)
    identity = json.loads((tmp_path / "checkpoint.json").read_text())["identity"]
    assert (identity["energy's tolerance"], identity["depth"]) == (0.02, 2)
    assert cirq.SQRT_ISWAP in {op.gate for op in found.circuit.all_operations()}
    assert found.shots and found.result.expectations["zz"][-1] == pytest.approx(-1, abs=0.05)
    assert set(calls) == {"progress", "callback"}
    assert found.electrons == pytest.approx(1) and search(spin=1).energy == pytest.approx(1)
    with pytest.warns(vqs.InputWarning, match="backend has no effect"):
        search(backend=vqs.Exact(method="truncated"))
    with pytest.warns(vqs.InputWarning, match="max_parameters has no effect"):
        vqs.ground_state(FERROMAGNET, max_parameters=5)


def test_a_stored_fit_to_a_local_minimum_is_made_anew(tmp_path):
    wrong, right = tmp_path / "wrong", tmp_path / "right"
    vqs.ground_state("-Z0 Z1 - 0.1 Z0", depth=3, checkpoint=wrong)
    vqs.ground_state("-Z0 Z1 + 0.1 Z0", depth=3, checkpoint=right)
    (wrong / "checkpoint.json").write_bytes((right / "checkpoint.json").read_bytes())
    facts = json.loads((path := wrong / "steps/0000001.json").read_text())
    del facts["energy"]
    path.write_text(json.dumps(facts))
    for later in sorted(wrong.glob("steps/*.json"))[1:]:
        later.unlink()
    found = vqs.ground_state("-Z0 Z1 + 0.1 Z0", depth=3, checkpoint=wrong)
    assert found.energy == pytest.approx(-1.1, abs=2e-4)


def final_energy(start, H, duration, **options):
    settings = {"duration": duration, "dt": duration, "depth": 20, "effort": 0.1} | options
    result = vqs.evolve_compressed(start, vqs.ImaginaryTime(H), observables={"H": H}, **settings)
    return result.exact["H"][-1]


def test_imaginary_time_keeps_one_magnon():
    assert final_energy("1000", vqs.heisenberg(4), 20) == pytest.approx(-1 - 8**0.5)
    stepped = final_energy("1000", vqs.heisenberg(4), 8, tolerance=1e-3, max_step=1)
    assert stepped == pytest.approx(-1 - 8**0.5, abs=1e-3)


def test_a_sector_that_cannot_be_held_is_warned_of():
    driven = [(vqs.heisenberg(4), lambda t: 1 + 0.01 * t)]
    with pytest.warns(vqs.AnsatzWarning, match="sector cannot be held"):
        final_energy("+000", driven, 6, tolerance=1e-3)


@pytest.mark.parametrize(("start", "true"), [("++", -101), ("00", 101), ("0+", 99)])
def test_a_long_imaginary_time_does_not_overflow(start, true):
    assert final_energy(start, "100 Z0 + Z1", 300) == pytest.approx(true)


@dataclasses.dataclass
class Variant:
    """Three interacting qubits, and perhaps an idle one, stated in another way."""

    qubits: list = dataclasses.field(default_factory=lambda: q[:3])
    unit: float = 1.0
    constant: float = 0.0
    is_rotated: bool = False

    def problem(self):
        a, b, c = self.qubits[:3]
        H = cirq.X(a) * cirq.X(b) + 0.5 * cirq.Y(b) * cirq.Y(c) + 0.75 * cirq.Z(a) + cirq.Z(c)
        start = cirq.Circuit(cirq.X(b), cirq.I.on_each(self.qubits))
        if self.is_rotated:
            gates = [cirq.testing.random_unitary(2, random_state=k) for k in range(3)]
            start.append(map(cirq.MatrixGate.on, map(cirq.MatrixGate, gates), self.qubits))
            basis = functools.reduce(np.kron, gates)
            matrix = basis @ H.matrix(self.qubits) @ basis.conj().T
            return start, (matrix + matrix.conj().T) / 2, matrix
        return start, self.unit * H + self.constant, H.matrix(self.qubits)


VARIANTS = {
    "small unit": Variant(unit=1e-6),
    "large unit": Variant(unit=1e9),
    "constant": Variant(constant=1e12),
    "reordered": Variant([q[2], q[0], q[1]]),
    "named": Variant([cirq.NamedQubit(name) for name in "bca"]),
    "grid": Variant([cirq.GridQubit(*place) for place in ((0, 1), (0, 0), (1, 0))]),
    "idle at the edge": Variant([*q[1:4], q[0]]),
    "idle in the middle": Variant([q[0], q[2], q[3], q[1]]),
    "rotated": Variant(is_rotated=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_each_route_is_invariant(variant):
    start, H, matrix = variant.problem()
    qubits, time = variant.qubits, 0.8 / variant.unit
    routes = [
        (vqs.RealTime(H), -1j),
        (vqs.ImaginaryTime(H), -1),
        # ∫f is the duration.
        (vqs.ImaginaryTime([(H, lambda t: 0.5 + t / time)]), -1),
    ]
    for dynamics, factor in routes:
        result = vqs.evolve_compressed(start, dynamics, duration=time, dt=time, depth=20)
        true = scipy.linalg.expm(0.8 * factor * matrix) @ state_of(start, qubits)
        assert min(fidelity(result.circuit(), true, qubits), result.fidelities[-1]) > 1 - 2e-5
    found = vqs.ground_state(H, depth=20)
    state = state_of(found.circuit, qubits)
    lowest = np.linalg.eigvalsh(matrix)[0]
    assert found.converged and np.vdot(state, matrix @ state).real - lowest < 3e-4
    assert (found.energy - variant.constant) / variant.unit == pytest.approx(lowest, abs=6e-4)


def test_a_short_chain_is_followed_through_any_real_time():
    result = vqs.evolve_compressed(
        "00", vqs.RealTime("1e9 X0 X1 + 1e9 Z0"), duration=1, dt=1, depth=3
    )
    assert abs(state_of(result.circuit())[3]) ** 2 == pytest.approx(
        np.sin(2**0.5 * 1e9) ** 2 / 2, abs=3e-3
    )


def cluster(qubits, pairs=None):
    pairs = pairs or [
        *zip(qubits[::2], qubits[1::2], strict=False),
        *zip(qubits[1::2], qubits[2::2], strict=False),
    ]
    return cirq.Circuit(cirq.H.on_each(qubits), (cirq.CZ(*pair) for pair in pairs))


GRID = cirq.GridQubit.rect(2, 3)


@pytest.mark.parametrize(
    ("circuit", "options"),
    [
        (cluster(q[:6]), {"depth": 2}),
        (cluster(q[:6]), {"depth": 3}),
        (cluster(q[:6], list(zip(q[:5], q[1:6], strict=True))), {"depth": 2}),
        (cluster(q[:6]), {"depth": 2, "unitary": True}),
        (cluster([q[k] for k in (0, 2, 1, 3, 5, 4)]), {"depth": 2}),
        (cluster(GRID, [*zip(GRID[:3], GRID[3:], strict=True), GRID[:2], GRID[4:]]), {"depth": 2}),
        (cirq.Circuit(cirq.H(q[0]), map(cirq.CX, q[:5], q[1:6])), {"depth": 5}),
        (
            cirq.Circuit(cirq.X(q[0]), map(cirq.SQRT_ISWAP, q[:3], q[1:4])),
            {"depth": 5, "conserve": "number"},
        ),
    ],
)
def test_compression_is_never_worse_than_an_input_that_fits(circuit, options):
    found = vqs.compress(circuit, **options)
    assert found.depth <= options["depth"] and found.fidelity == pytest.approx(1)
    assert fidelity(found.circuit, state_of(circuit)) == pytest.approx(1)
    if options.get("unitary"):
        cirq.testing.assert_allclose_up_to_global_phase(
            found.circuit.unitary(), circuit.unitary(), atol=1e-7
        )


@pytest.mark.parametrize("gate", NATIVE_GATES)
def test_a_circuit_in_the_devices_gate_fits_its_own_depth(gate):
    chip, native = chips.clean_chip(2, 2, gate), NATIVE_GATES[gate].gate
    circuit = cirq.Circuit()
    for seed, left in enumerate((0, 1, 1, 2)):
        turns = (cirq.testing.random_unitary(2, random_state=4 * seed + k) for k in range(4))
        circuit.append(cirq.MatrixGate(turn)(qubit) for turn, qubit in zip(turns, q, strict=False))
        circuit.append(native(q[left], q[left + 1]))
    found = vqs.compress(circuit, depth=4, device=chip)
    assert found.depth <= 4 and fidelity(found.circuit, state_of(circuit)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("vector", "depth"),
    [(np.eye(512)[[0, -1]].sum(axis=0) / 2**0.5, 13), (state_of(cluster(q[:6])), 3)],
    ids=["GHZ", "cluster"],
)
def test_a_fit_leaves_the_local_optimum_of_a_stabiliser_state(vector, depth):
    assert fidelity(vqs.compress(vector, depth=depth).circuit, vector) > 1 - 1e-5


@pytest.mark.parametrize("sites", [6, 11])
def test_a_cluster_state_given_by_its_amplitudes_has_the_depth_two(sites):
    vector = state_of(cluster(q[:sites]))
    found = vqs.compress(vector, depth=2)
    assert found.depth == 2 and found.fidelity > 1 - 1e-5
    assert fidelity(found.circuit, vector) == pytest.approx(found.fidelity, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("gate", NATIVE_GATES)
def test_a_state_of_single_native_gates_is_found_at_their_depth(gate):
    native = NATIVE_GATES[gate]
    circuit = cirq.Circuit()
    for seed, left in enumerate((0, 2, 1)):
        turns = (cirq.testing.random_unitary(2, random_state=4 * seed + k) for k in range(4))
        circuit.append(cirq.MatrixGate(turn)(qubit) for turn, qubit in zip(turns, q, strict=False))
        circuit.append(native.gate(q[left], q[left + 1]))
    depth = first_layer_depth(native) + 1
    found = vqs.compress(state_of(circuit), depth=depth, device=chips.clean_chip(2, 2, gate))
    assert found.depth <= depth and fidelity(found.circuit, state_of(circuit)) > 1 - 1e-5


def test_a_start_of_single_gates_is_resumed_with_its_circuit(tmp_path):
    vector = state_of(cluster(q[:6]))
    dynamics = vqs.RealTime(1e-3 * sum(map(cirq.Z, q[:6])))
    for _ in range(2):
        result = vqs.evolve_compressed(
            vector, dynamics, duration=0.1, dt=0.1, depth=2, checkpoint=tmp_path
        )
        assert fidelity(result.circuit(0), vector) > 1 - 1e-4


def test_a_low_fidelity_is_not_blamed_on_the_depth_alone():
    with pytest.warns(vqs.AnsatzWarning, match="within the depth 2.*may have missed"):
        vqs.compress(cirq.testing.random_superposition(64, random_state=1), depth=2)


@pytest.mark.parametrize("seed", range(10))
def test_moving_diagonal_gates_back_keeps_the_unitary(seed):
    gates = {cirq.CZ**0.3: 2, cirq.CZ: 2, cirq.ZZ**0.2: 2, cirq.CX: 2, cirq.T: 1, cirq.H: 1}
    circuit = cirq.testing.random_circuit(q[:5], 12, 0.6, gates, random_state=seed)
    moved = cirq.Circuit(given._diagonal_gates_first(circuit.all_operations()))
    np.testing.assert_allclose(moved.unitary(), circuit.unitary(), atol=1e-12)


@pytest.mark.parametrize("conserve", [None, "number"])
def test_a_pair_is_entangled_across_idle_qubits(conserve):
    hopping = vqs.RealTime("X0 X5 + Y0 Y5")
    result = vqs.evolve_compressed(
        "100000", hopping, duration=0.02, dt=0.02, depth=40, conserve=conserve
    )
    true = np.cos(0.04) * np.eye(64)[0b100000] - 1j * np.sin(0.04) * np.eye(64)[0b000001]
    assert fidelity(result.circuit(), true) > 1 - 2e-5


def test_an_evolution_starts_with_the_circuit_that_fits(tmp_path):
    for _ in range(2):
        result = vqs.evolve_compressed(
            cluster(q[:6]), vqs.RealTime("Z0"), duration=0.01, dt=0.01, depth=2, checkpoint=tmp_path
        )
        assert result.fidelities == pytest.approx([1, np.cos(0.01) ** 2])
        assert fidelity(result.circuit(0), state_of(cluster(q[:6]))) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::vqs_cirq.AnsatzWarning")
@pytest.mark.parametrize("options", [{"depth": 4}, {"depth": 25, "bond": 3}], ids=["depth", "bond"])
def test_the_infidelity_of_a_state_is_reported_from_both_sides(options):
    true = scipy.linalg.expm(-0.3j * vqs.heisenberg(6).matrix())[:, 0b101010]
    found = vqs.compress(true, effort=0.2, **options)
    actual = 1 - fidelity(found.circuit, true)
    assert actual > 1e-3 and 1 - found.fidelity == pytest.approx(actual, rel=0.2)


LONG = vqs.RealTime(vqs.heisenberg(12))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: vqs.compress("01", depth=10**9), "limit.*Give the depth"),
        (lambda: vqs.ground_state("X0 X1", depth=10**9), "limit.*Give the depth"),
        (lambda: vqs.evolve_compressed("0" * 12, LONG, duration=1, dt=1, depth=1e300), "limit"),
        (lambda: vqs.compress("01", depth=3, effort=1e12), "effort"),
        (lambda: vqs.evolve_compressed("0" * 12, LONG, duration=1e9, dt=1e9, depth=3), "Shorten"),
    ],
)
def test_a_limit_is_met_before_any_large_allocation(call, words):
    tracemalloc.start()
    try:
        with pytest.raises(vqs.VqsError, match=words):
            call()
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("error::vqs_cirq.InputWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda: vqs.evolve_compressed("0" * 12, LONG, duration=1e5, dt=1e5, depth=3),
        lambda: vqs.evolve_compressed("0" * 12, LONG, duration=1, dt=1e-4, depth=3),
        lambda: vqs.compress(cluster(q), depth=1, effort=1e4),
    ],
)
def test_hours_of_work_are_announced_first(call):
    with pytest.raises(vqs.InputWarning, match="hours"):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", ["states", "evolutions", "ground_states"])
def test_a_slice_of_the_stress_run(family, seed):
    trial = getattr(stress, f"compressed_{family}")(seed)
    assert trial.is_right and not trial.warnings
