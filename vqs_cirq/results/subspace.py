"""The result of `subspace_spectrum`."""

from __future__ import annotations

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class SubspaceSpectrum:
    """These are the solutions of det(H − λS) = 0, from `subspace_spectrum`.

    Attributes:
        energies: The roots λ, in rising order.
        coefficients: A column for each root, in the basis that was given.
        hamiltonian: The matrix H.
        overlap: The matrix S.

    >>> import vqs_cirq as vqs
    >>> spectrum = vqs.subspace_spectrum(["01", "10"], vqs.heisenberg(2))
    >>> abs(spectrum.coefficients[:, 0]).round(3)
    array([0.707, 0.707])
    """

    energies: np.ndarray
    coefficients: np.ndarray
    hamiltonian: np.ndarray
    overlap: np.ndarray
