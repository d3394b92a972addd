import cirq
import networkx as nx
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.cli.main import main
from vqs_cirq.hardware.device import CouplerData, QubitData
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES

GRID = (4, 4), "grid"


def trotter(H, duration=0.6, steps=1, **options):
    return vqs.product_formula(vqs.RealTime(H), duration=duration, steps=steps, **options)


def depth(circuit):
    return sum(any(len(gate.qubits) == 2 for gate in moment) for moment in circuit)


def distance(circuit, true):
    found = circuit.unitary()
    overlap = np.trace(true.conj().T @ found)
    return np.linalg.norm(found - overlap / abs(overlap) * true, 2)


def exact(H, duration=0.6):
    return scipy.linalg.expm(-1j * duration * H.matrix())


def line(sites, gate="cz", **fields):
    qubits = cirq.LineQubit.range(sites)
    couplers = dict.fromkeys(nx.path_graph(qubits).edges, CouplerData())
    return vqs.Device("line", dict.fromkeys(qubits, QubitData()), couplers, gate, **fields)


def random_sum(rng, sites, terms):
    qubits = cirq.LineQubit.range(sites)
    rows = [rng.integers(1, 4, sites), *rng.integers(4, size=(terms, sites))]
    return sum(rng.normal() / 2 * cirq.DensePauliString(row).on(*qubits) for row in rows)


MODELS = {
    "ising": vqs.ising(nx.star_graph(3), field=[0.5, 1, -1, 0.3]),
    "xxz": vqs.heisenberg(3, "ring", coupling=0.5, anisotropy=0.4, field=[1, 0, -0.5]),
    "hubbard": vqs.fermi_hubbard(2, coulomb=2),
    "strings": random_sum(np.random.default_rng(0), 3, 6),
}


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("model", MODELS)
def test_the_order_of_convergence(model, order):
    H = MODELS[model]
    coarse, fine = (distance(trotter(H, 0.4, n, order=order), exact(H, 0.4)) for n in (2, 4))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_order_holds_when_h_depends_on_time(order):
    a, b, c = cirq.LineQubit.range(3)
    still = cirq.Z(a) * cirq.Z(b) + cirq.X(b) * cirq.Y(c) + 0.5 * cirq.X(a)
    driven = cirq.X(a) * cirq.Z(b) + cirq.Z(b) * cirq.Y(c) + cirq.Y(a) * cirq.Z(b) * cirq.X(c)
    matrices = still.matrix(), driven.matrix()

    def slope(time, flat):
        return (-1j * (matrices[0] + np.sin(3 * time) * matrices[1]) @ flat.reshape(8, 8)).ravel()

    start = np.eye(8, dtype=complex).ravel()
    path = scipy.integrate.solve_ivp(slope, (0, 0.5), start, rtol=1e-11, atol=1e-12)
    true = path.y[:, -1].reshape(8, 8)
    H = [still, (driven, "sin(3 t)")]
    coarse, fine = (distance(trotter(H, 0.5, n, order=order), true) for n in (3, 6))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def test_an_ising_step_has_its_fields_outside():
    half = exact(vqs.ising((2, 3), "grid", coupling=0), 0.1)
    step = half @ exact(vqs.ising((2, 3), "grid", field=0), 0.2) @ half
    assert distance(trotter(vqs.ising((2, 3), "grid"), steps=3), step @ step @ step) < 1e-9


@pytest.mark.parametrize(
    ("H", "order", "steps", "layers"),
    [
        (vqs.ising(*GRID), 1, 1, 8),
        (vqs.ising(*GRID), 2, 1, 8),
        (vqs.ising(*GRID, coupling=np.linspace(1, 2, 24), field=np.linspace(1, 2, 16)), 2, 3, 24),
        (vqs.ising(*GRID), 4, 1, 40),
        (vqs.ising(*GRID, field=0), 4, 5, 8),
        (vqs.ising(nx.complete_graph(5)), 2, 1, 10),
        (vqs.heisenberg(6, field=np.arange(6)), 2, 3, 21),
        (vqs.heisenberg(*GRID), 2, 2, 39),
        (vqs.heisenberg(*GRID, anisotropy=0) + vqs.ising(*GRID, coupling=0), 2, 2, 26),
        (vqs.ising(3, coupling=0), 2, 2, 0),
        ("X0 Z1 Z2 Z3 Z4 X5 + Y0 Z1 Z2 Z3 Z4 Y5", 1, 1, 8),
    ],
)
def test_the_layers(H, order, steps, layers):
    circuit = trotter(H, steps=steps, order=order)
    assert depth(circuit) == layers
    assert {op.gate for op in circuit.all_operations() if len(op.qubits) > 1} <= {cirq.CZ}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 5), st.integers(0, 10**6), st.booleans())
