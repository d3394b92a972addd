import cirq
import numpy as np
import pytest
import scipy.linalg

import vqs_cirq as vqs
from tests import zoo
from vqs_cirq.model.operators.forms import as_operator
from vqs_cirq.simulators.tensors import dmrg, mpo
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

q, EXACT = cirq.LineQubit.range(6), Truncation(64, 1e-14)


def random_problem(seed):
    hamiltonian = zoo.random_hamiltonian(q, seed) + sum(cirq.X(own) for own in q)
    return as_operator(hamiltonian, "H").wired(q), hamiltonian.matrix(q)


@pytest.mark.parametrize("factor", [-1j, -1])
@pytest.mark.parametrize("seed", range(3))
def test_terms_of_any_range_evolve_as_their_matrix_does(seed, factor):
    wired, matrix = random_problem(seed)
    evolution = Tebd(wired, factor == -1, 1e-4)
    found = evolution.advance(Mps.blank(6, EXACT), 0, 1).dense()[:, 0]
    true = scipy.linalg.expm(factor * matrix)[:, 0]
    distance = np.sqrt(1 - abs(np.vdot(true, found)) ** 2 / np.vdot(true, true).real + 1e-15)
    assert distance < 5 * evolution.error + 1e-6 < 1e-3


def test_what_a_cut_loses_is_counted():
    vector = cirq.testing.random_superposition(64, random_state=1)
    cut = Mps.of_vector(vector, EXACT).truncated(Truncation(5, 0))
    assert cut.bond == 5 and cut.lost > 0.01
    assert abs(np.vdot(vector, cut.dense())) ** 2 == pytest.approx(np.exp(-cut.lost))


@pytest.mark.parametrize("seed", range(3))
def test_dmrg_and_the_moments_agree_with_the_matrix(seed):
    wired, matrix = random_problem(seed)
    operator = mpo.operator_tensors(zip(wired.paulis, wired.real_coefficients(0), strict=True), 6)
    vector = cirq.testing.random_superposition(64, random_state=seed)
    state, image = Mps.of_vector(vector, EXACT), matrix @ vector
    energy = np.vdot(vector, image).real
    assert (mpo.mean(state, operator), mpo.variance(state, operator)) == pytest.approx(
        (energy, np.vdot(image, image).real - energy**2)
    )
    *_, lowest = dmrg.sweeps(state, operator, 1e-10)
    assert lowest.energy == pytest.approx(np.linalg.eigvalsh(matrix)[0])


def test_the_steps_are_of_fourth_order():
    hamiltonian = vqs.ising(6)
    wired, matrix = as_operator(hamiltonian, "H").wired(q), hamiltonian.matrix(q)
    start, misses = cirq.testing.random_superposition(64, random_state=1), []
    for step in (0.2, 0.1):
        state = Tebd(wired, False, 1.0)._take_step(Mps.of_vector(start, EXACT), 0, step)
        found, true = state.dense()[:, 0], scipy.linalg.expm(-1j * step * matrix) @ start
        misses.append(np.linalg.norm(found - true * np.vdot(true, found)))
    assert misses[0] / misses[1] == pytest.approx(2**5, rel=0.2)
