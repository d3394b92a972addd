import cirq
import numpy as np
import pytest
import sympy

import vqs_cirq as vqs
from benchmarks import workloads
from tests import references
from tests.zoo import a, b, q
from vqs_cirq.symbolic.problem import Problem


def prior_mean(ansatz, dynamics, time=0.0):
    ansatz = ansatz if isinstance(ansatz, vqs.Ansatz) else vqs.Ansatz(ansatz)
    return Problem(ansatz, dynamics, "mclachlan").prior_mean(np.zeros(len(ansatz.names)), time)


def infidelity(ansatz, hamiltonian, values, time):
    true = references.true_state(hamiltonian, references.state(ansatz, 0 * values), time)
    return 1 - abs(np.vdot(true, references.state(ansatz, values))) ** 2


@pytest.mark.parametrize("hamiltonian", [vqs.ising(5), vqs.heisenberg(4, field=0.7)])
def test_the_shares_beat_even_ones(hamiltonian):
    start = cirq.X(q[1])
    ansatz = vqs.hamiltonian_ansatz(hamiltonian, 3, prepare=start)
    even = np.tile([2 * term.coefficient.real / 3 for term in hamiltonian], 3)
    found = prior_mean(ansatz, vqs.RealTime(hamiltonian))
    ours, plain = (infidelity(ansatz, hamiltonian, 0.3 * v, 0.3) for v in (found, even))
    assert ours < plain / 10


def test_units_envelopes_and_foreign_rotations():
    circuit = cirq.Circuit(cirq.X(q[0]) ** a, cirq.ry(b)(q[0]))
    dynamics = vqs.RealTime([("3 X0", sympy.cos(sympy.Symbol("t")))])
    np.testing.assert_allclose(prior_mean(circuit, dynamics, 1.0), [6 * np.cos(1) / np.pi, 0])


def test_half_a_formula_is_none():
    assert not prior_mean(cirq.Circuit(cirq.rx(a)(q[0])), vqs.RealTime("X0 + Z0")).any()


def test_no_formula_behind_a_fixed_gate_or_in_imaginary_time():
    hidden = cirq.Circuit(cirq.rx(a)(q[0]), cirq.H(q[0]))
    assert not prior_mean(hidden, vqs.RealTime("X0")).any()
    assert not prior_mean(workloads.ising(3, 2).ansatz, vqs.ImaginaryTime(vqs.ising(3))).any()
