"""Imaginary time on the chain of SA-QITE (Gacon et al., arXiv 2305.07059), with no device noise."""

from __future__ import annotations

import math
import warnings
from typing import Any

import cirq
import numpy as np
import scipy.sparse.linalg

import vqs_cirq as vqs
from benchmarks.measure import table
from benchmarks.shots import sampled

DURATION = 1.5
# What SA-QITE takes to reach infidelity 0.05, as worked out from the paper's settings.
PEER_SHOTS = {4: 1.5e6, 6: 6e6, 8: 5e7, 10: 2.4e8}


class Cooling:
    """H = ½ΣZZ − ΣX from all-zeros, with the paper's ⌈ln n⌉ layers of Ry, Rz and CZ."""

    def __init__(self, sites: int) -> None:
        self.qubits = cirq.LineQubit.range(sites)
        hamiltonian = sum(cirq.Z(q) * cirq.Z(q + 1) / 2 for q in self.qubits[:-1])
        hamiltonian -= sum(map(cirq.X, self.qubits))
        self.ansatz = vqs.hardware_efficient_ansatz(sites, math.ceil(math.log(sites)))
        self.dynamics = vqs.ImaginaryTime(hamiltonian)
        exponent = -DURATION * hamiltonian.sparse_matrix(self.qubits)
        last = scipy.sparse.linalg.expm_multiply(exponent, np.eye(1, 2**sites)[0])
        self.true_state = last / np.linalg.norm(last)

    def evolved(self, backend: Any = None, **options: Any) -> vqs.Result:
        """From zeros, with an output every 0.1."""
        zeros, options = np.zeros(len(self.ansatz.names)), {"dt": 0.1} | options
        return vqs.evolve(
            self.ansatz, self.dynamics, zeros, duration=DURATION, backend=backend, **options
        )

    def infidelity(self, result: vqs.Result) -> float:
        """That of the last circuit."""
        last = cirq.final_state_vector(result.circuit(), qubit_order=self.qubits, dtype=complex)
        return float(1 - abs(np.vdot(self.true_state, last)) ** 2)


def _row(sites: int) -> list[Any]:
    cooling, cells = Cooling(sites), []
    for share in (0.01, 0.1):
        backends = [sampled(False, seed, budget=share * PEER_SHOTS[sites]) for seed in range(5)]
        try:
            found = [cooling.infidelity(cooling.evolved(backend)) for backend in backends]
            cells.append(f"{np.mean(found):.4f}, at most {max(found):.4f}")
        except vqs.VqsError:
            cells.append("refused")
    return [sites, int(PEER_SHOTS[sites]), *cells, f"{cooling.infidelity(cooling.evolved()):.4f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["sites", "SA-QITE's shots", "with a hundredth", "with a tenth", "exact backend"]
    table("The last infidelity, over five seeds", header, list(map(_row, PEER_SHOTS)))
