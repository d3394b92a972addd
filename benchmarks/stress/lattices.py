"""Random spin models on small graphs, for the circuits that follow H's own graph.

The depth is scarce, so no accuracy is promised. A circuit is right if it keeps to the graph and to
the depth, if its reported infidelity is true, and if no product formula of that depth errs less.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np
import scipy.sparse.linalg

import vqs_cirq as vqs
from benchmarks.lattice_references import PAULIS, heavy_hexagons, square
from benchmarks.stress.trial import Trial, heard

# The default `tolerance` of `compress` and of `evolve_compressed`, below which no fit goes on.
_UNITARY_TOLERANCE = 1e-6
_STATE_TOLERANCE = 1e-5
# The factor by which an infidelity may be off. The manual promises a percent, and the reference
# for a unitary on many sites is a random state too.
_SLACK = 1.1
# The most sites whose unitary is judged on every input.
_MOST_WHOLE = 8
# The share of lattices that are larger than a patch. They take most of the time.
_LARGE_SHARE = 0.15
_COUPLINGS = {
    "Ising": (0, 0, 1),
    "turned Ising": (1, 0, 0),
    "XY": (1, 1, 0),
    "XXZ": (1, 1, 0.5),
    "XYZ": (1, 0.6, -0.3),
}


class _Problem(NamedTuple):
    """A spin model whose site k is `qubits[k]`, with the time and the depth that are asked for."""

    graph: nx.Graph
    qubits: list[cirq.LineQubit]
    dynamics: vqs.RealTime
    matrix: scipy.sparse.csr_matrix
    duration: float
    depth: int

    def evolve(self, columns: np.ndarray, time: float) -> np.ndarray:
        return scipy.sparse.linalg.expm_multiply(-1j * time * self.matrix, columns)

    def apply(self, circuit: cirq.Circuit, columns: np.ndarray) -> np.ndarray:
        tensor = columns.reshape(*[2] * len(self.qubits), -1).astype(complex)
        arguments = cirq.ApplyUnitaryArgs(tensor, np.empty_like(tensor), range(len(self.qubits)))
        applied = cirq.apply_unitaries(circuit.all_operations(), self.qubits, arguments)
        return applied.reshape(columns.shape)


def lattice_circuits(seed: int) -> Trial:
    """Fit the unitary, or the evolution of a product state."""
    random = np.random.default_rng([seed, 35])
    problem = _random_problem(random)
    fit = _fit_unitary if random.random() < 0.5 else _fit_states
    with heard() as sentences:
        miss = fit(problem, random)
    # A low fidelity excuses none of the misses, so its warning does not count.
    doubts = [sentence for sentence in sentences if not sentence.startswith("The fidelity falls")]
    return Trial(float(miss), tuple(doubts))


def _fit_unitary(problem: _Problem, random: np.random.Generator) -> float:
    found = vqs.compress(
        problem.dynamics, duration=problem.duration, depth=problem.depth, unitary=True
    )
    size = 2 ** len(problem.qubits)
    if len(problem.qubits) <= _MOST_WHOLE:
        inputs = np.eye(size)
    else:
        inputs = random.normal(size=(size, 4)).view(complex)
    inputs /= np.linalg.norm(inputs)
    infidelity_of = _make_judge(problem, inputs, problem.duration)
    return _judge(
        problem,
        found.circuit,
        actual=infidelity_of(found.circuit),
        claimed=1 - found.fidelity,
        of_trotter=min(map(infidelity_of, _formulas(problem, problem.duration)), default=1),
        tolerance=_UNITARY_TOLERANCE,
    )


def _fit_states(problem: _Problem, random: np.random.Generator) -> float:
    sites = len(problem.qubits)
    turns = [
        np.zeros(sites),
        random.integers(2, size=sites),
        np.full(sites, 0.5),
        random.random(sites),
    ]
    exponents = turns[random.integers(len(turns))]
    start = cirq.Circuit(cirq.Y(q) ** e for q, e in zip(problem.qubits, exponents, strict=True))
    result = vqs.evolve_compressed(
        start,
        problem.dynamics,
        duration=problem.duration,
        dt=problem.duration / 2,
        depth=problem.depth,
    )
    zeros = np.eye(2**sites, 1)
    misses = []
    for time, fidelity in zip(result.times, result.fidelities, strict=True):
        infidelity_of = _make_judge(problem, problem.apply(start, zeros), time)
        circuit = result.circuit(time)
        miss = _judge(
            problem,
            circuit,
            actual=infidelity_of(cirq.inverse(start) + circuit),
            claimed=1 - fidelity,
            of_trotter=min(map(infidelity_of, _formulas(problem, time)), default=1),
            tolerance=_STATE_TOLERANCE,
        )
        misses.append(miss)
    return max(misses)


def _make_judge(
    problem: _Problem, inputs: np.ndarray, time: float
) -> Callable[[cirq.Circuit], float]:
    """Return the function from a circuit to its infidelity on these inputs, of norm 1 in all."""
    true = problem.evolve(inputs, time)
    return lambda circuit: 1 - abs(np.vdot(true, problem.apply(circuit, inputs))) ** 2


def _judge(
    problem: _Problem,
    circuit: cirq.Circuit,
    *,
    actual: float,
    claimed: float,
    of_trotter: float,
    tolerance: float,
) -> float:
    """Return the largest of the misses, each divided by what is allowed."""
    pairs = [gate.qubits for gate in circuit.all_operations() if len(gate.qubits) == 2]
    is_on_graph = all(problem.graph.has_edge(first.x, second.x) for first, second in pairs)
    if not is_on_graph or _depth_of(circuit) > problem.depth:
        return math.inf
    return max(
        actual / (_SLACK * claimed + tolerance / 10),
        claimed / (_SLACK * actual + tolerance / 10),
        actual / (_SLACK * of_trotter + 2 * tolerance),
    )


def _formulas(problem: _Problem, time: float) -> list[cirq.Circuit]:
    """Return the product formula of each order with the most steps within the depth."""
    circuits = []
    for order in (1, 2, 4) if time else ():
        rising = (
            vqs.product_formula(problem.dynamics, duration=time, steps=steps, order=order)
            for steps in range(1, problem.depth + 1)
        )
        circuits += list(itertools.takewhile(lambda c: _depth_of(c) <= problem.depth, rising))[-1:]
    return circuits


def _depth_of(circuit: cirq.Circuit) -> int:
    return sum(any(len(gate.qubits) == 2 for gate in moment) for moment in circuit)


def _random_graph(random: np.random.Generator) -> nx.Graph:
    """Return a graph that is no chain, with its sites numbered at random."""
    graphs = [
        square(2, 3),
        square(2, 4),
        square(3, 3, missing=[(0, 0)]),
        nx.star_graph(4),
        nx.triangular_lattice_graph(2, 2),
        heavy_hexagons(8),
        nx.disjoint_union(nx.star_graph(3), nx.cycle_graph(3)),
    ]
    if random.random() < _LARGE_SHARE:
        graphs = [square(2, 7), square(4, 4, missing=[(1, 1), (3, 3), (0, 3)]), heavy_hexagons(13)]
    graph = graphs[random.integers(len(graphs))]
    numbers = random.permutation(len(graph)).tolist()
    return nx.relabel_nodes(graph, dict(zip(graph, numbers, strict=True)))


def _random_problem(random: np.random.Generator) -> _Problem:
    graph = _random_graph(random)
    qubits = cirq.LineQubit.range(len(graph))
    couplings = np.array(_COUPLINGS[random.choice(list(_COUPLINGS))])
    fields = random.normal(size=3) * (random.random(3) < 0.6)
    disorder = random.choice([0, 0.5])
    strings = []
    for pauli, coupling, field in zip(PAULIS, couplings, fields, strict=True):
        strings += [(coupling, {qubits[a]: pauli, qubits[b]: pauli}) for a, b in graph.edges]
        strings += [(field, {qubit: pauli}) for qubit in qubits]
    terms = [
        (weight * (1 + disorder * random.uniform(-1, 1)), letters)
        for weight, letters in strings
        if weight
    ]
    unit = 10 ** random.uniform(-6, 9) if random.random() < 0.5 else 1.0
    constant = random.choice([0, 7.3])
    H = [cirq.PauliString(letters, coefficient=unit * weight) for weight, letters in terms]
    matrix = sum(unit * weight * _sparse_string(letters, qubits) for weight, letters in terms)
    # One to three rounds of the colours, and some layers that make no whole gate.
    gates_per_bond = 3 if couplings.all() else 2
    one_round = gates_per_bond * max(degree for _, degree in graph.degree)
    depth = int(random.integers(one_round, 3 * one_round + 2))
    return _Problem(
        graph=graph,
        qubits=qubits,
        dynamics=vqs.RealTime([*H, unit * constant]),
        matrix=matrix,
        duration=random.uniform(0.05, 0.2) * depth / one_round / unit,
        depth=depth,
    )


def _sparse_string(
    letters: dict[cirq.LineQubit, cirq.Pauli], qubits: list[cirq.LineQubit]
) -> scipy.sparse.csr_matrix:
    matrix = scipy.sparse.identity(1, format="csr")
    for qubit in qubits:
        factor = scipy.sparse.csr_matrix(cirq.unitary(letters.get(qubit, cirq.I)))
        matrix = scipy.sparse.kron(matrix, factor, format="csr")
    return matrix
