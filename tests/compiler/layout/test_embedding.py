import itertools
import random

import cirq
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.compiler.layout import subgraphs
from vqs_cirq.compiler.layout.embedding import EmbeddingError, embed, place_without_swaps
from vqs_cirq.compiler.layout.placement import Demand
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.hardware.device import CouplerData, QubitData, pair_of


def device_of(graph, errors=None):
    qubits = {node: cirq.NamedQubit(f"d{k}") for k, node in enumerate(graph)}
    couplers = {
        pair_of(qubits[a], qubits[b]): CouplerData((errors or {}).get((a, b), 0.01))
        for a, b in graph.edges
    }
    return vqs.Device("chip", dict.fromkeys(qubits.values(), QubitData()), couplers)


def numbered(graph, seed=None):
    nodes = sorted(graph)
    if seed is not None:
        random.Random(seed).shuffle(nodes)
    qubit_of = dict(zip(nodes, cirq.LineQubit.range(len(nodes)), strict=True))
    return sorted(qubit_of.values()), [(qubit_of[a], qubit_of[b]) for a, b in graph.edges]


def grid(rows, columns, missing=()):
    graph = nx.grid_2d_graph(rows, columns)
    graph.remove_nodes_from(missing)
    return graph


def heavy_hexagons(rows, columns):
    graph = nx.Graph()
    for a, b in nx.hexagonal_lattice_graph(rows, columns).edges:
        nx.add_path(graph, [(a, a), (a, b), (b, b)])
    return graph


def piece(device, sites, middle):
    return device.graph.subgraph(list(nx.bfs_tree(device.graph, middle))[:sites])


def assert_fits(layout, qubits, bonds, device):
    assert list(layout) == list(qubits)
    assert len(set(layout.values())) == len(qubits)
    assert set(layout.values()) <= set(device.qubits)
    assert all(device.graph.has_edge(layout[a], layout[b]) for a, b in bonds)


@pytest.fixture(scope="module")
def willow():
    return vqs.load_device("willow_pink")


@pytest.fixture(scope="module")
def sherbrooke():
    return vqs.load_device(pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeSherbrooke())


@pytest.mark.parametrize(
    "graph", [grid(7, 7), grid(4, 5, [(1, 2)]), grid(2, 9), nx.cycle_graph(80), nx.empty_graph(3)]
)
def test_a_graph_fits_willow_however_it_is_numbered(graph, willow):
    qubits, bonds = numbered(graph, seed=1)
    assert_fits(embed(qubits, bonds, willow), qubits, bonds, willow)


@pytest.mark.slow
@pytest.mark.parametrize("sites", [30, 60, 120])
def test_heavy_hexagons_fit(sites, sherbrooke):
    qubits, bonds = numbered(piece(sherbrooke, sites, cirq.LineQubit(62)), seed=sites)
    assert_fits(embed(qubits, bonds, sherbrooke), qubits, bonds, sherbrooke)


def test_the_devices_qubits_stay_unless_they_are_only_numbered(willow):
    assert embed(list(willow.qubits), willow.couplers, willow) == {q: q for q in willow.qubits}
    line = cirq.LineQubit.range(4)
    errors = dict(zip(itertools.pairwise(line), [0.1, 0.1, 0.001], strict=True))
    couplers = {pair: CouplerData(error) for pair, error in errors.items()}
    device = vqs.Device("line", dict.fromkeys(line, QubitData()), couplers)
    assert set(embed(line[:2], [line[:2]], device).values()) == set(line[2:])
    assert embed(line[1:3], [line[2:0:-1]], device) == {q: q for q in line[1:3]}


