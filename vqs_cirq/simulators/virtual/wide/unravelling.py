"""Unravelling of a channel into a unitary that always acts, followed now and then by an error.

With u the unitary as a vector and C the channel's Choi matrix, C − q·uu† is still completely
positive for q up to 1/(u†C⁻¹u). The probability of an error, 1 − q, then owes nothing to the state.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates.algebras import Algebra, Amplitudes, Expectations

# Smaller eigenvalues of a Choi matrix are rounding.
_ROUNDING = 1e-13
# The floor on the eigenvalues in C⁻¹. It is well below rounding, so that it creates no error.
_EIGENVALUE_FLOOR = _ROUNDING / 100
# The basis states of a pair, after its two qubits have changed places.
_SWAPPED = np.array([0, 2, 1, 3])


class Unravelled(NamedTuple):
    """A channel on two qubits, as a unitary and then perhaps an error.

    Attributes:
        hazard: −log q, where q is the probability of no error.
        errors: The Kraus operators R of an error, with ΣR†R = 1.
    """

    unitary: np.ndarray
    hazard: float
    errors: np.ndarray


def unravel(matrix: np.ndarray, algebra: Algebra, place: int) -> Unravelled:
    """Return a channel of one or two qubits on a pair, with its first qubit at `place`, 0 or 1."""
    if algebra is Amplitudes:
        (unitary,) = _embed_in_pair(matrix[None], place)
        return Unravelled(unitary, hazard=0.0, errors=np.zeros((0, 4, 4), complex))
    return _unravel_transfer(matrix.tobytes(), len(matrix), place)


@functools.lru_cache(maxsize=1 << 14)
def _unravel_transfer(entries: bytes, length: int, place: int) -> Unravelled:
    """Unravel a Pauli transfer matrix, which is given as bytes so that it can be cached."""
    choi = Expectations.choi(np.frombuffer(entries).reshape(length, length))
    size = round(length**0.5)

    # The unitary is the one nearest to the leading Kraus operator.
    weights, vectors = np.linalg.eigh(choi)
    left, _, right = np.linalg.svd(vectors[:, -1].reshape(size, size))
    unitary = left @ right
    overlaps = np.abs(vectors.conj().T @ unitary.ravel()) ** 2
    no_error = 1 / np.sum(overlaps / np.maximum(weights, _EIGENVALUE_FLOOR))

    # What is left of the channel gives the errors, the likeliest first.
    weights, vectors = np.linalg.eigh(choi - no_error * np.outer(unitary, unitary.conj()))
    nonzero = np.flatnonzero(weights > _ROUNDING)[::-1]
    if len(nonzero):
        hazard = max(-np.log(no_error), 0)
        norms = np.sqrt(size * weights[nonzero] / weights[nonzero].sum())
        kraus = (vectors[:, nonzero] * norms).T.reshape(-1, size, size)
        errors = kraus @ unitary.conj().T
    else:
        hazard = 0.0
        errors = np.zeros((0, size, size), complex)
    return Unravelled(
        unitary=_embed_in_pair(unitary[None], place)[0],
        hazard=hazard,
        errors=_embed_in_pair(errors, place),
    )


def _embed_in_pair(operators: np.ndarray, place: int) -> np.ndarray:
    """Return one- or two-qubit operators as 4 × 4 matrices, with their first qubit at `place`."""
    embedded = np.zeros((len(operators), 4, 4), complex)
    if operators.shape[1] == 4:
        embedded[:] = operators
    else:
        # The operator acts on the first qubit, for each value of the second.
        embedded[:, ::2, ::2] = operators
        embedded[:, 1::2, 1::2] = operators
    if place == 1:
        return embedded[:, _SWAPPED[:, None], _SWAPPED]
    return embedded
