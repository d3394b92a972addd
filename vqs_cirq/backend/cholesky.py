"""Cholesky solvers of (M + λ)x = y for an M with no noise, far faster than its diagonalisation."""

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

# A difference between M and M† below this share of M's largest entry is rounding.
_HERMITIAN_TOLERANCE = 1e-12


def is_non_hermitian(matrix: np.ndarray) -> bool:
    """Return whether a dense matrix differs from its adjoint by more than rounding."""
    asymmetry = np.abs(matrix - matrix.conj().T).max()
    return bool(asymmetry > _HERMITIAN_TOLERANCE * np.abs(matrix).max())


def shifted_solver(matrix: Any, shift: float) -> Solve | None:
    """Return the function y ↦ (M + shift)⁻¹y, or None unless that is Hermitian and positive.

    A sparse M is reordered into a band, so a chain costs in proportion to its length.
    """
    try:
        with threads.single_blas:
            if isinstance(matrix, np.ndarray):
                return _factor_dense(matrix, shift)
            return _factor_banded(matrix, shift)
    except np.linalg.LinAlgError:
        return None


def _factor_dense(matrix: np.ndarray, shift: float) -> Solve | None:
    if is_non_hermitian(matrix):
        return None
    factor = scipy.linalg.cho_factor(matrix + shift * np.eye(len(matrix)), check_finite=False)
    return functools.partial(scipy.linalg.cho_solve, factor, check_finite=False)


def _factor_banded(matrix: scipy.sparse.csr_array, shift: float) -> Solve:
    """Factor M in band form. Only McLachlan's real and symmetric M is ever sparse."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    new_index = np.argsort(order)
    rows = np.repeat(new_index, np.diff(matrix.indptr))
    columns = new_index[matrix.indices]

    # In LAPACK's lower band form, row d holds the diagonal that is d below the main one.
    depths = rows - columns
    is_lower = depths >= 0
    band = np.zeros((depths.max(initial=0) + 1, len(order)), order="F")
    band[depths[is_lower], columns[is_lower]] = matrix.data[is_lower]
    band[0] += shift
    factor = scipy.linalg.cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def solve(right_side: np.ndarray) -> np.ndarray:
        is_lower_form = True
        solution = scipy.linalg.cho_solve_banded((factor, is_lower_form), right_side[order])
        return solution[new_index]

    return solve
