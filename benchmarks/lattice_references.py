"""Spin models on graphs, and measures of a circuit's error that share no code with the package."""

import cirq
import networkx as nx
import numpy as np
import scipy.linalg
import scipy.sparse

PAULIS = (cirq.X, cirq.Y, cirq.Z)


def square(rows, columns, missing=()):
    """Return an open grid, less some sites."""
    graph = nx.grid_2d_graph(rows, columns)
    graph.remove_nodes_from(missing)
    return graph


def heavy_hexagons(sites):
    """Return the sites of a heavy-hexagon lattice that are nearest to one in its middle."""
    hexagons = nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(6, 6))
    graph = nx.Graph()
    for number, (first, second) in enumerate(hexagons.edges, start=len(hexagons)):
        nx.add_path(graph, [first, number, second])
    return graph.subgraph(list(nx.bfs_tree(graph, nx.center(graph)[0]))[:sites])


def spin_model(graph, couplings=(0, 0, -1), fields=(-2, 0, 0), disorder=0.0, seed=0):
    """Return Σ J·σσ + Σ h·σ. Each field is scaled by a random factor within 1 ± disorder."""
    nodes = sorted(graph)
    are_qubits = isinstance(nodes[0], cirq.Qid)
    qubit = dict(zip(nodes, nodes if are_qubits else cirq.LineQubit.range(len(nodes)), strict=True))
    rng = np.random.default_rng(seed)
    terms = []
    for pauli, coupling, field in zip(PAULIS, couplings, fields, strict=True):
        terms += [float(coupling) * pauli(qubit[a]) * pauli(qubit[b]) for a, b in graph.edges]
        terms += [
            float(field * (1 + disorder * rng.uniform(-1, 1))) * pauli(qubit[a]) for a in nodes
        ]
    return cirq.PauliSum.from_pauli_strings([term for term in terms if term.coefficient])


def start_vector(sites, of_state):
    """Return all-zeros, or a random state that stands for every input."""
    if of_state:
        return np.eye(1, 2**sites, dtype=complex)[0]
    vector = np.random.default_rng(1).normal(size=2 ** (sites + 1)).view(complex)
    return vector / np.linalg.norm(vector)


def evolved(hamiltonian, duration, start):
    """Return exp(−iHt)·start."""
    qubits = sorted(hamiltonian.qubits)
    index = np.arange(len(start), dtype=np.int32)
    entries_by_flip = {}
    for term in hamiltonian:
        bits = {1 << len(qubits) - 1 - qubits.index(qubit): pauli for qubit, pauli in term.items()}
        flip = sum(bit for bit, pauli in bits.items() if pauli != cirq.Z)
        signed = sum(bit for bit, pauli in bits.items() if pauli != cirq.X)
        phase = term.coefficient * 1j ** list(bits.values()).count(cirq.Y)
        entries = phase * (-1.0) ** np.bitwise_count(index & signed) if signed else phase
        entries_by_flip[flip] = entries_by_flip.get(flip, 0) + entries

    def apply(state):
        state = state.ravel()
        return sum((entries * state)[index ^ flip] for flip, entries in entries_by_flip.items())

    # Taylor's series, in steps over which it converges fast.
    steps = int(np.ceil(duration * sum(abs(term.coefficient) for term in hamiltonian) / 8))
    state = start
    for _ in range(steps):
        term = state
        for order in range(1, 100):
            term = -1j * duration / steps / order * apply(term)
            state = state + term
            if np.linalg.norm(term) < 1e-9:
                break
    return state


def simulated(circuit, qubits, start):
    """Return the state after the circuit, by Cirq."""
    merged = cirq.merge_k_qubit_unitaries(circuit, k=2)
    return merged.final_state_vector(initial_state=start, qubit_order=qubits, dtype=complex)


def true_infidelity(circuit, hamiltonian, duration, of_state=False):
    """Return the infidelity of the state from all-zeros, or of the unitary on a random state."""
    qubits = sorted(hamiltonian.qubits)
    start = start_vector(len(qubits), of_state)
    overlap = np.vdot(evolved(hamiltonian, duration, start), simulated(circuit, qubits, start))
    return 1 - abs(overlap) ** 2


def local_cost(circuit, hamiltonian, duration):
    """Return ½ − Σ Tr(P·W·P·W†)/(6n·2ⁿ) over one-site Paulis, with W = V·U†."""
    qubits = sorted(hamiltonian.qubits)
    undone = scipy.linalg.expm(1j * duration * hamiltonian.matrix(qubits))
    error = cirq.merge_k_qubit_unitaries(circuit, k=2).unitary(qubits) @ undone
    total = 0.0
    for qubit in qubits:
        for pauli in PAULIS:
            matrix = scipy.sparse.csr_array(cirq.PauliString(pauli(qubit)).matrix(qubits))
            total += np.vdot(error, matrix @ error @ matrix).real
    return 0.5 - total / (6 * len(qubits) * 2 ** len(qubits))
