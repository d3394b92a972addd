import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqs_cirq as vqs
from tests import zoo
from tests.zoo import a, b, q
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.mitigation.coherent.twirling import Twirling, _balance, _gate_twirls

CIRCUIT = cirq.Circuit(
    cirq.ry(a).on_each(q[:3]),
    cirq.CZ(*q[:2]),
    cirq.ZZ(*q[1:3]) ** b,
    cirq.H(q[1]),
    cirq.ZZ(*q[1:3]) ** a,
    cirq.givens(b)(*q[:2]),
    cirq.CNOT(*q[1:3]),
)
ANGLES = st.one_of(st.sampled_from([0, 0.5, 1, 1e-9, 1e-6, 0.5 + 1e-7]), st.floats(-2, 2))


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
def test_no_twirl_changes_the_outcomes(gate):
    plan = vqs.compile(CIRCUIT, vqs.RealTime("X0 Y1 Z2"), zoo.random_device(0, 4, gate))
    native = max(plan.natives, key=lambda native: len(native.shape.pairs))
    shape, generator = native.shape, np.random.default_rng(0)

    def outcomes(gates):
        circuit = shape.circuit(np.ones(len(shape.sites), bool), su2.exponents(gates))
        state = circuit[:-1].final_state_vector(qubit_order=shape.qubits, dtype=complex)
        others = tuple(set(range(len(shape.qubits))) - set(shape.measured))
        return (abs(state) ** 2).reshape((2,) * len(shape.qubits)).sum(axis=others)

    @given(ANGLES, ANGLES)
    def check(first, second):
        gates = plan.binder(plan.angles(np.array([first, second]))[0])[:, None, native.slots]
        rows = Twirling().randomise_circuit(
            shape, gates.repeat(3, axis=1), np.array([3]), generator
        )
        rows = Twirling().randomise_variant(shape, rows, np.ones(3, int), generator)
        assert not np.allclose(rows, gates)
        for row in rows.swapaxes(0, 1):
            np.testing.assert_allclose(outcomes(row), outcomes(gates[:, 0]), atol=1e-6)

    check()


@pytest.mark.parametrize("error", ["ZI", "IZ", "ZZ", "XX", "YY"])
def test_a_balanced_block_cancels_a_couplers_error_to_first_order(error):
    choices = _balance("cz", np.tile(np.arange(16), (4, 1)), np.random.default_rng(0))
    # By twirl, row and qubit: the gates that follow the error.
    undoing = _gate_twirls("cz")[:, choices, 1].transpose(2, 1, 3, 0)
    generator = cirq.unitary(cirq.DensePauliString(error))
    for block in undoing:
        frames = [np.kron(*map(su2.to_matrix, row)) for row in block]
        np.testing.assert_allclose(sum(f @ generator @ f.conj().T for f in frames), 0, atol=1e-12)
