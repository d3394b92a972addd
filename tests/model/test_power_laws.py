"""Couplings of long range, against sums over positions."""

import itertools

import cirq
import networkx as nx
import numpy as np
import pytest

import vqs_cirq as vqs

POINTS = {
    "chain": (4, [(0, 0), (1, 0), (2, 0), (3, 0)]),
    "ring": (4, [(0, 0), (1, 0), (1, 1), (0, 1)]),
    "grid": ((2, 3), [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)]),
}


@pytest.mark.parametrize("lattice", POINTS)
def test_each_pair_is_coupled_by_a_power_of_its_distance(lattice):
    size, points = POINTS[lattice]
    qubits = cirq.LineQubit.range(len(points))
    pairs = [
        (a, b, np.linalg.norm(np.subtract(points[a.x], points[b.x])))
        for a, b in itertools.combinations(qubits, 2)
    ]
    excited = {qubit: (1 - cirq.Z(qubit)) / 2 for qubit in qubits}
    field = sum(cirq.X(qubit) * 1.0 for qubit in qubits)
    ions = 0.3 * field - sum(cirq.Z(a) * cirq.Z(b) / r**1.5 for a, b, r in pairs)
    dipoles = sum((cirq.X(a) * cirq.X(b) + cirq.Y(a) * cirq.Y(b)) / r**3 for a, b, r in pairs)
    repulsion = sum(excited[a] * excited[b] * (7 / r**6) for a, b, r in pairs)
    for model, expected in [
        (vqs.ising(size, lattice, coupling=-1, field=0.3, exponent=1.5), ions),
        (vqs.heisenberg(size, lattice, anisotropy=0, exponent=3), dipoles),
        (
            vqs.rydberg(size, lattice, rabi=2, detuning=0.4, interaction=7),
            field - 0.4 * sum(excited.values()) + repulsion,
        ),
    ]:
        assert np.allclose(model.matrix(qubits), expected.matrix(qubits))


@pytest.mark.parametrize(
    ("size", "exponent", "words"),
    [(nx.path_graph(3), 1, "distances"), (3, -1, "exponent"), (2000, 1, "Take fewer")],
)
def test_what_has_no_power_law_is_refused(size, exponent, words):
    with pytest.raises(vqs.VqsError, match=words):
        vqs.ising(size, exponent=exponent)
