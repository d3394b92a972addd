"""The named workloads that benchmarks and tests share."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

import vqs_cirq as vqs

EXAMPLES = Path(__file__).parent.parent / "examples"


class Workload(NamedTuple):
    """An ansatz with its dynamics."""

    ansatz: vqs.Ansatz
    dynamics: Any

    def angles(self, seed: int = 0) -> np.ndarray:
        """Angles drawn uniformly from (−1, 1)."""
        return np.random.default_rng(seed).uniform(-1, 1, len(self.ansatz.parameters))

    @property
    def zeros(self) -> np.ndarray:
        """The start of a quench."""
        return np.zeros(len(self.ansatz.parameters))


def ising(sites: int, layers: int) -> Workload:
    """H = ΣX + ΣZZ on a chain; each layer turns every X, the even bonds, then the odd bonds."""
    hamiltonian = vqs.ising(sites)
    return Workload(vqs.hamiltonian_ansatz(hamiltonian, layers), vqs.RealTime(hamiltonian))


def mean_z(sites: int) -> cirq.PauliSum:
    """The magnetisation of a chain."""
    return cirq.PauliSum.from_pauli_strings(
        [cirq.Z(q) / sites for q in cirq.LineQubit.range(sites)]
    )


def open_ising() -> Workload:
    """The paper's two damped qubits, with two environment qubits."""
    a, b, first, second = cirq.LineQubit.range(4)
    angle = sympy.symbols("t:6")
    circuit = cirq.Circuit(
        cirq.H.on_each(first, second),
        cirq.rx(2 * angle[0])(a).controlled_by(first),
        cirq.rx(2 * angle[1])(b).controlled_by(second),
        cirq.ZZ(a, b) ** (2 * angle[2] / sympy.pi),
        cirq.rx(2 * angle[3])(a),
        cirq.rx(2 * angle[4])(b),
        cirq.ZZ(a, b) ** (2 * angle[5] / sympy.pi),
    )
    jumps = [(cirq.X(qubit) + 1j * cirq.Y(qubit)) / 2 for qubit in (a, b)]
    dynamics = vqs.Lindblad(vqs.ising(2, coupling=0.25), jumps)
    return Workload(vqs.Ansatz(circuit, environment=[first, second]), dynamics)
