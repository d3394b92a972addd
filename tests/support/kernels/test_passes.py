import itertools

import numba
import numpy as np
import pytest

from vqs_cirq.support.kernels import passes, threads


@numba.njit
def turn_and_reduce(state, strides, matrix, density):
    passes.apply_complex(state, len(state), strides, matrix)
    passes.reduced_density(state, len(state), strides, density)


@numba.njit
def swap(state, stride, lane_bit):
    passes.swap_with_lane(state, len(state), stride, lane_bit)


def as_complex(state):
    """The amplitudes by (bit 7, bit 6, bit 5, lane)."""
    parts = state.reshape(2, 2, 2, 2, passes.LANES).astype(float)
    return parts[..., 0, :] + 1j * parts[..., 1, :]


@pytest.mark.parametrize("axes", list(itertools.permutations(range(3), 2)))
def test_a_complex_matrix_and_the_density_matrix_of_two_bits(axes):
    rng = np.random.default_rng(0)
    (state,) = passes.aligned_states(1, 256)
    state[:] = rng.normal(size=256)
    matrix = (rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))).astype(np.complex64)
    expected = matrix @ np.moveaxis(as_complex(state), axes, (0, 1)).reshape(4, -1)
    density = np.empty((4, 4), complex)
    turn_and_reduce(state, tuple(128 >> axis for axis in axes), matrix, density)
    found = np.moveaxis(as_complex(state), axes, (0, 1)).reshape(4, -1)
    assert state.ctypes.data % 64 == 0
    np.testing.assert_allclose(found, expected, atol=1e-5)
    np.testing.assert_allclose(density, expected @ expected.conj().T, atol=1e-3)


@pytest.mark.parametrize("lane_bit", range(4))
def test_a_swap_with_a_lane_is_a_transposition(lane_bit):
    state = np.arange(128, dtype=np.float32)
    expected = state.reshape((2,) * 7).swapaxes(1, 6 - lane_bit).flatten()
    swap(state, 32, lane_bit)
    np.testing.assert_array_equal(state, expected)


def test_shared_work_is_done_once_and_stops_at_a_failure(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    done = []
    threads.share_out(done.append, 50)
    assert sorted(done) == list(range(50))

    def fail(number):
        done.append(number)
        raise KeyError(number)

    with pytest.raises(KeyError):
        threads.share_out(fail, 50)
    assert len(done) <= 53
