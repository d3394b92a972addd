import cirq
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vqs_cirq.algorithms.growth.encoding import _Signs
from vqs_cirq.model.operators.pauli import Pauli


@given(st.permutations(range(4)), st.text("IXYZ", min_size=4, max_size=4), st.integers(0, 15))
def test_a_reordered_string_acts_alike_on_the_starts_parity(order, letters, bits):
    qubits = tuple(cirq.LineQubit.range(4))
    given_string = Pauli.of({k: letter for k, letter in enumerate(letters) if letter != "I"})
    signs = _Signs.of(qubits, order, [0b1111], bits)
    weight, string = signs.string(given_string)
    frame = signs.circuit.unitary(qubit_order=qubits)
    sector = [k for k in range(16) if (k ^ bits).bit_count() % 2 == 0]
    true = frame @ given_string.matrix(range(4)) @ frame
    np.testing.assert_allclose(weight * string.matrix(range(4))[:, sector], true[:, sector])
