"""Molecules and Hubbard models. Name some of: state, plans, ground, symmetry.

The first section needs Qiskit and pytket.
"""

from __future__ import annotations

import itertools
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import isolated, quenches, workloads
from benchmarks.measure import table, timed
from benchmarks.shots import sampled

# By PySCF's full CI on the same integrals, and from OpenFermion's data set for H₂.
HYDROGEN_FULL_CI = -1.1372702
USUAL = ("readout", "twirling", "rescaling")


def state_gates(ansatz: vqs.Ansatz, device: Any) -> int:
    """The CZs with which every qubit of the state is read, through `measure`."""
    values = np.full(len(ansatz.parameters), 0.1)
    run = vqs.evolve(ansatz, vqs.RealTime("Z0"), values, duration=0, dt=1, residuals=False)
    backend = vqs.Sampled(cirq.Simulator(), device, shots=10, mitigation=())
    with tempfile.TemporaryDirectory() as folder:
        every = {k: cirq.Z(qubit) for k, qubit in enumerate(ansatz.qubits)}
        vqs.measure(run, every, backend=backend, circuits=Path(folder, "c.json"))
        ((circuit,),) = cirq.read_json(Path(folder, "c.json"))
    return sum(operation.gate == cirq.CZ for operation in circuit.all_operations())


def _strings(ansatz: vqs.Ansatz) -> list[tuple[str, list[int]]]:
    phasors = (op for op in ansatz.circuit.all_operations() if len(op.qubits) > 1)
    return [
        ("".join(map(str, op.pauli_string.values())), [qubit.x for qubit in op.pauli_string])
        for op in phasors
    ]


def with_rustiq(ansatz: vqs.Ansatz, edges: list[tuple[int, int]] | None) -> int:
    """Order kept, then level 3. Like ours, it may leave a last Clifford gate to the readout."""
    import qiskit
    from qiskit.synthesis.evolution.pauli_network import synth_pauli_network_rustiq

    network = [(*string, 0.1 + 0.001 * k) for k, string in enumerate(_strings(ansatz))]
    circuit = synth_pauli_network_rustiq(len(ansatz.qubits), network, upto_clifford=True)
    couplers = edges and [list(pair) for edge in edges for pair in itertools.permutations(edge)]
    options = {"basis_gates": ["cz", "u"], "optimization_level": 3, "seed_transpiler": 0}
    return qiskit.transpile(circuit, coupling_map=couplers, **options).count_ops()["cz"]


def with_tket(ansatz: vqs.Ansatz, edges: list[tuple[int, int]] | None) -> int:
    """`GreedyPauliSimp`, and then TKET's placement, routing and peephole passes."""
    import pytket
    from pytket import architecture, passes, pauli

    circuit = pytket.Circuit(len(ansatz.qubits))
    for k, (letters, wires) in enumerate(_strings(ansatz)):
        axes = [getattr(pauli.Pauli, letter) for letter in letters]
        circuit.add_gate(pytket.circuit.PauliExpBox(axes, 0.1 + 0.001 * k), wires)
    steps = [passes.GreedyPauliSimp(), passes.FullPeepholeOptimise()]
    if edges:
        steps += [passes.DefaultMappingPass(architecture.Architecture(edges))]
        steps += [passes.FullPeepholeOptimise(allow_swaps=False)]
    passes.SequencePass(steps).apply(circuit)
    return circuit.n_2qb_gates()


def state() -> None:
    """Each compiler keeps the unitary."""
    willow = vqs.load_device("willow_pink")
    index = {qubit: k for k, qubit in enumerate(willow.qubits)}
    grid = [(index[a], index[b]) for a, b in willow.couplers]
    cases = {"lih_uccsd": workloads.lih_uccsd().ansatz, "uccsd_ansatz": vqs.uccsd_ansatz(5, 2)}
    rows = [
        [
            name,
            on,
            state_gates(ansatz, device),
            with_rustiq(ansatz, edges),
            with_tket(ansatz, edges),
        ]
        for name, ansatz in cases.items()
        for on, device, edges in (("none", None, None), ("Willow", willow, grid))
    ]
    table("CZs of the state", ["ansatz", "device", "ours", "Qiskit's Rustiq", "TKET"], rows)


