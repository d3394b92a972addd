"""A channel is unravelled into a unitary that always acts, followed now and then by an error.

With u the unitary as a vector and C the channel's Choi matrix, C − q·uu† is still a channel for q
up to 1/(u†C⁻¹u). The chance of an error, 1 − q, then owes nothing to the state.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates.algebras import Algebra, Amplitudes, Expectations

# Smaller eigenvalues of a Choi matrix are rounding.
_ROUNDING = 1e-13
_SWAPPED = np.array([0, 2, 1, 3])


class Unravelled(NamedTuple):
    """This channel on two qubits has the `hazard` −log q, and Kraus `errors` with ΣR†R = 1."""

    unitary: np.ndarray
    hazard: float
    errors: np.ndarray


def unravel(matrix: np.ndarray, algebra: Algebra, place: int) -> Unravelled:
    """Return the channel on a pair of qubits, with its own first qubit at `place`, 0 or 1."""
    if algebra is Amplitudes:
        return Unravelled(_on_pair(matrix[None], place)[0], 0.0, np.zeros((0, 4, 4), complex))
    return _unravel_transfer(matrix.tobytes(), len(matrix), place)


@functools.lru_cache(maxsize=1 << 14)
def _unravel_transfer(entries: bytes, length: int, place: int) -> Unravelled:
    choi = Expectations.choi(np.frombuffer(entries).reshape(length, length))
    size = round(length**0.5)
    weights, vectors = np.linalg.eigh(choi)
    left, _, right = np.linalg.svd(vectors[:, -1].reshape(size, size))
    unitary = left @ right
    overlaps = np.abs(vectors.conj().T @ unitary.ravel()) ** 2
    clean = 1 / np.sum(overlaps / np.maximum(weights, _ROUNDING / 100))
    weights, vectors = np.linalg.eigh(choi - clean * np.outer(unitary, unitary.conj()))
    kept = np.flatnonzero(weights > _ROUNDING)[::-1]
    scaled = vectors[:, kept] * np.sqrt(size * weights[kept] / (weights[kept].sum() or 1))
    errors = scaled.T.reshape(-1, size, size) @ unitary.conj().T
    hazard = max(-np.log(clean), 0) if len(kept) else 0.0
    return Unravelled(_on_pair(unitary[None], place)[0], hazard, _on_pair(errors, place))


def _on_pair(operators: np.ndarray, place: int) -> np.ndarray:
    wide = np.zeros((len(operators), 4, 4), complex)
    if operators.shape[1] == 4:
        wide[:] = operators
    else:
        wide[:, ::2, ::2] = wide[:, 1::2, 1::2] = operators
    return wide[:, _SWAPPED[:, None], _SWAPPED] if place else wide
