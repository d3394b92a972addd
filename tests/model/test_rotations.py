import cirq
import numpy as np
import scipy.linalg
import sympy

from tests.zoo import a, q
from vqs_cirq.model.rotations import rotation


def test_a_long_rotation_is_cirqs_own_gate():
    string, half = cirq.X(q[0]) * cirq.Z(q[1]) * cirq.Y(q[2]), a / sympy.pi
    ours = rotation(string, 2 * a)
    assert {ours} == {cirq.PauliStringPhasor(string, exponent_neg=half, exponent_pos=-half)}
    expected = scipy.linalg.expm(-0.3j * string.matrix())
    np.testing.assert_allclose(
        cirq.unitary(cirq.resolve_parameters(ours, {a: 0.3})), expected, atol=1e-12
    )
