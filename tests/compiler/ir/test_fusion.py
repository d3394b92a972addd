import cirq
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.ir.interactions import interaction_matrix
from vqs_cirq.compiler.ir.operations import One, Two
from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.hardware.gates.su2 import to_matrix
from vqs_cirq.model.rotations import rotation
from vqs_cirq.symbolic.gates.program import program_of

p, q = cirq.LineQubit.range(2)
FIXED = [
    cirq.CZ,
    cirq.CNOT,
    cirq.SWAP,
    cirq.ISWAP**0.3,
    cirq.CZ**0.4,
    cirq.H,
    cirq.S,
    cirq.X,
    cirq.T,
]
STEPS = st.one_of(
    st.sampled_from([a + b for a in "IXYZ" for b in "IXYZ"][1:] + ["XX", "YY", "ZZ"] * 3),
    st.builds(
        lambda gate, pair: gate(*pair[: gate.num_qubits()]),
        st.sampled_from(FIXED),
        st.permutations([p, q]),
    ),
)


def fused(steps):
    """The ansatz of fixed operations and of rotations about strings, and its operations."""
    circuit = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(p), cirq.I(q))
    for k, step in enumerate(steps):
        if isinstance(step, str):
            step = rotation(cirq.DensePauliString(step).on(p, q), sympy.Symbol(f"t{k}"))
        circuit.append(step)
    ansatz = vqs.Ansatz(circuit)
    builder = Builder(program_of(ansatz))
    for position in range(len(program_of(ansatz).gates)):
        builder.gate(position)
    return ansatz, builder.finish()


@pytest.mark.slow
@settings(max_examples=300)
@given(st.lists(STEPS, min_size=2, max_size=6))
def test_fusing_keeps_the_unitary(steps):
    ansatz, operations = fused(steps)
    values = np.random.default_rng(0).uniform(-3, 3, len(ansatz.names))
    angles = program_of(ansatz).angles(values)[0]
    binder = Binder("cz", len(angles))
    slots = {op: binder.slot([op.factor]) for op in operations if isinstance(op, One)}
    gates, made = binder(angles), cirq.Circuit(cirq.I.on_each(p, q))
    for op in operations:
        if isinstance(op, One):
            made.append(cirq.MatrixGate(to_matrix(gates[:, slots[op]])).on((p, q)[op.wire]))
        else:
            turns = [a.offset + sum(w * angles[k] for k, w in a.terms) for a in op.axes]
            made.append(cirq.MatrixGate(interaction_matrix(turns)).on(p, q))
    expected = ansatz.resolved(values).unitary()
    cirq.testing.assert_allclose_up_to_global_phase(made.unitary(), expected, atol=1e-9)


def test_rotations_fuse_through_what_commutes_with_one_of_them():
    def interactions(*steps):
        return sum(isinstance(operation, Two) for operation in fused(steps)[1])

    assert interactions("ZZ", "ZI", "XX", "YY") == interactions("XX", "YY", "IZ", "ZZ") == 1
    assert interactions(cirq.CZ(p, q) ** 0.4, "XX") == interactions("YY", cirq.CZ(p, q)) == 1
    assert interactions("ZZ", "XI", "ZZ") == 2
