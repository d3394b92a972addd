"""Cholesky factors solve (M + λ)x = y for an M with no noise, far faster than its spectrum."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.csgraph

from vqs_cirq.support.kernels import threads

Solve = Callable[[np.ndarray], np.ndarray]


def shifted_solver(matrix: Any, shift: float) -> Solve | None:
    """Return the function y ↦ (M + shift)⁻¹y, or nothing unless that is Hermitian and positive.

    A sparse M is reordered into a band, so a chain costs in proportion to its length.
    """
    try:
        with threads.single_blas:
            return (_dense if isinstance(matrix, np.ndarray) else _banded)(matrix, shift)
    except np.linalg.LinAlgError:
        return None


def _dense(matrix: np.ndarray, shift: float) -> Solve | None:
    if np.abs(matrix - matrix.conj().T).max() > 1e-12 * np.abs(matrix).max():
        return None
    factor = scipy.linalg.cho_factor(matrix + shift * np.eye(len(matrix)), check_finite=False)
    return functools.partial(scipy.linalg.cho_solve, factor, check_finite=False)


def _banded(matrix: scipy.sparse.csr_array, shift: float) -> Solve:
    """Factor M in band form. Only McLachlan's real and symmetric M is ever sparse."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place = np.argsort(order)
    columns = place[matrix.indices]
    depths = np.repeat(place, np.diff(matrix.indptr)) - columns
    lower = depths >= 0
    band = np.zeros((depths.max(initial=0) + 1, len(order)), order="F")
    band[depths[lower], columns[lower]] = matrix.data[lower]
    band[0] += shift
    factor = scipy.linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    return lambda right: scipy.linalg.cho_solve_banded((factor, True), right[order])[place]
