"""The chain rule from gate angles to parameters: Jᵀ·C·J.

J is the Jacobian of the angles, and C holds the covariances of their generators. The patterns of
both are fixed, so the indices of all products are worked out once.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from vqs_cirq.symbolic.gates.angles import AngleMap

# Up to this many parameters, or above this share of nonzero entries, the result is a dense matrix.
# Both are judgements of where dense algebra is the quicker.
_FEW_PARAMETERS = 250
_FULL_SHARE = 0.3


class ChainRule:
    """A function that assembles Jᵀ·C·J.

    Args:
        angles: Has the pattern of J.
        first: One angle of each pair at which C is nonzero. Each pair is listed once.
        second: The pair's other angle.
        may_be_sparse: Whether the caller can use a sparse matrix.
    """

    def __init__(
        self, angles: AngleMap, first: np.ndarray, second: np.ndarray, *, may_be_sparse: bool
    ) -> None:
        size = len(angles.names)
        self._size = size
        # Where each angle's row starts among the entries of J.
        row_starts = np.searchsorted(angles.rows, np.arange(len(angles.expressions) + 1))
        row_lengths = np.diff(row_starts)

        # One product for each entry of J in the first angle's row, with each in the second's.
        right_lengths = row_lengths[second]
        product_counts = row_lengths[first] * right_lengths
        pairs = np.repeat(np.arange(len(first)), product_counts)
        pair_starts = np.cumsum(product_counts) - product_counts
        within_pair = np.arange(len(pairs)) - pair_starts[pairs]
        self._pairs = pairs
        self._left = row_starts[first][pairs] + within_pair // right_lengths[pairs]
        self._right = row_starts[second][pairs] + within_pair % right_lengths[pairs]
        # The transpose is added later, which would count the diagonal of C twice.
        self._shares = np.where(first == second, 0.5, 1)[pairs]

        # Where each product goes: in the flat matrix, or among a sparse one's entries.
        rows = angles.columns[self._left]
        columns = angles.columns[self._right]
        self._places = rows * size + columns
        self._sparse_pattern = None
        if may_be_sparse and size > _FEW_PARAMETERS and 2 * len(pairs) < _FULL_SHARE * size**2:
            with_mirrors = np.append(self._places, columns * size + rows)
            entries, self._places = np.unique(with_mirrors, return_inverse=True)
            row_pointers = np.searchsorted(entries, size * np.arange(size + 1))
            self._sparse_pattern = (entries % size, row_pointers)

    def __call__(self, values: np.ndarray, slopes: np.ndarray, sign: int = 1) -> Any:
        """Return Jᵀ·C·J, where C has these values, and `sign` times them at their mirrors."""
        size = self._size
        products = values[self._pairs] * slopes[self._left] * slopes[self._right] * self._shares
        if self._sparse_pattern is None:
            half = np.bincount(self._places, products, size * size).reshape(size, size)
            return half + sign * half.T
        data = np.bincount(self._places, np.append(products, sign * products))
        return scipy.sparse.csr_array((data, *self._sparse_pattern), shape=(size, size))
