import cirq
import numpy as np
import scipy.linalg

from tests.zoo import a, b, q
from vqs_cirq.symbolic.gates.fitting import fit_generators


def test_the_fitted_rotations_multiply_to_the_gate():
    operation, point = cirq.FSimGate(a, 2 * b).on(*q[:2]), {a: 0.4, b: -1.1}
    fit = fit_generators(operation)
    product = np.eye(4)
    for angle, generator in fit.turns:
        product = scipy.linalg.expm(-1j * float(angle.subs(point)) * generator) @ product
    true = cirq.unitary(cirq.resolve_parameters(operation, point))
    np.testing.assert_allclose(fit.last @ product, true, atol=1e-9)
