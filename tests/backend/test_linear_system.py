import cirq
import numpy as np

import vqs_cirq as vqs
from tests.zoo import a, b, q


def test_a_complex_equation_with_a_real_solution_is_solved():
    """Rz follows H = Z exactly, phase and all, so θ̇ meets the imaginary part too."""
    circuit, dynamics = cirq.Circuit(cirq.ry(a)(q[0]), cirq.rz(b)(q[0])), vqs.RealTime("Z0")
    system = vqs.equation(circuit, dynamics, [1.0, 0.3], principle="dirac_frenkel")
    assert np.abs(system.vector.imag).max() > 0.1
    result = vqs.evolve(circuit, dynamics, [1.0, 0.3], duration=1, dt=1, principle="dirac_frenkel")
    np.testing.assert_allclose(result.parameters[-1], [1.0, 2.3], atol=1e-4)
