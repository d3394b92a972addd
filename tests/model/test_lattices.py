import cirq
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs

MODELS = [vqs.ising, vqs.heisenberg, vqs.fermi_hubbard]
X, Y, Z = cirq.X, cirq.Y, cirq.Z
a, b, c = cirq.LineQubit.range(3)


@pytest.mark.parametrize("model", MODELS)
def test_a_graph_is_numbered_as_the_named_lattice(model):
    backwards = nx.Graph(list(nx.grid_2d_graph(2, 11).edges)[::-1])
    assert model(backwards) == model((2, 11), "grid")
    assert model(nx.cycle_graph(5)) == model(5, "ring")
    assert model(nx.path_graph([30, 10, 20])) == model(nx.path_graph("cab"))


def test_a_device_keeps_its_usable_qubits():
    device = vqs.load_device("willow_pink", exclude=["6_6"])
    expected = sum(-Z(first) * Z(second) for first, second in device.couplers)
    expected += sum(-2 * X(qubit) for qubit in device.qubits)
    assert vqs.ising(device, coupling=-1, field=-2) == expected
    assert vqs.ising(device.graph, coupling=-1, field=-2) == expected
    assert vqs.fermi_hubbard(device).qubits == tuple(cirq.LineQubit.range(208))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 6), st.integers(0, 10**6))
def test_disorder_and_weights(sites, seed):
    rng = np.random.default_rng(seed)
    qubits = cirq.GridQubit.rect(1, sites)
    edges = [(qubits[i], qubits[j]) for i, j in nx.gnm_random_graph(sites, sites, seed).edges]
    graph = nx.Graph(edges[::-1])
    graph.add_nodes_from(qubits)
    weights, couplings, anisotropies = rng.normal(size=(3, len(edges)))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    fields = rng.normal(size=sites)
    expected = sum(field * Z(qubit) for field, qubit in zip(fields, qubits, strict=True))
    for (p, q), J, delta in zip(graph.edges, weights * couplings, anisotropies, strict=True):
        expected += J * (X(p) * X(q) + Y(p) * Y(q) + delta * Z(p) * Z(q))
    listed = vqs.heisenberg(graph, coupling=couplings, anisotropy=anisotropies, field=fields)
    mapped = vqs.heisenberg(
        graph,
        coupling={(q, p): J for (p, q), J in zip(graph.edges, couplings, strict=True)},
        anisotropy=list(anisotropies),
        field=dict(zip(qubits, fields, strict=True)),
    )
    assert listed == mapped
    np.testing.assert_allclose(listed.matrix(qubits), expected.matrix(qubits), atol=1e-12)


def test_a_named_lattice_lists_its_bonds_in_sorted_order():
    ring = vqs.ising(3, "ring", coupling=[1, 2, 3], field=0)
    assert ring == Z(a) * Z(b) + 2 * Z(a) * Z(c) + 3 * Z(b) * Z(c)


def test_free_fermions_have_the_levels_of_the_hopping_matrix():
    graph = nx.Graph([(0, 1, {"weight": 0.5}), (1, 2), (0, 2, {"weight": -2})])
    potentials = [0.3, -0.2, 1.0]
    H = vqs.fermi_hubbard(graph, tunneling=0.7, coulomb=0, chemical_potential=potentials)
    levels = np.linalg.eigvalsh(-0.7 * nx.to_numpy_array(graph) - np.diag(potentials))
    assert np.linalg.eigvalsh(H.matrix())[0] == pytest.approx(2 * levels[levels < 0].sum())
    on_site = vqs.fermi_hubbard(2, tunneling=0, coulomb=[1, 3]).matrix().diagonal()
    assert on_site[[0b1100, 0b0011]].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("size", "keywords", "message"),
    [
        (nx.DiGraph([(0, 1)]), {}, "directed"),
        (nx.MultiGraph([(0, 1)]), {}, "multigraph"),
        (nx.Graph([(0, 1), (1, 1)]), {}, "self-loop at 1"),
        (nx.Graph(), {}, "number of the graph's nodes"),
        (nx.Graph([(0, "a")]), {}, "cannot be sorted"),
        (nx.Graph([(0, a)]), {}, "one kind"),
        (nx.path_graph(cirq.LineQid.range(2, dimension=3)), {}, "3 levels"),
        (nx.Graph([(0, 1, {"weight": 1j})]), {}, "weight of the edge 0, 1"),
        (nx.path_graph(3), {"lattice": "chain"}, "Leave out lattice"),
        (cirq.UNCONSTRAINED_DEVICE, {}, "lists no qubits"),
        ("willow_pink", {}, "load_device"),
        ([(0, 1), (1, 2)], {}, "networkx.Graph"),
        (3, {"field": [1, 2]}, "2 values for 3 sites"),
        (2, {"field": [1, np.nan]}, "finite real"),
        (2, {"field": {0: 1}}, "lacks the site 1"),
        (3, {"coupling": {(0, 2): 1}}, "no bond"),
        (2, {"coupling": {(0, 1): 1, (1, 0): 2}}, "two values"),
    ],
)
def test_bad_lattices(size, keywords, message):
    with pytest.raises(vqs.VqsError, match=message):
        vqs.ising(size, **keywords)


def test_a_number_on_the_graph_that_is_not_read_is_told():
    with pytest.warns(vqs.InputWarning, match="attribute 'J', which is not read"):
        vqs.ising(nx.Graph([(0, 1, {"J": 2.0})]))
