import random

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.model.colouring import colour_bonds


def colours_of(graph, seed=0):
    """The colour of each edge, found with the sites and the bonds in a random order."""
    rng = random.Random(seed)
    number = dict(zip(graph, rng.sample(range(len(graph)), len(graph)), strict=True))
    edges = rng.sample(list(graph.edges), len(graph.edges))
    colours = colour_bonds([(number[a], number[b]) for a, b in edges])
    ends = [(site, colour) for edge, colour in zip(edges, colours, strict=True) for site in edge]
    assert len(set(ends)) == len(ends)
    return dict(zip(edges, colours, strict=True))


def degree(graph):
    return max(count for _, count in graph.degree)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(2, 14), st.floats(0.1, 1), st.integers(0, 10**6))
def test_the_bounds_of_konig_and_vizing(sites, density, seed):
    bipartite = nx.bipartite.random_graph(sites, sites, density, seed)
    assert set(colours_of(bipartite, seed).values()) == set(range(degree(bipartite)))
    graph = nx.gnp_random_graph(sites, density, seed)
    assert set(colours_of(graph, seed).values()) <= set(range(degree(graph) + 1))


@pytest.mark.parametrize(
    ("graph", "count"),
    [
        (nx.cycle_graph(7), 3),
        (nx.cycle_graph(8), 2),
        (nx.petersen_graph(), 4),
        (nx.complete_graph(31), 31),
        (nx.ladder_graph(9), 3),
        (nx.hexagonal_lattice_graph(5, 5), 3),
        (nx.grid_2d_graph(6, 4, periodic=True), 4),
        (nx.grid_graph((4, 4, 4)), 6),
        (nx.grid_2d_graph(50, 50), 4),
    ],
)
def test_known_graphs(graph, count):
    assert len(set(colours_of(graph).values())) == count


@pytest.mark.parametrize("seed", range(4))
def test_the_layers_of_a_square_lattice_repeat(seed):
    holed = nx.grid_2d_graph(6, 7)
    holed.remove_nodes_from([(2, 3), (0, 0)])
    willow = nx.k_core(vqs.load_device("willow_pink").graph, 2)
    for graph in (
        nx.grid_2d_graph(5, 6),
        holed,
        nx.relabel_nodes(willow, lambda q: (q.row, q.col)),
    ):
        kinds = set()
        for edge, colour in colours_of(graph, seed).items():
            (row, column), (next_row, _) = sorted(edge)
            is_down = next_row > row
            kinds.add((is_down, (row if is_down else column) % 2, colour))
        assert len(kinds) == 4


def test_no_bonds_and_bad_ones():
    assert colour_bonds([]) == []
    for bonds in ([(0, 0)], [(0, 1), (1, 0)]):
        with pytest.raises(ValueError, match="listed once"):
            colour_bonds(bonds)
