"""Dense and sparse matrices become Pauli sums here. The first qubit is the most significant."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.sums import Part
from vqs_cirq.support.errors import VqsError

# The most numbers that are transformed: a whole matrix on 13 qubits, or a spin chain on 21.
_MOST_ENTRIES = 2**26
# Any matrix on 10 qubits has at most so many.
_MOST_TERMS = 4**10


def matrix_part(source: Any, name: str) -> Part:
    """Expand a matrix in Pauli strings, which come in the order of the bits that they flip."""
    try:
        dense = source if scipy.sparse.issparse(source) else np.asarray(source, complex)
        size = dense.shape[0] if dense.ndim else 0
        if size < 2 or size & (size - 1) or dense.shape != (size, size):
            raise ValueError(f"its shape is {dense.shape}")
        matrix = scipy.sparse.coo_array(dense, dtype=complex)
        if not np.isfinite(matrix.data).all():
            raise ValueError("an entry is not finite")
        return Part(_terms(matrix), None, width=size.bit_length() - 1)
    except (TypeError, ValueError) as error:
        raise VqsError(
            f"{name} must be a 2ⁿ × 2ⁿ matrix of numbers, but {error}. Give a large operator as a "
            "Pauli sum."
        ) from error


def _terms(matrix: scipy.sparse.coo_array) -> dict[Pauli, complex]:
    size = matrix.shape[0]
    flips, group = np.unique(matrix.row ^ matrix.col, return_inverse=True)
    if len(flips) * size > _MOST_ENTRIES:
        raise ValueError("it is too large to expand")
    # A row holds the entries that one product of X's reaches; a Walsh transform finds their Z's.
    weights = np.zeros((len(flips), size), complex)
    np.add.at(weights, (group, matrix.row), matrix.data / size)
    width = size.bit_length() - 1
    for bit in range(width):
        low, high = np.moveaxis(weights.reshape(-1, 2, 1 << bit), 1, 0)
        low[:], high[:] = low + high, low - high
    sizes = np.abs(weights)
    # A large constant hides no more of the other terms than its own last digits do.
    constant = sizes[0, 0] if len(flips) and not flips[0] else 0
    largest = sizes.ravel()[bool(constant) :].max(initial=0)
    significant = np.argwhere(sizes > max(1e-14 * largest, 1e-15 * constant))
    if len(significant) > _MOST_TERMS:
        raise ValueError(f"it has more Pauli terms than the limit of {_MOST_TERMS:,}")
    wires = dict(enumerate(reversed(range(width))))
    strings = ((Pauli(int(flips[row]), int(z)), weights[row, z]) for row, z in significant)
    return {string.relabelled(wires): complex(weight / string.phase) for string, weight in strings}


def on_qubits(matrix: Any, levels: Sequence[int]) -> scipy.sparse.coo_array:
    """Return a matrix or a column of subsystems with these levels, each padded to whole qubits.

    Level k is the binary number k on the subsystem's qubits. Every entry of a spare level is 0.
    """
    entries, places, size = scipy.sparse.coo_array(matrix), np.zeros(1, int), 1
    for count in levels:
        padded = 1 << (count - 1).bit_length()
        places, size = np.add.outer(places * padded, np.arange(count)).ravel(), size * padded
    is_column = entries.shape[1] == 1
    where = places[entries.row], entries.col if is_column else places[entries.col]
    return scipy.sparse.coo_array((entries.data, where), shape=(size, 1 if is_column else size))
