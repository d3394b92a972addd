import cirq
import networkx as nx
import pytest

import vqs_cirq as vqs
from vqs_cirq.formats.operators import read_operator


def read(folder, **table):
    return read_operator(table, "hamiltonian", folder).pauli_sum()


def test_a_model_on_edges_has_its_couplings_in_their_order(tmp_path):
    q = cirq.LineQubit.range(6)
    edges = [[5, 1], [0, 2], [1, 0]]
    H = read(tmp_path, model="ising", edges=edges, coupling=[1, 2, "3"], field=[0, 0, 0, 4])
    bonds = [cirq.Z(q[first]) * cirq.Z(q[second]) for first, second in edges]
    assert bonds[0] + 2 * bonds[1] + 3 * bonds[2] + 4 * cirq.X(q[5]) == H
    on_grid = read(tmp_path, model="heisenberg", edges=[[[0, 0], [0, 1]]])
    assert on_grid == vqs.heisenberg(nx.path_graph(cirq.GridQubit.rect(1, 2)))


def test_a_model_on_a_device(tmp_path):
    device = vqs.load_device("rainbow", exclude=["5_2"])
    H = read(tmp_path, model="ising", device="rainbow", exclude=["5_2"], field=2)
    assert vqs.ising(device, field=2) == H


def test_a_file_with_a_graph_runs(tmp_path):
    path = tmp_path / "star.toml"
    path.write_text(
        'hamiltonian = { model = "ising", edges = [[0, 1], [0, 2], [0, 3]], field = 0 }\n'
        'verb = "ground_state"\n'
    )
    assert vqs.load_problem(path).run().energy == pytest.approx(-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "size"),
        ({"size": 2, "edges": [[0, 1]]}, "edges"),
        ({"edges": [[0, 1]], "lattice": "ring"}, "lattice has no effect with edges"),
        ({"edges": [[0, 1], [1, 0]]}, "twice"),
        ({"edges": [[0, 1, 2]]}, "a pair"),
        ({"edges": [[0, 0]]}, "self-loop"),
        ({"edges": [[0, 1]], "coupling": [1, 2]}, "2 values for 1 bonds"),
        ({"device": "none"}, "Name a device"),
        ({"device": "wilow_pink"}, "willow_pink"),
    ],
)
def test_bad_graphs(table, message, tmp_path):
    with pytest.raises(vqs.VqsError, match=message):
        read(tmp_path, model="ising", **table)