def test_commuting_strings_are_exact(sites, seed, shares_flips):
    rng = np.random.default_rng(seed)
    qubits = cirq.LineQubit.range(sites)
    flips = rng.integers(2, size=sites)
    strings = []
    for _ in range(8):
        x = flips if shares_flips else rng.integers(2, size=sites)
        letters = np.array(list("IXZY"))[x + 2 * rng.integers(2, size=sites)]
        string = cirq.DensePauliString("".join(letters)).on(*qubits)
        if all(cirq.commutes(string, other) for other in strings):
            strings.append(string)
    matrix = sum(rng.normal() * string.matrix(qubits) for string in strings)
    assert distance(trotter(matrix, 1.0), scipy.linalg.expm(-1j * matrix)) < 1e-7


def test_a_molecule_keeps_its_electrons():
    H = vqs.load_operator("examples/hydrogen.txt").pauli_sum()
    circuit = trotter(H, steps=2)
    assert distance(circuit, exact(H)) < 0.005
    electrons = np.bitwise_count(np.arange(16))
    assert abs(circuit.unitary()[electrons[:, None] != electrons]).max() < 1e-8


@pytest.mark.parametrize("gate", NATIVE_GATES)
def test_each_native_gate(gate):
    a, b, c = cirq.LineQubit.range(3)
    device = line(3, gate, directions=frozenset([(a, b), (c, b)]))
    H = vqs.heisenberg(3, coupling=[0.7, -1], anisotropy=[0, 0.5], field=[1, 0, 2])
    circuit = trotter(H, order=1, device=device)
    device.validate_circuit(circuit)
    assert distance(circuit, trotter(H, order=1).unitary()) < 1e-6


def test_long_strings_follow_the_couplers():
    H = vqs.fermi_hubbard(3)
    circuit = trotter(H, 0.1, device=line(6))
    line(6).validate_circuit(circuit)
    assert distance(circuit, exact(H, 0.1)) < 0.01

    willow = vqs.load_device("willow_pink")
    centre = cirq.GridQubit(6, 6)
    star = cirq.PauliString(dict.fromkeys([centre, *centre.neighbors()], cirq.Y))
    circuit = trotter(star, device=willow)
    willow.validate_circuit(circuit)
    assert distance(circuit, exact(star)) < 1e-7


def test_a_whole_chip_and_a_lattice_that_is_placed_on_it():
    willow = vqs.load_device("willow_pink")
    circuit = trotter(vqs.ising(willow, coupling=-1, field=-2), steps=3, device=willow)
    willow.validate_circuit(circuit)
    assert depth(circuit) == 24
    assert trotter(vqs.ising(*GRID), device=willow).all_qubits() == set(cirq.LineQubit.range(16))
    with pytest.raises(vqs.VqsError, match="odd cycle"):
        trotter(vqs.ising(5, "ring"), device=willow)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": vqs.ImaginaryTime("X0")}, "evolve_compressed"),
        ({"dynamics": vqs.Lindblad("X0", ["Z0"])}, "evolve_trajectories"),
        ({"dynamics": vqs.ising(2)}, r"RealTime\(H\)"),
        ({"dynamics": vqs.RealTime(1)}, "no qubit"),
        ({"dynamics": vqs.RealTime([("X0", lambda t: 1j * t)])}, "not Hermitian"),
        ({"dynamics": vqs.RealTime(vqs.ising(50)), "steps": 5000}, "fewer steps"),
        ({"order": 3}, "1, 2 or 4"),
        ({"steps": 0}, "steps"),
        ({"duration": -1}, "duration"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"dynamics": vqs.RealTime("X0"), "duration": 1, "steps": 1}
    with pytest.raises(vqs.VqsError, match=message):
        vqs.product_formula(**arguments | changes)


def test_a_scan_is_tabulated_and_saved(tmp_path):
    dynamics = vqs.RealTime(vqs.ising(4))
    cases = {steps: {"steps": steps} for steps in (1, 2)}
    scanned = vqs.scan(vqs.product_formula, cases, dynamics=dynamics, duration=1)
    assert scanned.to_frame()["depth"].tolist() == [depth(scanned[1]), depth(scanned[2])]
    scanned.save(tmp_path)
    assert vqs.load_result(tmp_path)[2] == scanned[2]


def test_the_command_line_saves_a_circuit_that_can_be_measured(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        'verb = "product_formula"\nhamiltonian = "X0 X1"\narguments = { duration = 0.3, steps = 2 }'
    )
    (tmp_path / "z.toml").write_text('observables.z = "Z0"')
    assert main(["run", "p.toml", "--out", "out"]) == 0
    assert "depth: 2" in capsys.readouterr().out
    assert main(["measure", "z.toml", "out", "--out", "z"]) == 0
    assert vqs.load_result("z").expectations["z"] == pytest.approx([np.cos(0.6)])
