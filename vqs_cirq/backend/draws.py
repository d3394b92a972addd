"""Compact storage for random draws of the error of a sparse matrix."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import scipy.sparse


@dataclasses.dataclass(frozen=True, eq=False)
class SparseDraws:
    """A stand-in for a real array by (draw, row, column), which stores only some entries.

    Attributes:
        values: By (draw, entry).
        entries: The place of each in the flattened matrix, in rising order.
        size: The number of rows, and of columns.
    """

    values: np.ndarray
    entries: np.ndarray
    size: int

    @functools.cached_property
    def _stacked(self) -> scipy.sparse.csr_array:
        """All the draws as one matrix, one below the other."""
        rows, columns = np.divmod(self.entries, self.size)
        draws = len(self.values)
        row_lengths = np.tile(np.bincount(rows, minlength=self.size), draws)
        row_starts = np.append(0, np.cumsum(row_lengths))
        return scipy.sparse.csr_array(
            (self.values.ravel(), np.tile(columns, draws), row_starts),
            shape=(draws * self.size, self.size),
        )

    @property
    def real(self) -> SparseDraws:
        """The same object, since the draws are real already."""
        return self

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, draws: slice) -> SparseDraws:
        return SparseDraws(self.values[draws], self.entries, self.size)

    def __truediv__(self, matrix: np.ndarray) -> SparseDraws:
        return SparseDraws(self.values / matrix.ravel()[self.entries], self.entries, self.size)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        return (self._stacked @ other).reshape(len(self), self.size, *other.shape[1:])

    def toarray(self) -> np.ndarray:
        """Return the dense array, with all its zeros."""
        return unpack_matrices(self.values, self.entries, self.size)


def unpack_matrices(values: np.ndarray, entries: np.ndarray, size: int) -> np.ndarray:
    """Return square matrices that have `values`, along the last axis, at `entries` alone."""
    leading_shape = values.shape[:-1]
    flat = np.zeros((*leading_shape, size * size), values.dtype)
    flat[..., entries] = values
    return flat.reshape(*leading_shape, size, size)
