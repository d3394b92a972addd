"""This module stores draws of the error of a sparse matrix."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import scipy.sparse


@dataclasses.dataclass(frozen=True, eq=False)
class SparseDraws:
    """This stands in for a real array by (draw, row, column), and stores only some entries.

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
        """These are all the draws, one below the other."""
        rows, columns = np.divmod(self.entries, self.size)
        draws = len(self.values)
        ends = np.cumsum(np.tile(np.bincount(rows, minlength=self.size), draws))
        parts = self.values.ravel(), np.tile(columns, draws), np.append(0, ends)
        return scipy.sparse.csr_array(parts, shape=(draws * self.size, self.size))

    @property
    def real(self) -> SparseDraws:
        """The draws are real already, so this is the same object."""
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
        return unpacked(self.values, self.entries, self.size)


def unpacked(values: np.ndarray, entries: np.ndarray, size: int) -> np.ndarray:
    """Return square matrices that have `values`, along the last axis, at `entries` alone."""
    flat = np.zeros((*values.shape[:-1], size * size), values.dtype)
    flat[..., entries] = values
    return flat.reshape(*values.shape[:-1], size, size)
