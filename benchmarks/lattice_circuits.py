"""Circuits on lattices for the tensor network backend, with readings from Cirq's state vector."""

from __future__ import annotations

import math
from collections.abc import Iterable

import cirq
import networkx as nx
import numpy as np
import scipy.linalg

KINDS = ("Ising", "XXZ", "weak random gates", "kicked Ising", "Haar gates", "Clifford")
GRAPHS = ("grid", "ragged grid", "ladder", "hexagons", "triangles", "cylinder", "torus")
LETTERS = (cirq.X, cirq.Y, cirq.Z)


def bonds_by_colour(graph: nx.Graph) -> list[tuple[cirq.Qid, cirq.Qid]]:
    """The edges, in layers of edges that share no qubit."""
    colours = nx.greedy_color(nx.line_graph(graph))
    return sorted(sorted(colours), key=colours.get)


def on_line_qubits(graph: nx.Graph, numbers: Iterable[int] | None = None) -> nx.Graph:
    """The graph with a `LineQubit` for each node: by default in the nodes' sorted order."""
    qubits = map(cirq.LineQubit, range(len(graph)) if numbers is None else numbers)
    return nx.relabel_nodes(graph, dict(zip(sorted(graph), qubits, strict=True)))


def ising_quench(
    graph: nx.Graph, field: float, dt: float, steps: int, *, order: int = 2, axes: str = "ZX"
) -> cirq.Circuit:
    """Trotter steps of H = −ΣZZ − field·ΣX, or with `axes="XZ"` of H = −ΣXX − field·ΣZ."""
    coupling, turn = (cirq.ZZ, cirq.rx) if axes == "ZX" else (cirq.XX, cirq.rz)
    bonds = [coupling(*bond) ** (-2 * dt / math.pi) for bond in bonds_by_colour(graph)]
    kicks = turn(-2 * field * dt / order).on_each(sorted(graph))
    return cirq.Circuit([kicks, bonds, kicks if order == 2 else []] * steps)


def kicked_ising(graph: nx.Graph, angle: float, steps: int) -> cirq.Circuit:
    """Steps of Rx(angle) on every qubit and then Rzz(−π/2) on every edge."""
    bonds = [cirq.ZZ(*bond) ** -0.5 for bond in bonds_by_colour(graph)]
    return cirq.Circuit([cirq.rx(angle).on_each(sorted(graph)), bonds] * steps)


def random_graph(random: np.random.Generator, kind: str, most: int = 20) -> nx.Graph:
    """A lattice of 12 to `most` qubits, which are numbered at random."""
    rows = int(random.integers(3, 5))
    columns = int(random.integers(12 // rows, most // rows + 1))
    if kind == "ladder":
        graph = nx.grid_2d_graph(2, rows * columns // 2)
    elif kind == "hexagons":
        graph = nx.hexagonal_lattice_graph(*((2, 2) if rows * columns >= 16 else (1, 3)))
    elif kind == "ragged grid":
        graph = nx.grid_2d_graph(5, 5)
        while len(graph) > rows * columns:
            spare = sorted(set(graph) - set(nx.articulation_points(graph)))
            graph.remove_node(spare[random.integers(len(spare))])
    else:
        periodic = (kind in ("cylinder", "torus"), kind == "torus")
        graph = nx.grid_2d_graph(rows, columns, periodic=periodic)
    if kind == "triangles":
        graph.add_edges_from(((r, c), (r - 1, c - 1)) for r, c in list(graph) if r and c)
    return on_line_qubits(graph, random.permutation(len(graph)).tolist())


def random_circuit(random: np.random.Generator, graph: nx.Graph, kind: str) -> cirq.Circuit:
    """A circuit of one of `KINDS`, from weakly entangled to beyond any small network."""
    qubits = sorted(graph)
    bonds = bonds_by_colour(graph)
    if kind == "Ising":
        steps = int(random.integers(3, 9))
        return ising_quench(graph, random.uniform(0.5, 3), random.uniform(0.3, 1) / steps, steps)
    if kind == "kicked Ising":
        return kicked_ising(graph, random.uniform(0.1, 0.9), int(random.integers(2, 6)))

    circuit = cirq.Circuit(cirq.X(qubit) ** int(random.integers(2)) for qubit in qubits)
    if kind == "XXZ":
        hop = random.uniform(0.1, 0.4)
        gate = cirq.FSimGate(hop, random.uniform(0, 2) * hop)
        circuit.append([gate(*bond) for bond in bonds] * int(random.integers(2, 5)))
        return circuit
    strength = random.uniform(0.05, 0.2)
    for _ in range(random.integers(2, 5) if kind == "weak random gates" else random.integers(1, 3)):
        for bond in bonds:
            if kind == "Clifford":
                circuit.append((cirq.H, cirq.S, cirq.I)[random.integers(3)](q) for q in bond)
                circuit.append(cirq.CNOT(*bond))
            elif kind == "Haar gates":
                matrix = cirq.testing.random_unitary(4, random_state=int(random.integers(2**31)))
                circuit.append(cirq.MatrixGate(matrix)(*bond))
            else:
                square = random.normal(size=(4, 4)) + 1j * random.normal(size=(4, 4))
                matrix = scipy.linalg.expm(0.5j * strength * (square + square.conj().T))
                circuit.append(cirq.MatrixGate(matrix)(*bond))
    return circuit


def random_strings(random: np.random.Generator, graph: nx.Graph) -> dict[str, cirq.PauliString]:
    """Every qubit's X, Y and Z, four pairs of neighbours, two of any qubits and two of four."""
    qubits = sorted(graph)
    bonds = sorted(graph.edges)
    strings = [cirq.PauliString(letter(qubit)) for qubit in qubits for letter in LETTERS]
    supports = [bonds[k] for k in random.choice(len(bonds), 4, replace=False)]
    for count in (2, 2, 4, 4):
        supports.append([qubits[k] for k in random.choice(len(qubits), count, replace=False)])
    for support in supports:
        strings.append(cirq.PauliString(LETTERS[random.integers(3)].on_each(support)))
    return {f"p{number}": string for number, string in enumerate(strings)}


def true_values(circuit: cirq.Circuit, observables: Iterable[cirq.PauliSumLike]) -> np.ndarray:
    """The expectations in Cirq's state vector."""
    qubits = sorted(circuit.all_qubits())
    vector = circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
    places = {qubit: place for place, qubit in enumerate(qubits)}
    sums = map(cirq.PauliSum.wrap, observables)
    return np.array([s.expectation_from_state_vector(vector, places).real for s in sums])


def random_case(seed: int, most: int = 20) -> tuple[str, str, cirq.Circuit, dict]:
    """The kind of circuit and of graph that this seed stands for, its circuit and its strings."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    shape = GRAPHS[seed % len(GRAPHS)]
    graph = random_graph(random, shape, most)
    return kind, shape, random_circuit(random, graph, kind), random_strings(random, graph)
