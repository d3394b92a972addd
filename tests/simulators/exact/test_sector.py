import numpy as np
import pytest
import scipy.linalg

from tests import references
from vqs_cirq.algorithms.ground.sectors.pool import pool_of
from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.model.operators.text import parse_operator
from vqs_cirq.simulators.exact.sector import Sector

HOPPING = "X0 X1 + Y0 Y1 + 0.7 X1 X2 + 0.7 Y1 Y2 + X2 X3 + Y2 Y3 + Z0 Z1 - 0.3 Z2 + 2"


def dense(terms):
    return sum(c * string.matrix([3, 2, 1, 0]) for string, c in terms)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", [HOPPING, HOPPING + " + X0 Y3 - Y0 X3", "X0 Y1 + Z1 Z2 + X2 + Y3 Z0 + Z3"]
)
def test_the_derivatives_are_those_of_the_dense_circuit(text):
    space, random = Space.of(parse_operator(text), 4, 1e-9), np.random.default_rng(1)
    pool, states = pool_of(space, True), space.states(0b0101)
    axes = [pool[k] for k in random.integers(len(pool), size=7)]
    sector, angles = Sector(states, space.terms), random.uniform(-2, 2, 7)

    def ket(values):
        state = np.eye(16)[0b0101]
        for axis, angle in zip(axes, values, strict=True):
            state = scipy.linalg.expm(-0.5j * angle * dense(zip(*axis, strict=True))) @ state
        return state

    def energy(values):
        return np.vdot(ket(values), dense(space.terms.items()) @ ket(values)).real

    circuit = sector.basis_state(0b0101), sector.rotations(axes)
    here = sector.expansion(*circuit, angles)
    np.testing.assert_allclose(here.state, ket(angles)[states], atol=1e-12)
    assert np.linalg.norm(here.state) == pytest.approx(1) and here.energy == pytest.approx(
        energy(angles)
    )
    np.testing.assert_allclose(
        here.tangents.T, references.derivatives(ket, angles)[:, states], atol=1e-7
    )
    gradient = sector.energy_and_gradient(*circuit, angles)[1]
    np.testing.assert_allclose(gradient, references.derivatives(energy, angles), atol=1e-7)
    shifted = sector.hamiltonian @ here.tangents - here.energy * here.tangents
    hessian = references.derivatives(lambda x: sector.energy_and_gradient(*circuit, x)[1], angles)
    np.testing.assert_allclose(
        2 * ((here.tangents.conj().T @ shifted).real + here.bending), hessian, atol=1e-6
    )
