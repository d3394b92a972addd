"""This module computes Jᵀ·C·J, for a Jacobian J and covariances C whose patterns are fixed."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from vqs_cirq.symbolic.gates.angles import AngleMap

# Up to this many parameters, or above this share of entries, dense algebra is the quicker.
_FEW_PARAMETERS, _FULL_SHARE = 250, 0.3


class ChainRule:
    """This assembles Jᵀ·C·J. `first` and `second` list the pairs of angles, each pair once."""

    def __init__(
        self, angles: AngleMap, first: np.ndarray, second: np.ndarray, may_be_sparse: bool
    ) -> None:
        self._size = size = len(angles.names)
        bounds = np.searchsorted(angles.rows, np.arange(len(angles.expressions) + 1))
        lefts, rights = np.diff(bounds)[first], np.diff(bounds)[second]
        # One product for each entry of J in the first angle's row, with each in the second's.
        self._pairs = pairs = np.repeat(np.arange(len(first)), lefts * rights)
        within = np.arange(len(pairs)) - (np.cumsum(lefts * rights) - lefts * rights)[pairs]
        self._left = bounds[first][pairs] + within // rights[pairs]
        self._right = bounds[second][pairs] + within % rights[pairs]
        self._shares = np.where(first == second, 0.5, 1)[pairs]
        rows, columns = angles.columns[self._left], angles.columns[self._right]
        self._places = rows * size + columns
        self._pattern = None
        if may_be_sparse and size > _FEW_PARAMETERS and 2 * len(pairs) < _FULL_SHARE * size**2:
            both = np.append(self._places, columns * size + rows)
            entries, self._places = np.unique(both, return_inverse=True)
            self._pattern = entries % size, np.searchsorted(entries, size * np.arange(size + 1))

    def __call__(self, values: np.ndarray, slopes: np.ndarray, sign: int = 1) -> Any:
        """Return Jᵀ·C·J, where C has these values, and `sign` times them at their mirrors."""
        size = self._size
        products = values[self._pairs] * slopes[self._left] * slopes[self._right] * self._shares
        if self._pattern is None:
            half = np.bincount(self._places, products, size * size).reshape(size, size)
            return half + sign * half.T
        data = np.bincount(self._places, np.append(products, sign * products))
        return scipy.sparse.csr_array((data, *self._pattern), shape=(size, size))