def test_the_search_avoids_a_bad_coupler():
    chip = heavy_hexagons(2, 3)
    qubits, bonds = numbered(heavy_hexagons(2, 1), seed=0)
    for bad in list(chip.edges)[::12]:
        device = device_of(chip, {bad: 0.03})
        demand = Demand({(a.x, b.x): 1 for a, b in bonds}, {}, 0)
        topology = topology_of(device)
        found = place_without_swaps(demand, topology, {})
        used = [pair_of(*(topology.qubits[found[q.x]] for q in bond)) for bond in bonds]
        assert max(device.couplers[pair].gate_error for pair in used) == 0.01


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(2, 7), st.integers(1, 8), st.integers(6, 14), st.integers(0, 10**6))
def test_a_small_graph_fits_just_when_networkx_says_so(sites, edges, couplers, seed):
    graph = nx.gnm_random_graph(sites, edges, seed)
    chip = nx.gnm_random_graph(8, couplers, seed + 1)
    fits = nx.isomorphism.GraphMatcher(chip, graph).subgraph_is_monomorphic()
    device = device_of(chip)
    demand = Demand(dict.fromkeys(graph.edges, 1), dict.fromkeys(graph, 1), 0)
    assert (place_without_swaps(demand, topology_of(device), {}) is not None) == fits
    qubits, bonds = numbered(graph)
    if fits:
        assert_fits(embed(qubits, bonds, device), qubits, bonds, device)
    else:
        with pytest.raises(EmbeddingError):
            embed(qubits, bonds, device)


def test_the_search_keeps_pins_and_leaves_taken_qubits():
    topology = topology_of(device_of(nx.path_graph(5)))
    demand = Demand({(0, 1): 1, (1, 2): 1}, {}, 0)
    assert place_without_swaps(demand, topology, {0: 2}, taken=[1]) == {0: 2, 1: 3, 2: 4}
    assert place_without_swaps(demand, topology, {0: 2}, taken=[1, 4]) is None


@pytest.mark.parametrize(
    ("graph", "chip", "reason"),
    [
        (grid(4, 4), grid(3, 5), "16 sites, and the device has 15"),
        (nx.path_graph(3), nx.Graph([(0, 1), (2, 3)]), "3 connected sites"),
        (nx.star_graph(5), grid(4, 4), r"q\(0\) has 5 bonds, and no qubit has more than 4"),
        (nx.cycle_graph(5), grid(4, 4), "odd cycle, of 5 bonds"),
        (grid(2, 3), heavy_hexagons(2, 2), "a square, and the device's shortest loop has 12"),
        (grid(2, 2), nx.path_graph(9), "the device has no loop"),
        (nx.cycle_graph(14), heavy_hexagons(2, 2), "the search found no place"),
    ],
)
def test_the_error_says_why(graph, chip, reason):
    with pytest.raises(EmbeddingError, match=f"{reason}.*State the model"):
        embed(*numbered(graph), device_of(chip))


def test_the_error_names_a_bond_that_is_no_coupler(willow):
    first, second = bond = sorted(willow.couplers)[40]
    with pytest.raises(vqs.VqsError) as caught:
        embed(list(willow.qubits), willow.couplers, willow.without([bond]))
    assert f"The bond of {first} and {second} is no usable coupler" in str(caught.value)


def test_a_hopeless_search_ends(monkeypatch):
    monkeypatch.setattr(subgraphs, "_MOST_WORK", 200_000)
    # Two opposite corners have one colour, so no path goes through all the other sites.
    with pytest.raises(EmbeddingError, match="found no place"):
        embed(*numbered(nx.path_graph(62)), device_of(grid(8, 8, [(0, 0), (7, 7)])))


@pytest.mark.slow
def test_a_state_whose_graph_fits_is_measured_with_no_swap(willow, sherbrooke):
    cases = [(graph, willow) for graph in (grid(4, 4), grid(4, 5, [(1, 2)]), grid(6, 6))]
    cases += [(piece(sherbrooke, sites, cirq.LineQubit(62)), sherbrooke) for sites in (30, 60)]
    for graph, device in cases:
        qubits, bonds = numbered(graph)
        turns = [cirq.ZZ(*bond) ** 0.3 for bond in bonds]
        circuit = cirq.Circuit(cirq.H.on_each(qubits), turns, cirq.rx(0.3).on_each(qubits))
        plan = vqs.compile(circuit, device=device, observables={"z": sum(map(cirq.Z, qubits))})
        assert_fits({q: plan.layout[q] for q in qubits}, qubits, bonds, device)
        (native,) = plan.circuits()
        gates = [op for op in native.all_operations() if not cirq.is_measurement(op)]
        assert len(bonds) <= sum(len(op.qubits) == 2 for op in gates) <= 2 * len(bonds)
