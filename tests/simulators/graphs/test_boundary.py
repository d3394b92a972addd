"""The sweep and its boundaries, against Cirq's state vector and quimb's belief propagation."""

import cirq
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.lattice_circuits import ising_quench, on_line_qubits, true_values
from vqs_cirq.model.circuits.blocks import fuse_gates
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.graphs.boundary import contract_strings
from vqs_cirq.simulators.graphs.contraction import Contraction, Level
from vqs_cirq.simulators.graphs.double_layer import DoubleLayer, dropped_share, strongest_modes
from vqs_cirq.simulators.graphs.evolution import apply_gates, edge_of, graph_of
from vqs_cirq.simulators.graphs.sweep import plan_sweep


def largest_part(graph, random):
    part = graph.subgraph(max(nx.connected_components(graph), key=len))
    numbers = random.permutation(len(part)).tolist()
    return nx.relabel_nodes(part, dict(zip(part, numbers, strict=True)))


@given(st.integers(0, 10**6), st.booleans())
def test_a_planar_graph_is_swept_with_no_swap(seed, has_diagonals):
    random = np.random.default_rng(seed)
    graph = nx.triangular_lattice_graph(6, 12) if has_diagonals else nx.grid_2d_graph(8, 8)
    graph.remove_nodes_from([site for site in graph if random.random() < 0.2])
    graph = largest_part(graph, random)
    moves = plan_sweep(graph)
    assert sorted(move.site for move in moves) == sorted(graph)
    legs = []
    for move in moves:
        stop = move.start + len(move.before)
        assert tuple(legs[move.start : stop]) == move.before
        assert {*move.before, *move.after} == {edge_of(*edge) for edge in graph.edges(move.site)}
        legs[move.start : stop] = move.after
    assert legs == []


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(7, 12))
def test_wide_boundaries_are_exact_on_any_graph(seed, edges):
    random = np.random.default_rng(seed)
    graph = on_line_qubits(largest_part(nx.gnm_random_graph(6, edges, seed=seed), random))
    qubits = sorted(graph)
    circuit = cirq.Circuit(cirq.ry(random.uniform(0, 3))(qubit) for qubit in qubits)
    for pair in graph.edges:
        circuit.append([cirq.CZ(*pair) ** random.uniform(), cirq.rx(0.7)(pair[0])])
    words = random.choice(list("IIXYZ"), (8, len(qubits)))
    strings = [string for word in words if (string := Pauli.of(dict(enumerate(word)))).support]
    gates = fuse_gates(circuit, qubits)
    sites = graph_of(gates)
    layer = DoubleLayer(apply_gates(gates, sites, bond=2), 4, np.float64)
    values = contract_strings(layer, plan_sweep(sites), strings, bond=1024)
    true = true_values(circuit, [string.on(qubits) for string in strings])
    assert [values[string] for string in strings] == pytest.approx(true, abs=1e-6)


def test_one_mode_is_belief_propagation():
    import quimb.tensor as qtn
    from quimb.tensor.belief_propagation import D2BP

    graph = on_line_qubits(nx.grid_2d_graph(3, 3))
    gates = fuse_gates(ising_quench(graph, field=2, dt=0.25, steps=2), sorted(graph))
    string = Pauli.of({4: "Z"})
    contraction = Contraction(gates, [string], np.float64)
    value = contraction.values(Level(4, 1, 1))[0]
    state = contraction.states[4]
    tensors = []
    for site, tensor in state.tensors.items():
        bonds = [str(edge_of(site, neighbour)) for neighbour in state.neighbours[site]]
        tensors.append(qtn.Tensor(tensor, inds=[f"k{site}", *bonds]))
    propagation = D2BP(qtn.TensorNetwork(tensors))
    propagation.run(tol=1e-9)
    zero, one = propagation.compute_marginal("k4")
    assert value == pytest.approx(zero - one, abs=1e-6)
    moves = contraction.loopy_parts[0].moves
    swept = contract_strings(DoubleLayer(state, 1, np.float64), moves, [string], 1)
    assert swept[string] == pytest.approx(value, abs=1e-6)


def test_a_string_keeps_the_modes_that_the_loops_do_without():
    """The loop of a long ring hardly counts, so few modes must do for a pair of neighbours."""
    graph = on_line_qubits(nx.cycle_graph(14))
    circuit = ising_quench(graph, field=1, dt=0.3, steps=4)
    string = Pauli.of({3: "Y", 4: "Y"})
    contraction = Contraction(fuse_gates(circuit, sorted(graph)), [string], np.float64)
    (true,) = true_values(circuit, [string.on(sorted(graph))])
    assert contraction.values(Level(16, 4, 6))[0] == pytest.approx(true, abs=5e-5)


@pytest.mark.parametrize("count", [1, 4, 9, 25])
def test_modes_are_orthonormal_and_begin_with_the_message(count):
    weights = np.array([8, 4, 2.5, 1, 0.3]) / np.linalg.norm([8, 4, 2.5, 1, 0.3])
    modes = strongest_modes(weights, count)
    assert count - 1 <= len(modes.values) <= count
    assert modes.values @ modes.values.conj().T == pytest.approx(np.eye(len(modes.values)))
    message = np.diag(weights).astype(complex)
    assert modes.project(message) == pytest.approx(message)
    assert (dropped_share(weights, count) < 1e-12) == (count == 25)
