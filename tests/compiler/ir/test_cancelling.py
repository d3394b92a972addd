import cirq
import pytest

import vqs_cirq as vqs
from tests.compiler.endless import check
from tests.zoo import a, q


@pytest.mark.parametrize(("between", "is_free"), [(cirq.rz(a), True), (cirq.rx(a), False)])
def test_gates_cancel_only_through_what_commutes(between, is_free):
    pairs = [cirq.CZ(q[0], q[1]), cirq.CZ(q[1], q[2])]
    circuit = cirq.Circuit(cirq.ry(0.4).on_each(q[:3]), pairs, between(q[1]), pairs)
    plan = check(vqs.Ansatz(circuit), vqs.RealTime("X0 Y1 X2"), None, "direct")
    assert (plan.cost.two_qubit_gates == 0) == is_free
