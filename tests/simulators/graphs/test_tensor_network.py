"""The backend `TensorNetwork`, through `measure`, against Cirq's state vector."""

import sys
import warnings

import cirq
import networkx as nx
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from benchmarks.lattice_circuits import (
    ising_quench,
    kicked_ising,
    on_line_qubits,
    random_case,
    random_circuit,
    random_strings,
    true_values,
)
from vqs_cirq.cli.main import main
from vqs_cirq.model.circuits.blocks import fuse_gates
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.graphs import refinement
from vqs_cirq.simulators.graphs.contraction import Contraction, Level

pytestmark = pytest.mark.filterwarnings("error::vqs_cirq.AnsatzWarning")

GRID = on_line_qubits(nx.grid_2d_graph(3, 4))
QUENCH = ising_quench(GRID, field=2, dt=0.15, steps=4)
WIDE = on_line_qubits(nx.grid_2d_graph(6, 6))


def read(state, observables, **settings):
    """The values and the errors, in the order of the observables."""
    result = vqs.measure(state, observables, backend=vqs.TensorNetwork(**settings))
    curves = (result.expectations, result.expectation_errors)
    return [np.array([curve[name][0] for name in observables]) for curve in curves]


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(7),
        nx.balanced_tree(3, 2),
        nx.cycle_graph(6),
        nx.grid_2d_graph(2, 4),
        nx.disjoint_union_all([nx.cycle_graph(4), nx.path_graph(3), nx.empty_graph(1)]),
    ],
    ids=["chain", "tree", "ring", "ladder", "apart"],
)
def test_it_is_exact_where_nothing_is_cut(graph):
    random = np.random.default_rng(1)
    graph = on_line_qubits(graph, random.permutation(len(graph)).tolist())
    circuit = cirq.Circuit(cirq.ry(random.uniform(0, 3))(qubit) for qubit in graph)
    circuit += ising_quench(graph, field=1.3, dt=0.3, steps=2)
    strings = random_strings(random, graph)
    values, errors = read(circuit, strings, bond=4, tolerance=1e-5)
    assert np.all(abs(values - true_values(circuit, strings.values())) <= errors)
    assert errors.max() <= 1e-5


def test_loops_count_on_a_square_lattice():
    strings = random_strings(np.random.default_rng(2), GRID)
    values, errors = read(QUENCH, strings, bond=16, tolerance=0.003)
    misses = abs(values - true_values(QUENCH, strings.values()))
    assert misses.max() < 0.003
    assert np.mean(misses <= errors) > 0.9


@pytest.mark.slow
def test_a_wide_lattice_gives_the_value_of_other_methods():
    """Belief propagation gives −0.018. A boundary MPS of quimb gives 0.0258."""
    circuit = ising_quench(WIDE, field=2, dt=0.08, steps=10, order=1)
    (value,), (error,) = read(circuit, {"z": "Z14"}, tolerance=0.01)
    assert abs(value - 0.0258) < error <= 0.01


@pytest.mark.slow
def test_the_estimate_covers_the_error_and_is_of_its_size():
    covered = []
    ratios = []
    for seed in range(5000, 5006):
        _, _, circuit, strings = random_case(seed, most=12)
        with warnings.catch_warnings(action="ignore"):
            values, errors = read(circuit, strings, bond=3, max_seconds=1)
        misses = abs(values - true_values(circuit, strings.values()))
        covered += list(misses <= errors)
        ratios.append(np.median(errors) / max(np.sqrt(np.mean(misses**2)), 1e-6))
    assert np.mean(covered) > 0.9
    assert np.median(ratios) < 15


def test_a_value_that_is_linear_in_the_discarded_weight_is_extrapolated():
    graph = on_line_qubits(nx.path_graph(14))
    circuit = kicked_ising(graph, 0.7, 14)
    strings = [Pauli.of({site: "Z"}) for site in range(14)]
    true = true_values(circuit, [string.on(sorted(graph)) for string in strings])
    observables = {f"z{site}": f"Z{site}" for site in range(14)}
    with pytest.warns(vqs.AnsatzWarning, match="Raise bond"):
        values, errors = read(circuit, observables, bond=8, tolerance=1e-4)
    contraction = Contraction(fuse_gates(circuit, sorted(graph)), strings, np.float64)
    plain = contraction.values(Level(8, 1, 1))[:14]
    assert np.linalg.norm(values - true) < 0.8 * np.linalg.norm(plain - true)
    assert np.all(abs(values - true) < errors)


