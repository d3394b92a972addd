import cirq
import numpy as np
import pytest

import vqs_cirq as vqs
from tests.scheduler.samplers import willow
from tests.zoo import a, q


def test_the_first_step_from_a_pure_state_goes_as_the_root_of_time():
    """Bit flips at rate 1 give ⟨Z⟩ = exp(−2t), and the purification has ⟨Z⟩ = cos θ."""
    circuit = cirq.Circuit(cirq.ry(a)(q[0]), cirq.CNOT(q[0], q[1]))
    ansatz = vqs.Ansatz(circuit, environment=[q[1]])
    dynamics = vqs.Lindblad("Z0", ["X0"])
    result = vqs.evolve(ansatz, dynamics, [0], duration=0.02, dt=0.02, backend=willow(2e5))
    assert abs(result.parameters[-1, 0]) == pytest.approx(np.arccos(np.exp(-0.04)), rel=0.05)
