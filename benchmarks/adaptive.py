"""A grown ansatz beside Trotter circuits of the same fidelity: eight Ising sites, to t = 2."""

from __future__ import annotations

import itertools

import cirq
import numpy as np
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.measure import table

SITES, DURATION = 8, 2.0
HAMILTONIAN = vqs.ising(SITES)


def trotter_gates(order: int, fidelity: float, true: np.ndarray) -> int:
    """The fewest CZs of a product formula that reaches `fidelity`, with either part first."""
    bonds = np.diag(vqs.ising(SITES, field=0).matrix())
    field = vqs.ising(SITES, coupling=0).matrix()
    for layers in itertools.count(1):
        # On all-zeros a first layer of bonds is only a phase, so it is not paid for.
        for steps, bonds_first in ((layers, False), (layers + (order == 1), True)):
            dt = DURATION / steps
            turn = scipy.linalg.expm(-1j * dt * field / (1 if bonds_first else order))
            phases = np.exp(-1j * dt * bonds / (order if bonds_first else 1))
            parts = [np.diag(phases), turn] if bonds_first else [turn, np.diag(phases)]
            step = parts[1] @ parts[0] if order == 1 else parts[0] @ parts[1] @ parts[0]
            if abs(np.vdot(true, np.linalg.matrix_power(step, steps)[:, 0])) ** 2 >= fidelity:
                return 2 * (SITES - 1) * layers
    raise AssertionError


def main() -> None:
    """Print the table."""
    true, rows = scipy.linalg.expm(-1j * DURATION * HAMILTONIAN.matrix())[:, 0], []
    for threshold in (1e-2, 1e-3):
        options = {"duration": DURATION, "dt": 0.05, "threshold": threshold}
        result = vqs.evolve_adaptive(cirq.Circuit(), vqs.RealTime(HAMILTONIAN), **options)
        fidelity = abs(np.vdot(true, result.circuit().final_state_vector(dtype=complex))) ** 2
        gates = 2 * sum(len(op.qubits) == 2 for op in result.circuit().all_operations())
        rows.append(
            [
                threshold,
                f"{fidelity:.4f}",
                gates,
                *(trotter_gates(k, fidelity, true) for k in (1, 2)),
            ]
        )
    table(
        "CZs at equal fidelity",
        ["threshold", "fidelity", "adaptive", "first order", "second order"],
        rows,
    )


if __name__ == "__main__":
    main()