def test_sums_constants_and_gates_on_three_qubits():
    q = cirq.LineQubit.range(5)
    circuit = cirq.Circuit(
        [cirq.ry(0.4 + k)(qubit) for k, qubit in enumerate(q)],
        cirq.TOFFOLI(q[0], q[3], q[1]),
        cirq.FREDKIN(q[4], q[1], q[2]),
    )
    total = 3 + 2 * cirq.X(q[0]) * cirq.Z(q[1]) - 0.5 * cirq.Z(q[2]) + cirq.Y(q[1]) * cirq.Y(q[4])
    values, errors = read(circuit, {"sum": total, "constant": "2"}, bond=16, tolerance=0.02)
    assert values == pytest.approx([*true_values(circuit, [total]), 2], abs=1e-4)
    assert errors[1] == 0
    assert read(circuit, {"constant": "2"}, bond=4)[0] == [2]


def test_an_environment_is_traced_out():
    ansatz = vqs.Ansatz(QUENCH, environment=cirq.LineQubit.range(0, 12, 2))
    string = cirq.Z(cirq.LineQubit(5)) * cirq.Y(cirq.LineQubit(7))
    values, errors = read(ansatz, {"zy": string}, bond=8)
    assert abs(values - true_values(QUENCH, [string])) < errors


def test_rows_of_values_record_their_levels_and_are_saved(tmp_path):
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.rx(sympy.Symbol("t"))(a), cirq.CNOT(a, b))
    backend = vqs.TensorNetwork(bond=2)
    result = vqs.measure(circuit, {"z": "Z1"}, backend=backend, values=[[0.3], [1.0]])
    assert result.expectations["z"] == pytest.approx(np.cos([0.3, 1.0]))
    result.save(tmp_path / "result.json")
    levels = vqs.load_result(tmp_path / "result.json").metadata["backend"]["levels"]
    assert [level["bond"] for level in levels] == [2, 2]


def test_a_narrow_light_cone_is_simulated_exactly():
    circuit = ising_quench(on_line_qubits(nx.path_graph(60)), field=1, dt=0.3, steps=2)
    short = ising_quench(on_line_qubits(nx.path_graph(8)), field=1, dt=0.3, steps=2)
    values, errors = read(circuit, {"z": "Z1"})
    assert values == pytest.approx(true_values(short, [cirq.Z(cirq.LineQubit(1))]))
    assert errors == [0]


def test_flat_weights_are_not_taken_for_convergence():
    """Every cut of this Clifford circuit gives about 0, and its stabiliser is 1."""
    circuit = random_circuit(np.random.default_rng(4), GRID, "Clifford") * 3
    stabiliser = cirq.PauliString(cirq.Z(cirq.LineQubit(5))).after(circuit.all_operations())
    with pytest.warns(vqs.AnsatzWarning):
        (value,), (error,) = read(circuit, {"s": stabiliser}, bond=4, max_seconds=2)
    assert abs(value - 1) <= error


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"bond": 1}, "Raise bond"),
        ({"bond": 2}, "Raise bond"),
        ({"bond": 16, "tolerance": 1e-4, "max_seconds": 0.5}, "next step would take about"),
        ({"bond": 16, "tolerance": 1e-4, "memory_limit": 3e6}, "next step would take about"),
    ],
)
def test_a_limit_warns_and_the_error_bar_still_holds(settings, remedy):
    with pytest.warns(vqs.AnsatzWarning, match=remedy):
        result = vqs.measure(QUENCH, {"z": "Z5"}, backend=vqs.TensorNetwork(**settings))
    assert remedy in result.warnings[0]
    miss = abs(result.expectations["z"] - true_values(QUENCH, [cirq.Z(cirq.LineQubit(5))]))
    assert miss < result.expectation_errors["z"]


def test_long_work_is_announced(monkeypatch):
    monkeypatch.setattr(refinement, "_LONG_SECONDS", 0.01)
    with pytest.warns(vqs.InputWarning, match="long job"):
        read(QUENCH, {"z": "Z5"}, bond=4, tolerance=0.5)


def test_a_dense_graph_is_refused_before_any_work():
    circuit = ising_quench(on_line_qubits(nx.complete_graph(40)), field=1, dt=0.1, steps=1)
    with pytest.raises(vqs.VqsError, match="up to 39 here. Route"):
        read(circuit, {"z": "Z0"})


