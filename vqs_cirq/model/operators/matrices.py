"""Pauli decomposition of dense and sparse matrices, by the fast Walsh-Hadamard transform.

The coefficient of the string P in a 2ⁿ × 2ⁿ matrix A is Tr(PA)/2ⁿ. The first qubit is the most
significant.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from vqs_cirq.model.operators.pauli import EXPANSION_ROUNDING, Pauli
from vqs_cirq.model.operators.sums import Part
from vqs_cirq.support.errors import VqsError

# The most complex numbers that are transformed, which take 1 GiB: a full matrix on 13 qubits, or
# a spin chain on 21.
_MOST_ENTRIES = 2**26
# The most Pauli terms of a result: enough for any matrix on 10 qubits.
_MOST_TERMS = 4**10
# A bound on the rounding that the constant term leaves in the others, as a share of the constant.
_CONSTANT_ROUNDING = 1e-15


def matrix_part(source: Any, name: str) -> Part:
    """Expand a matrix in Pauli strings, which come in the order of the bits that they flip."""
    try:
        array = source if scipy.sparse.issparse(source) else np.asarray(source, complex)
        size = array.shape[0] if array.ndim else 0
        if size < 2 or int(size).bit_count() != 1 or array.shape != (size, size):
            raise ValueError(f"its shape is {array.shape}")
        matrix = scipy.sparse.coo_array(array, dtype=complex)
        if not np.isfinite(matrix.data).all():
            raise ValueError("an entry is not finite")
        return Part(_decompose(matrix), qubits=None, width=size.bit_length() - 1)
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"{name} must be a 2ⁿ × 2ⁿ matrix of numbers, but {error}. Give a large operator as a "
            "Pauli sum."
        ) from error


def _decompose(matrix: scipy.sparse.coo_array) -> dict[Pauli, complex]:
    size = matrix.shape[0]
    width = size.bit_length() - 1
    flips, row_of_entry = np.unique(matrix.row ^ matrix.col, return_inverse=True)
    if len(flips) * size > _MOST_ENTRIES:
        raise ValueError("it is too large to expand")
    # A row holds the entries that one product of X's reaches; a Walsh transform finds their Z's.
    weights = np.zeros((len(flips), size), complex)
    np.add.at(weights, (row_of_entry, matrix.row), matrix.data / size)
    _walsh_transform(weights, width)

    significant = _find_significant(weights, has_diagonal=len(flips) > 0 and flips[0] == 0)
    if len(significant) > _MOST_TERMS:
        raise ValueError(f"it has more Pauli terms than the limit of {_MOST_TERMS:,}")
    wire_of_bit = dict(enumerate(reversed(range(width))))
    terms = {}
    for row, z in significant:
        string = Pauli(int(flips[row]), int(z))
        terms[string.relabelled(wire_of_bit)] = complex(weights[row, z] / string.phase)
    return terms


def _walsh_transform(rows: np.ndarray, width: int) -> None:
    """Apply the Walsh-Hadamard transform, unnormalised and in place, to rows of 2**width."""
    for bit in range(width):
        low, high = np.moveaxis(rows.reshape(-1, 2, 1 << bit), 1, 0)
        sums = low + high
        high[:] = low - high
        low[:] = sums


def _find_significant(weights: np.ndarray, *, has_diagonal: bool) -> np.ndarray:
    """Return the row and the column of each coefficient that is more than rounding."""
    sizes = np.abs(weights)
    # A large constant hides no more of the other terms than its own last digits do.
    constant = sizes[0, 0] if has_diagonal else 0
    others = sizes.ravel()[1:] if constant else sizes
    rounding = max(EXPANSION_ROUNDING * others.max(initial=0), _CONSTANT_ROUNDING * constant)
    return np.argwhere(sizes > rounding)


def on_qubits(matrix: Any, levels: Sequence[int]) -> scipy.sparse.coo_array:
    """Return a matrix or a column of subsystems with these levels, each padded to whole qubits.

    Level k is the binary number k on the subsystem's qubits. Every entry of a spare level is 0.
    """
    places = np.zeros(1, int)
    size = 1
    for count in levels:
        padded_count = 1 << (count - 1).bit_length()
        places = np.add.outer(places * padded_count, np.arange(count)).ravel()
        size *= padded_count

    entries = scipy.sparse.coo_array(matrix)
    is_column = entries.shape[1] == 1
    rows = places[entries.row]
    columns = entries.col if is_column else places[entries.col]
    shape = (size, 1) if is_column else (size, size)
    return scipy.sparse.coo_array((entries.data, (rows, columns)), shape=shape)
