"""The local part of a residual, against finite differences of Cirq's own states."""

import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from benchmarks import workloads
from tests import references
from vqs_cirq.simulators.exact.locality import pauli_share, site_residual
from vqs_cirq.symbolic.problem import problem_of


def test_the_worst_site_of_a_pure_state():
    workload = workloads.ising(3, 1)
    ansatz, values = workload.ansatz, workload.angles()
    velocity, state = np.arange(len(values)) / 3, references.state(workload.ansatz, values)
    moving = velocity @ references.derivatives(lambda v: references.state(ansatz, v), values)
    error = moving + 1j * vqs.ising(3).matrix() @ state
    flips = abs(ansatz.resolved(values).unitary().conj().T @ error).reshape(2, 2, 2) ** 2
    found = site_residual(problem_of(*workload, "mclachlan"), values, 0, velocity, 10**8)
    assert found == pytest.approx(max(flips.take(1, axis).sum() for axis in range(3)))


def test_the_largest_pauli_of_a_mixed_state():
    ansatz = vqs.purified_ansatz("X0 + Z0", 1)
    values, velocity = np.random.default_rng(0).normal(size=(2, len(ansatz.names)))

    def density(values):
        qubits = [*ansatz.system, *ansatz.environment]
        ket = ansatz.resolved(values).final_state_vector(qubit_order=qubits, dtype=complex)
        return ket.reshape(2, 2) @ ket.reshape(2, 2).conj().T

    x, y, z = map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))
    moving = (density(values + 1e-6 * velocity) - density(values - 1e-6 * velocity)) / 2e-6
    error = moving + 1j * (x @ density(values) - density(values) @ x)
    sizes = np.abs([np.trace(pauli @ error) for pauli in (x, y, z)])
    found = pauli_share(
        problem_of(ansatz, vqs.RealTime("X0"), "mclachlan"), values, 0, velocity, 10**8
    )
    assert found == pytest.approx(sizes.max() / np.linalg.norm(sizes))
