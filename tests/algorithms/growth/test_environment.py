import numpy as np

from vqs_cirq.algorithms.growth.environment import _coupling
from vqs_cirq.model.operators.pauli import Pauli


def test_a_coupling_applies_the_jump_as_it_flips_the_environment():
    lowering = {Pauli.of({0: "X"}): 0.5, Pauli.of({0: "Y"}): 0.5j}
    terms = _coupling(lowering, 0b10).items()
    total = sum(weight * pauli.matrix([0, 1]) for pauli, weight in terms)
    np.testing.assert_allclose(total, total.conj().T)
    np.testing.assert_allclose(total[1::2, ::2], [[0, 2], [0, 0]])
