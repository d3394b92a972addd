"""Linear algebra on matrices that a conserved charge splits into blocks.

The matrices are stored whole, with exact zeros between the blocks. So one code serves states with
and without charges, and only the products and the eigenvectors need to know the difference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg.lapack

from vqs_cirq.simulators.tensors.mps import Truncation
from vqs_cirq.support.kernels.jit import compiled

# The multiplications of a dense product below which BLAS is quicker than skipping zeros. Measured
# on Hubbard chains.
_SMALL_PRODUCT = 40_000


class Basis(NamedTuple):
    """The leading eigenvectors of a density matrix, as columns, with their weights and charges."""

    vectors: np.ndarray
    weights: np.ndarray
    charges: np.ndarray
    is_capped: bool


def leading_basis(density: np.ndarray, charges: np.ndarray, truncation: Truncation) -> Basis:
    """Diagonalise the block of each charge, and keep the largest weights of all blocks.

    Args:
        density: A density matrix whose trace is about 1.
        charges: That of each of its rows.
    """
    order = np.argsort(charges, kind="stable")
    charges = charges[order]
    edges = [0, *(np.flatnonzero(charges[1:] != charges[:-1]) + 1).tolist(), len(order)]
    weights = np.empty(len(order))
    vectors = np.zeros(density.shape, complex)
    for start, end in zip(edges, edges[1:], strict=False):
        rows = order[start:end]
        block = density[rows[:, None], rows]
        weights[start:end], vectors[rows, start:end], _ = scipy.linalg.lapack.zheevd(block)
    needed = max(int(np.count_nonzero(weights > truncation.cutoff)), 1)
    kept = np.sort(np.argsort(-weights)[: min(needed, truncation.bond)])
    return Basis(vectors[:, kept], weights[kept], charges[kept], needed > truncation.bond)


def block_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the product of two complex matrices, most of whose entries are zero."""
    if left.size * right.shape[1] < _SMALL_PRODUCT:
        return left @ right
    product = np.zeros((len(left), right.shape[1]), complex)
    _add_product(np.ascontiguousarray(left), np.ascontiguousarray(right), product)
    return product


@compiled
def _add_product(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    columns = np.empty(right.size, np.uint32)
    entries = np.empty(right.size, np.complex128)
    starts = np.zeros(len(right) + 1, np.uint32)
    count = 0
    for k in range(len(right)):
        for column in range(right.shape[1]):
            if right[k, column] != 0:
                columns[count] = column
                entries[count] = right[k, column]
                count += 1
        starts[k + 1] = count
    for row in range(len(left)):
        for k in range(len(right)):
            factor = left[row, k]
            if factor != 0:
                for place in range(starts[k], starts[k + 1]):
                    product[row, columns[place]] += factor * entries[place]
