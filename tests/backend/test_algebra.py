import numpy as np
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from vqs_cirq.backend.cholesky import shifted_solver
from vqs_cirq.backend.draws import SparseDraws


@given(st.integers(0, 999), st.integers(1, 9))
def test_sparse_draws_act_as_their_array(seed, size):
    random = np.random.default_rng(seed)
    whole = random.normal(size=(5, size, size)) * (random.random((size, size)) < 0.4)
    entries = np.flatnonzero(whole[0])
    draws = SparseDraws(whole.reshape(5, -1)[:, entries], entries, size)
    matrix = random.uniform(1, 2, (size, size))
    np.testing.assert_array_equal(draws.toarray(), whole)
    np.testing.assert_allclose(draws @ matrix[0], whole @ matrix[0], atol=1e-12)
    np.testing.assert_allclose(
        (draws[:3] / matrix) @ matrix, whole[:3] / matrix @ matrix, atol=1e-12
    )


@given(st.integers(0, 999), st.integers(1, 30), st.booleans())
def test_shifted_systems_are_solved(seed, size, is_sparse):
    random = np.random.default_rng(seed)
    root = random.normal(size=(size, size)) * (random.random((size, size)) < 0.1)
    matrix, vector = root @ root.T, random.normal(size=size)
    solve = shifted_solver(scipy.sparse.csr_array(matrix) if is_sparse else matrix, 0.01)
    np.testing.assert_allclose(matrix @ solve(vector) + 0.01 * solve(vector), vector, atol=1e-9)


def test_other_matrices_are_left_to_the_spectrum():
    assert shifted_solver(np.diag([1.0, -1]), 0.01) is None
    assert shifted_solver(np.array([[1.0, 0.5], [0, 1]]), 0.01) is None
