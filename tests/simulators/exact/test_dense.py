import numpy as np

import vqs_cirq as vqs
from tests.zoo import q
from vqs_cirq.simulators.exact.dense import apply_generator
from vqs_cirq.symbolic.generator import Generator


def test_imaginary_time_keeps_the_trace():
    H, density = np.array([[0.5, 1], [1, -0.5]]), np.array([[0.7, 0.2j], [-0.2j, 0.3]])
    found = apply_generator(Generator(vqs.ImaginaryTime("X0 + 0.5 Z0"), q[:1]), 0, density)
    np.testing.assert_allclose(
        found, 2 * np.trace(H @ density) * density - H @ density - density @ H
    )
