import dataclasses
import math

import cirq
import pytest

import vqs_cirq as vqs
from tests import zoo
from tests.references import assert_within_errors
from vqs_cirq.compiler.ir.operations import SWAP
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.gates.native import NativeGate


class InverseRoot(NativeGate):
    name, gate, angles = "sqrt_iswap_inv", cirq.SQRT_ISWAP_INV, (math.pi / 4, math.pi / 4, 0.0)

    def count(self, sizes):
        return 3

    def decompose(self, pair, matrix, count):
        return cirq.two_qubit_matrix_to_sqrt_iswap_operations(
            *pair, matrix, required_sqrt_iswap_count=count, use_sqrt_iswap_inv=True
        )


def test_a_new_gate_needs_one_class_and_one_entry(monkeypatch):
    monkeypatch.setitem(NATIVE_GATES, InverseRoot.name, InverseRoot())
    device = zoo.random_device(0, 4, InverseRoot.name)
    hamiltonian = vqs.heisenberg(2, field=0.5) + vqs.ising(2)
    problem = vqs.hamiltonian_ansatz(hamiltonian, 1), vqs.RealTime(hamiltonian)
    values = zoo.random_values(problem[0])
    circuits = vqs.compile(*problem, device).circuits(values)
    pairs = {op.gate for c in circuits for op in c[:-1].all_operations() if len(op.qubits) == 2}
    assert pairs == {cirq.SQRT_ISWAP_INV}
    sampler = vqs.virtual_sampler(device, noisy=False, seed=1)
    backend = vqs.Sampled(sampler, device, shots=1e6, mitigation=("twirling", "zne"))
    assert_within_errors(*(vqs.equation(*problem, values, backend=b) for b in (backend, None)), 0.1)


def test_an_unknown_gate_is_taken_for_no_other():
    with pytest.raises(vqs.VqsError, match="Unknown gate 'fsim'"):
        native_count(SWAP, "fsim")
    with pytest.raises(vqs.VqsError, match="Unknown gate 'fsim'"):
        dataclasses.replace(vqs.load_device("weber"), gate="fsim")
