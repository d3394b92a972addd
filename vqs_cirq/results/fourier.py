"""The sum Σⱼ cⱼ·exp(iωtⱼ) at any frequencies, in nearly linear time.

For times on a grid this is a non-uniform fast Fourier transform (Anderson and Dahleh, SIAM J. Sci.
Comput. 17, 913): each ω is the nearest frequency of an FFT plus a small δ, and exp(iδt) is expanded
in its Taylor series, with one FFT for each power of t.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

# How many times as long as the grid the FFT is. Then |δ·t| ≤ π/8, with t counted from the middle.
_OVERSAMPLING = 4
# Powers of the Taylor series. The first that is left out is below (π/8)¹⁴/14! ≈ 2·10⁻¹⁷.
_POWERS = 14
# Terms up to which the sum is taken as it stands, and in one batch of it. A judgement: 16 MB.
_DIRECT = 2**20
# The distance from the grid, relative to the last time, that rounding alone can cause.
_ROUNDING = 1e-14


def fourier_sum(times: np.ndarray, terms: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return Σⱼ terms[j]·exp(iω·times[j]) for each ω. The times rise."""
    if len(times) * len(frequencies) <= _DIRECT or len(times) < 3:
        return _direct_sum(times, terms, frequencies)
    rough_step = np.median(np.diff(times))
    places = np.round((times - times[0]) / rough_step).astype(int)
    # The last time may end a shorter step. The one before it gives the step to all its digits.
    step = (times[-2] - times[0]) / max(places[-2], 1)
    is_on_grid = abs(times[0] + places * step - times) <= _ROUNDING * abs(times).max()
    if places[-1] > _OVERSAMPLING * len(times):
        return _direct_sum(times, terms, frequencies)
    grid = np.zeros(places[-1] + 1, complex)
    grid[places[is_on_grid]] = terms[is_on_grid]
    total = np.exp(1j * frequencies * times[0]) * _grid_sum(grid, frequencies * step)
    return total + _direct_sum(times[~is_on_grid], terms[~is_on_grid], frequencies)


def _direct_sum(times: np.ndarray, terms: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    batch_count = 1 + len(times) * len(frequencies) // _DIRECT
    batches = np.array_split(frequencies, batch_count)
    return np.concatenate([np.exp(1j * np.outer(batch, times)) @ terms for batch in batches])


def _grid_sum(terms: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Return Σⱼ terms[j]·exp(i·angle·j) for each angle."""
    length = scipy.fft.next_fast_len(_OVERSAMPLING * len(terms))
    nearest = np.round(angles * length / (2 * np.pi))
    remainders = angles - 2 * np.pi * nearest / length
    bins = (nearest % length).astype(int)
    middle = len(terms) / 2
    offsets = np.arange(len(terms)) / middle - 1
    total = np.zeros(len(angles), complex)
    factors = np.exp(1j * remainders * middle)
    for power in range(_POWERS):
        total += factors * scipy.fft.ifft(terms, length, norm="forward")[bins]
        terms = terms * offsets
        factors *= 1j * remainders * middle / (power + 1)
    return total
