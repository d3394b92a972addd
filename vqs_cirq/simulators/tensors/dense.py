"""Dense matrices for a chain so short that its exact answer costs less than a sweep's doubts."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from vqs_cirq.model.operators.pauli import Pauli

# The most sites of such a chain. A judgement: its Hamiltonian is diagonalised in about a second.
SHORT_CHAIN = 10


def dense_matrix(terms: Iterable[tuple[Pauli, float]], sites: int) -> np.ndarray:
    """Return Σ c·P with the first site most significant, as a real matrix if it is one."""
    matrix = np.zeros((2**sites, 2**sites), complex)
    rows = np.arange(2**sites)
    reversal = {site: sites - 1 - site for site in range(sites)}
    for pauli, weight in terms:
        string = pauli.relabelled(reversal)
        matrix[rows, rows ^ string.x] += weight * string.apply(np.ones(2**sites))
    return matrix if matrix.imag.any() else matrix.real
