"""Parts of a matrix product state, against its dense amplitudes."""

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies

from vqs_cirq.simulators.tensors import entanglement
from vqs_cirq.simulators.tensors.entanglement import Subchain
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

SEEDED = hypothesis.settings(max_examples=25, deadline=None, derandomize=True)


def random_part(random, count, length):
    """Return some sites of a random state in a random order, and their density matrix."""
    vector = random.normal(size=(2**length, 2)) @ [1, 1j]
    vector /= np.linalg.norm(vector)
    sites = random.permutation(length)[:count].tolist()
    rows = np.moveaxis(vector.reshape((2,) * length), sites, range(count)).reshape(2**count, -1)
    return Subchain(Mps.of_vector(vector, Truncation(64, 0)), sites), rows @ rows.conj().T


@SEEDED
@hypothesis.given(strategies.integers(0, 10**6), strategies.integers(1, 7), strategies.booleans())
def test_any_sites_have_their_density_matrix_and_its_eigenvalues(seed, count, must_sweep):
    part, matrix = random_part(np.random.default_rng(seed), count, length=7)
    assert np.allclose(part.density_matrix(), matrix)
    with pytest.MonkeyPatch.context() as patch:
        if must_sweep:
            patch.setattr(entanglement, "_MOST_DENSE_SITES", 0)
        weights = part.schmidt_weights()
    for power in (1, 2, 3):
        assert np.sum(weights**power) == pytest.approx(np.sum(np.linalg.eigvalsh(matrix) ** power))


@SEEDED
@hypothesis.given(strategies.integers(0, 10**6), *[strategies.integers(4, 6)] * 2)
def test_two_states_overlap_whatever_their_orders_and_environments(seed, length, other_length):
    random = np.random.default_rng(seed)
    first, first_matrix = random_part(random, 4, length)
    second, second_matrix = random_part(random, 4, other_length)
    value, loss = first.overlap(second)
    assert value == pytest.approx(np.trace(first_matrix @ second_matrix).real)
    assert loss < 1e-8
