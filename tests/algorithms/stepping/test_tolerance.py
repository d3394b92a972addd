import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.zoo import a, q


@pytest.mark.parametrize("duration", [0.1, 0.2, 0.4, 0.8])
def test_a_first_step_that_is_too_long_is_taken_again(duration):
    """Under H = Z, imaginary time turns Ry(θ) by θ̇ = 2·sin θ, so tan(θ/2) grows as exp(2t)."""
    options = {"duration": duration, "dt": duration, "tolerance": 1e-9, "solver": np.linalg.solve}
    result = vqs.evolve(cirq.Circuit(cirq.ry(a)(q[0])), vqs.ImaginaryTime("Z0"), [1.0], **options)
    true = 2 * np.arctan(np.tan(0.5) * np.exp(2 * duration))
    assert result.parameters[-1, 0] == pytest.approx(true, abs=5e-9)


def test_adams_shortens_its_steps_to_a_tight_tolerance():
    options = {"duration": 0.5, "dt": 0.5, "method": "adams", "tolerance": 1e-4}
    result = vqs.evolve(cirq.Circuit(cirq.ry(a)(q[0])), vqs.ImaginaryTime("Z0"), [1.0], **options)
    assert result.parameters[-1, 0] == pytest.approx(2 * np.arctan(np.tan(0.5) * np.e), abs=2e-3)