def plan_cost(name: str, *size: int) -> list[Any]:
    """The circuits, the CZs in all and at most, and the seconds, on Willow."""
    workload, willow = getattr(workloads, name)(*size), vqs.load_device("willow_pink")
    plan, seconds = timed(lambda: vqs.compile(*workload, willow))
    return [plan.cost.circuits, *plan.cost[2:4], seconds]


def plans() -> None:
    """One evaluation."""
    rows = []
    for case in (("lih_uccsd",), ("molecule", 8), ("hubbard",)):
        cost, memory = isolated.call("benchmarks.chemistry.plan_cost", *case)
        rows.append([case[0], *cost, memory])
    table("Plans", ["workload", "circuits", "CZs", "most in one", "seconds", "peak MB"], rows)


def hydrogen_misses(ansatz: Any, mitigation: Any, seeds: range) -> list[Any]:
    """Of the last energy on noisy Willow, in millihartree, with 1,000,000 shots an evaluation."""
    hamiltonian, rows = (workloads.EXAMPLES / "hydrogen.txt").read_text(), []
    for seed in seeds:
        backend = sampled(True, seed, shots=1e6, mitigation=mitigation)
        options = {"duration": 4, "dt": 0.4, "observables": {"e": hamiltonian}, "backend": backend}
        start = np.zeros(len(ansatz.parameters))
        run = vqs.evolve(ansatz, vqs.ImaginaryTime(hamiltonian), start, **options)
        rows.append([run.expectations["e"][-1] - HYDROGEN_FULL_CI, run.measurement_errors["e"][-1]])
    misses, errors = 1e3 * np.transpose(rows)
    kept = run.metadata["backend"].get("share_kept", 1)
    return [", ".join(f"{miss:+.1f}" for miss in misses), errors.mean(), f"{kept:.0%}"]


def point_misses(ansatz: Any, hamiltonian: Any, mitigation: Any) -> np.ndarray:
    """Over random θ, the RMS of the energy's error, its error bar, and the error of M and V."""
    dynamics, energy, squares = vqs.ImaginaryTime(hamiltonian), {"e": hamiltonian}, []
    for seed in range(100, 110):
        values = np.random.default_rng(seed).uniform(-1, 1, len(ansatz.parameters))
        backend = sampled(True, seed, shots=1e6, mitigation=mitigation)
        true = vqs.evolve(ansatz, dynamics, values, duration=0, dt=1, observables=energy)
        found = vqs.measure(true, energy, backend=backend)
        exact, system = (vqs.equation(ansatz, dynamics, values, backend=b) for b in (None, backend))
        misses = np.append(system.matrix - exact.matrix, system.vector - exact.vector)
        miss = found.expectations["e"] - true.expectations["e"]
        squares.append([miss @ miss, found.expectation_errors["e"][0] ** 2, misses @ misses])
    return np.mean(squares, axis=0) ** 0.5


def symmetry() -> None:
    """At single points; and H₂ on four qubits, by the example's circuit and by UCCSD."""
    from vqs_cirq.formats.problem import read_problem

    chain = quenches.heisenberg(4, 1)
    points = {
        "H₂, UCCSD": (vqs.uccsd_ansatz(2, 2), (workloads.EXAMPLES / "hydrogen.txt").read_text()),
        "Hubbard, 2 sites": (vqs.hubbard_ansatz(2, layers=1), vqs.fermi_hubbard(2)),
        "Heisenberg, 4 sites": (chain.ansatz, vqs.heisenberg(4)),
    }
    rows = [
        [name, label, *point_misses(*problem, mitigation)]
        for name, problem in points.items()
        for label, mitigation in (("without", USUAL), ("with", (*USUAL, "symmetry")))
    ]
    table("Points", ["problem", "symmetry", "energy's error", "error bar", "M and V's error"], rows)
    cases = {
        "one rotation": read_problem(workloads.EXAMPLES / "hydrogen.toml").ansatz,
        "UCCSD": vqs.uccsd_ansatz(2, 2),
    }
    rows = [
        [name, label, *hydrogen_misses(ansatz, mitigation, range(5))]
        for name, ansatz in cases.items()
        for label, mitigation in (("without", USUAL), ("auto", "auto"))
    ]
    table("H₂", ["ansatz", "symmetry", "error by seed", "error bar", "shots kept"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    sections = {"state": state, "plans": plans, "symmetry": symmetry}
    for section in sys.argv[1:] or sections:
        sections[section]()
