"""The sensitivity of an overlap to truncation, against dense vectors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vqs_cirq.simulators.tensors.echo import amplitude_error
from vqs_cirq.simulators.tensors.mps import Mps, Truncation


def random_state(random, sites, bond):
    vector = random.normal(size=2**sites) + 1j * random.normal(size=2**sites)
    return Mps.of_vector(vector, Truncation(bond, cutoff=0))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(2, 7), st.integers(1, 3), st.integers(1, 8))
def test_each_bond_counts_by_the_other_state_in_its_schmidt_basis(seed, sites, bond, other_bond):
    random = np.random.default_rng(seed)
    state = random_state(random, sites, bond)
    other = random_state(random, sites, other_bond)
    squared_slopes = []
    for cut in range(1, sites):
        left, values, right = np.linalg.svd(state.dense().reshape(2**cut, -1), full_matrices=False)
        kept = values > 1e-9
        projected = (
            left[:, kept].conj().T @ other.dense().reshape(2**cut, -1) @ right[kept].conj().T
        )
        squared_slopes.append(np.linalg.norm(projected) ** 2)
    expected = np.sqrt(1e-6 * np.mean(squared_slopes))
    assert amplitude_error(state, other, loss=1e-6) == pytest.approx(expected)
