import cirq
import numpy as np

import vqs_cirq as vqs
from tests.zoo import a, b, q
from vqs_cirq.symbolic.problem import problem_of


def test_a_parameters_scale_is_the_length_of_its_gates_slopes():
    circuit = cirq.Circuit(cirq.rx(3 * a)(q[0]), cirq.ry(-4 * a)(q[1]), cirq.rz(b**2)(q[0]))
    problem = problem_of(circuit, vqs.RealTime("Z0 Z1"), "mclachlan")
    np.testing.assert_allclose(problem.scales(np.array([0.2, 0.7])), [5, 1.4])
