import cirq
import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

import vqs_cirq as vqs
from tests import references
from tests.scheduler.samplers import willow
from tests.zoo import a, q


def prepared(start):
    return references.state(vqs.Ansatz(start), [])


@given(
    st.integers(1, 4)
    .flatmap(
        lambda n: st.lists(
            st.sampled_from([0, 0, 1, -1, 1j, 0.3 - 2j]), min_size=2**n, max_size=2**n
        )
    )
    .filter(any)
)
def test_any_vector_is_prepared_with_its_phase(amplitudes):
    vector = np.array(amplitudes) / np.linalg.norm(amplitudes)
    np.testing.assert_allclose(prepared(vector), vector, atol=1e-10)


@pytest.mark.parametrize(
    "start", ["10", "|10>", [0, 0, 1, 0], qutip.basis([2, 2], [1, 0]), Statevector.from_label("01")]
)
def test_each_package_keeps_its_own_qubit_zero(start):
    np.testing.assert_allclose(prepared(start), [0, 0, 1, 0], atol=1e-12)


def test_a_product_state_needs_no_two_qubit_gate():
    vector = cirq.kron(*(cirq.testing.random_superposition(2, random_state=k) for k in range(4)))
    assert all(len(op.qubits) < 2 for op in vqs.Ansatz(vector[0]).circuit.all_operations())


def test_a_vector_starts_a_run_on_a_device():
    vector = cirq.testing.random_superposition(8, random_state=1)
    ansatz = vqs.hamiltonian_ansatz(vqs.ising(3), 1, prepare=vector)
    problem = ansatz, vqs.RealTime(vqs.ising(3)), np.zeros(5)
    np.testing.assert_allclose(references.state(ansatz, np.zeros(5)), vector, atol=1e-10)
    measured = vqs.equation(*problem, backend=willow(noisy=False, shots=1e6))
    references.assert_within_errors(measured, vqs.equation(*problem), 0.02)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ([1, 1], "norm"),
        ([0, 1, 0], "as text"),
        (np.eye(2), "trace 1"),
        (np.eye(2**11)[0], "at most"),
    ],
)
def test_refusals(start, cause):
    with pytest.raises(vqs.VqsError, match=cause):
        vqs.Ansatz(cirq.Circuit(cirq.rx(a)(q[0])), prepare=start)
