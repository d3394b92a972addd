"""The cost of one evaluation on Willow, beside Qiskit and PennyLane.

Name some of: peers, rest, lattices.
"""

from __future__ import annotations

import functools
import itertools
import sys

import numpy as np

import vqs_cirq as vqs
from benchmarks import peers, varqte, workloads
from benchmarks.measure import distance, in_new_process, table, timed, warm_seconds
from benchmarks.workloads import Workload

SHOTS, SEEDS = 1_000_000, range(3)
WILLOW = vqs.load_device("willow_pink")
CHAIN = workloads.ising(8, 2)


def with_pennylane(workload: Workload) -> int:
    """The circuits of `metric_tensor`, which gives the matrix alone."""
    import pennylane as qml

    width = len(workload.ansatz.qubits)
    node = peers.to_pennylane(list(itertools.chain(*peers.textbook(workload))), width)
    tape = qml.workflow.construct_tape(node)(qml.numpy.array(workload.angles(), requires_grad=True))
    return len(qml.metric_tensor(tape, aux_wire=width)[0])


def beside_peers(workload: Workload) -> list[object]:
    """Pairs of our figure and Qiskit's: circuits, CZs, error and seconds. Nothing is scaled up."""
    plan, our_seconds = timed(lambda: vqs.compile(*workload, WILLOW))
    circuits = varqte.evaluate(workload, 1).circuits
    gates, their_seconds = timed(lambda: varqte.on_device(circuits, WILLOW))
    backend = vqs.Sampled(
        vqs.virtual_sampler(WILLOW, noisy=False, seed=1), WILLOW, shots=SHOTS, mitigation=()
    )
    errors = [
        (
            distance(workload, backend, seed),
            varqte.evaluate(workload, SHOTS // len(circuits), seed).error,
        )
        for seed in SEEDS
    ]
    counts = plan.cost.circuits, len(circuits), plan.cost.two_qubit_gates, sum(gates)
    return [*counts, *np.mean(errors, axis=0), our_seconds, their_seconds, with_pennylane(workload)]


def peer_table() -> None:
    """Each workload beside Qiskit's VarQTE."""
    cases = {
        "ising(8, 2)": CHAIN,
        "ising(8, 2), imaginary time": Workload(CHAIN.ansatz, vqs.ImaginaryTime(vqs.ising(8))),
        "3 × 4 Ising lattice": workloads.lattice(),
        "Heisenberg ring of 6": workloads.heisenberg_ring(),
        "hardware-efficient, shared": workloads.hardware_efficient(8, 2, shared=True),
        "LiH, 8 rotations": workloads.molecule(8),
    }
    pairs = [
        name for figure in ("circuits", "CZs", "error", "seconds") for name in (figure, "Qiskit")
    ]
    rows = [[name, *beside_peers(workload)] for name, workload in cases.items()]
    table("One evaluation on Willow", ["workload", *pairs, "PennyLane circuits, M only"], rows)


def size_of(plan: vqs.Plan) -> list[int]:
    """Return the plan's cost, with its depth in layers of two-qubit gates."""
    return [*plan.cost[:4], plan.layers]


def lattices() -> None:
    """Print the depth of two lattices, on devices that they fit with no SWAP."""
    rows = []
    for size, device in (((5, 6, 2), WILLOW), ((10, 10, 2), workloads.grid(11))):
        plan, seconds = timed(functools.partial(vqs.compile, *workloads.lattice(*size), device))
        rows.append([f"lattice{size}", device.name, *size_of(plan), seconds])
    header = ["workload", "device", "circuits", "qubits", "two-qubit gates", "most in one"]
    table("Lattices", [*header, "layers", "seconds"], rows)


def own_tables() -> None:
    """Compile times, and the other strategies and gates."""
    plan, seconds = timed(lambda: vqs.compile(*CHAIN, WILLOW))
    values = CHAIN.angles()
    large = in_new_process("vqs.compile(*workloads.ising(50, 2), 'willow_pink')")
    rows = [
        [
            "ising(8, 2): binding, as % of that",
            100 * warm_seconds(lambda: plan.bind(values)) / seconds,
        ],
        ["ising(50, 2): seconds to start and compile", large[0]],
        ["ising(50, 2): peak MB", large[1]],
    ]
    table("Time", ["figure", "value"], rows)

    devices = {
        "willow_pink": WILLOW,
        "weber": vqs.load_device("weber"),
        "weber, Sycamore": vqs.load_device("weber", gate="sycamore"),
    }
    cases = {
        "ising(8, 2)": CHAIN,
        "ising(30, 2)": workloads.ising(30, 2),
        "Heisenberg ring of 6": workloads.heisenberg_ring(),
        "open_ising": workloads.open_ising(),
    }
    rows = [
        [name, on, strategy, *size_of(vqs.compile(*cases[name], devices[on], strategy=strategy))]
        for name, on, strategy in [
            ("ising(30, 2)", "willow_pink", "auto"),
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
        [
            "workload",
            "device",
            "strategy",
            "circuits",
            "qubits",
            "two-qubit gates",
            "most in one",
            "layers",
        ],
        rows,
    )


if __name__ == "__main__":
    for section in sys.argv[1:] or ("peers", "rest", "lattices"):
        {"peers": peer_table, "rest": own_tables, "lattices": lattices}[section]()
