"""The exact backend beside TensorCircuit-NG, Qiskit and PennyLane. `--quick` drops the last two."""

from __future__ import annotations

import itertools
import sys
import warnings

import numpy as np

import vqs_cirq as vqs
from benchmarks import peers, workloads
from benchmarks.measure import table, timed, warm_seconds
from benchmarks.workloads import Workload


def slow_peers(
    steps: list[peers.Step], width: int, values: np.ndarray
) -> list[tuple[np.ndarray, float]]:
    """The metric and the seconds of Qiskit's `ReverseQGT`, then of PennyLane's adjoint method."""
    import pennylane as qml
    from qiskit.circuit import ParameterVector
    from qiskit_algorithms.gradients import ReverseQGT

    circuit = peers.to_qiskit(steps, width, ParameterVector("t", len(values)))
    metric = qml.adjoint_metric_tensor(peers.to_pennylane(steps, width))
    return [
        timed(lambda: ReverseQGT().run([circuit], [values]).result().qgts[0].real),
        timed(lambda: metric(qml.numpy.array(values, requires_grad=True))),
    ]


def compare(workload: Workload, quick: bool) -> list[float]:
    """Our milliseconds for M and V, and each peer's time for M alone as a multiple of ours."""
    steps, width = list(itertools.chain(*peers.textbook(workload))), len(workload.ansatz.qubits)
    values, draws = workload.angles(), itertools.cycle(map(workload.angles, range(8)))
    ours = warm_seconds(lambda: vqs.equation(*workload, next(draws)))
    metric = peers.to_tensorcircuit(steps, width)
    seconds = warm_seconds(lambda: metric(next(draws)).block_until_ready())
    # Its `qng` adds 1e-4 to the diagonal.
    results = [(metric(values) - 1e-4 * np.eye(len(values)), seconds)]
    if not quick:
        results += slow_peers(steps, width, values)
    for matrix, _ in results:
        np.testing.assert_allclose(
            np.real(matrix), vqs.equation(*workload, values).matrix, atol=1e-6
        )
    return [1e3 * ours, *(seconds / ours for _, seconds in results)]


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore")
    quick = "--quick" in sys.argv
    cases = {f"ising{size}": workloads.ising(*size) for size in ((8, 3), (12, 4), (16, 3))} | {
        "hardware-efficient, 10 qubits, 2 layers": workloads.hardware_efficient(10, 2),
        "LiH, 12 rotations": workloads.molecule(12),
        "ising(10, 3), shared": workloads.shared_ising(10, 3),
    }
    header = [
        "workload",
        "parameters",
        "ms",
        "TensorCircuit-NG",
        *([] if quick else ["Qiskit", "PennyLane"]),
    ]
    rows = [[name, len(w.ansatz.parameters), *compare(w, quick)] for name, w in cases.items()]
    table("One equation; peers as multiples of our time", header, rows)


if __name__ == "__main__":
    main()
