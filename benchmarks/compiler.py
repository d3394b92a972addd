"""The cost of one evaluation on Willow, beside stock Cirq, Qiskit and PennyLane."""

from __future__ import annotations

import itertools

import cirq
import numpy as np
import pennylane as qml
import qiskit

import vqs_cirq as vqs
from benchmarks import peers, workloads
from benchmarks.measure import distance, in_new_process, table, timed, warm_seconds
from benchmarks.workloads import Workload

SAMPLE = 20
WILLOW = vqs.load_device("willow_pink")


def tests_of(workload: Workload, count: int | None) -> tuple[list[list[peers.Step]], int]:
    """The textbook circuits, or a random sample of them, and how many there are in all."""
    terms, gates = peers.hadamard_terms(workload), peers.textbook(workload)
    chosen = np.random.default_rng(0).permutation(len(terms))[:count]
    width = len(workload.ansatz.qubits)
    return [peers.hadamard_test(gates, width, terms[k]) for k in chosen], len(terms)


def with_qiskit(workload: Workload, count: int | None) -> tuple[float, float]:
    """CZs in all and seconds in all, at optimisation level 3, scaled up from a sample."""
    tests, total = tests_of(workload, count)
    width, index = len(workload.ansatz.qubits), {q: k for k, q in enumerate(WILLOW.qubits)}
    edges = [
        [index[a], index[b]] for pair in WILLOW.couplers for a, b in itertools.permutations(pair)
    ]
    circuits = [peers.to_qiskit(steps, width + 1, workload.angles(), 1) for steps in tests]
    for circuit in circuits:
        circuit.measure(width, 0)
    options = {"basis_gates": ["cz", "u"], "optimization_level": 3, "seed_transpiler": 0}
    compiled, seconds = timed(lambda: qiskit.transpile(circuits, coupling_map=edges, **options))
    scale = total / len(tests)
    return scale * sum(circuit.count_ops().get("cz", 0) for circuit in compiled), scale * seconds


def with_cirq(workload: Workload) -> float:
    """CZs in all after `RouteCQC` and the CZ gate set's optimiser, scaled up from a sample."""
    tests, total = tests_of(workload, SAMPLE)
    router, gateset = cirq.RouteCQC(WILLOW.graph), cirq.CZTargetGateset()
    routed = (router(peers.to_cirq(steps, workload.angles())) for steps in tests)
    compiled = (cirq.optimize_for_target_gateset(circuit, gateset=gateset) for circuit in routed)
    return (
        sum(len(op.qubits) == 2 for c in compiled for op in c.all_operations()) * total / len(tests)
    )


def with_pennylane(workload: Workload) -> int:
    """The circuits of `metric_tensor`, which gives the matrix alone."""
    width = len(workload.ansatz.qubits)
    node = peers.to_pennylane(list(itertools.chain(*peers.textbook(workload))), width)
    tape = qml.workflow.construct_tape(node)(qml.numpy.array(workload.angles(), requires_grad=True))
    return len(qml.metric_tensor(tape, aux_wire=width)[0])


def main() -> None:
    """Print the tables."""
    chain = workloads.ising(8, 2)
    cases = {
        "ising(8, 2)": chain,
        "ising(30, 2)": workloads.ising(30, 2),
        "ising(8, 2), imaginary time": Workload(chain.ansatz, vqs.ImaginaryTime(vqs.ising(8))),
        "3 × 4 Ising lattice": workloads.lattice(),
        "Heisenberg ring of 6": workloads.heisenberg_ring(),
        "hardware-efficient, shared": workloads.hardware_efficient(8, 2, shared=True),
        "LiH, 8 rotations": workloads.molecule(8),
    }
    rows, times = [], {}
    for name, workload in cases.items():
        plan, seconds = timed(lambda w=workload: vqs.compile(*w, WILLOW))
        gates, theirs = with_qiskit(workload, None if workload is chain else SAMPLE)
        times[name] = seconds, theirs, plan
        ours = plan.cost.circuits, plan.cost.two_qubit_gates, plan.cost.most_two_qubit_gates
        textbook = len(peers.hadamard_terms(workload))
        rows.append(
            [
                name,
                *ours,
                textbook,
                gates,
                with_cirq(workload),
                with_pennylane(workload),
                theirs / seconds,
            ]
        )
    header = [
        "workload",
        "circuits",
        "CZs",
        "most in one",
        "textbook circuits",
        "Qiskit CZs",
        "Cirq CZs",
    ]
    table(
        "One evaluation on Willow",
        [*header, "PennyLane circuits, M only", "compile speed-up over Qiskit"],
        rows,
    )

    seconds, _, plan = times["ising(8, 2)"]
    values = chain.angles()
    backend = vqs.Sampled(vqs.virtual_sampler(WILLOW, noisy=False, seed=1), WILLOW, shots=1e6)
    large = in_new_process("vqs.compile(*workloads.ising(50, 2), 'willow_pink')")
    rows = [
        [
            "ising(8, 2): error at 1,000,000 noiseless shots",
            np.mean([distance(chain, backend, s) for s in range(10)]),
        ],
        ["ising(8, 2): seconds to compile", seconds],
        [
            "ising(8, 2): binding, as % of that",
            100 * warm_seconds(lambda: plan.bind(values)) / seconds,
        ],
        ["ising(50, 2): seconds to start and compile", large[0]],
        ["ising(50, 2): peak MB", large[1]],
    ]
    table("Error and time", ["figure", "value"], rows)

    devices = {
        "willow_pink": WILLOW,
        "weber": vqs.load_device("weber"),
        "weber, Sycamore": vqs.load_device("weber", gate="sycamore"),
    }
    cases["open_ising"] = workloads.open_ising()
    rows = [
        [name, on, strategy, *vqs.compile(*cases[name], devices[on], strategy=strategy).cost[:4]]
        for name, on, strategy in [
            ("ising(8, 2)", "willow_pink", "direct"),
            ("ising(8, 2)", "willow_pink", "hadamard"),
            ("ising(8, 2)", "weber", "auto"),
            ("ising(8, 2)", "weber, Sycamore", "auto"),
            ("Heisenberg ring of 6", "weber", "auto"),
            ("Heisenberg ring of 6", "weber, Sycamore", "auto"),
            ("open_ising", "willow_pink", "auto"),
            ("open_ising", "willow_pink", "hadamard"),
        ]
    ]
    table(
        "Strategies",
        ["workload", "device", "strategy", "circuits", "qubits", "two-qubit gates", "most in one"],
        rows,
    )


if __name__ == "__main__":
    main()