def test_what_it_cannot_do_is_refused_with_a_remedy():
    backend = vqs.TensorNetwork(bond=4)
    last = cirq.LineQubit(11)
    with pytest.raises(vqs.VqsError, match="no post-selection. Leave"):
        vqs.measure(vqs.Ansatz(QUENCH, postselect={last: 0}), {"z": "Z0"}, backend=backend)
    with pytest.raises(vqs.VqsError, match="holds a pure state"):
        vqs.measure(QUENCH + cirq.depolarize(0.1)(last), {"z": "Z0"}, backend=backend)
    with pytest.raises(vqs.VqsError, match="needs M and V. Use Exact"):
        vqs.equation(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0"), [0], backend=backend)
    with pytest.raises(vqs.VqsError, match="gives no bits"):
        vqs.sample(QUENCH, shots=5, backend=backend)


@pytest.mark.parametrize(
    "settings",
    [{"bond": 0}, {"bond": 2.5}, {"tolerance": 0}, {"max_seconds": "1"}, {"memory_limit": -1}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(vqs.VqsError, match=next(iter(settings))):
        vqs.TensorNetwork(**settings)


def test_a_missing_quimb_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "quimb.tensor", None)
    with pytest.raises(vqs.VqsError, match=r"vqs-cirq\[tensors\]"):
        read(QUENCH, {"z": "Z0"}, bond=2)


def test_the_default_backend_names_it_for_a_wide_state():
    circuit = ising_quench(WIDE, field=2, dt=0.08, steps=6)
    with pytest.raises(vqs.VqsError, match=r"TensorNetwork\(\)"):
        vqs.measure(circuit, {"z": "Z14"})


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ('[backend]\nkind = "tensor_network"\nbond = 6\ntolerance = 0.01', []),
        ("", ["--backend", "tensor-network", "--bond", "6", "--tolerance", "0.01"]),
        ("[backend]\nbond = 6", ["--tolerance", "0.01", "--max-seconds", "30"]),
    ],
)
def test_a_problem_file_and_the_command_line_reach_it(table, flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cirq.to_json(QUENCH, "state.json")
    (tmp_path / "problem.toml").write_text(f'[observables]\nz = "Z5"\n{table}')
    assert main(["measure", "problem.toml", "state.json", "--out", "out", *flags]) == 0
    result = vqs.load_result("out")
    assert "on a tensor network" in str(result)
    settings = result.metadata["backend"]["tensor_network"]
    assert (settings["bond"], settings["tolerance"]) == (6, 0.01)
    miss = abs(result.expectations["z"] - true_values(QUENCH, [cirq.Z(cirq.LineQubit(5))]))
    assert miss < result.expectation_errors["z"] < 0.01
    assert main(["measure", "problem.toml", "state.json", "--shots", "9", *flags]) == 2
    assert "no effect on the tensor_network backend" in capsys.readouterr().err


@pytest.mark.slow
def test_single_precision_stays_within_the_estimate_at_a_wide_bond():
    graph = on_line_qubits(nx.path_graph(10))
    circuit = kicked_ising(graph, 0.9, 9)
    strings = random_strings(np.random.default_rng(3), graph)
    backend = vqs.TensorNetwork(bond=64, tolerance=1e-4)
    result = vqs.measure(circuit, strings, backend=backend)
    assert result.metadata["backend"]["levels"][0]["bond"] > 16
    for name, true in zip(strings, true_values(circuit, strings.values()), strict=True):
        assert abs(result.expectations[name] - true) < result.expectation_errors[name]


def test_an_entropy_carries_the_error_of_the_network():
    circuit = ising_quench(on_line_qubits(nx.path_graph(30)), field=1, dt=0.3, steps=4)
    result = vqs.measure(circuit, {"z": "Z0"})
    with pytest.warns(vqs.AnsatzWarning):
        value, error = result.entropy([14, 15], backend=vqs.TensorNetwork(bond=2))
    assert 1e-4 < abs(value - result.entropy([14, 15])) < error


@pytest.mark.slow
def test_a_compressed_run_of_a_problem_file_is_measured_on_it(tmp_path):
    problem = tmp_path / "problem.toml"
    problem.write_text(
        """
        verb = "evolve_compressed"
        hamiltonian = "X0 X1 + X1 X2 + Z0"
        [arguments]
        start = "000"
        duration = 0.2
        dt = 0.2
        depth = 4
        [observables]
        z = "Z0"
        [backend]
        bond = 4
        """
    )
    assert main(["run", str(problem), "--out", str(tmp_path / "out")]) == 0
    assert vqs.load_result(tmp_path / "out").metadata["backend"]["tensor_network"]["bond"] == 4
