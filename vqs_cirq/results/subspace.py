"""The result of `subspace_spectrum`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from vqs_cirq.support.display import Summarised
from vqs_cirq.support.saving import Saveable, record


@record("subspace spectrum")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SubspaceSpectrum(Summarised, Saveable):
    """The solutions of the generalised eigenvalue problem det(H − λS) = 0.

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

    def _check_loaded(self) -> None:
        size, root_count = self.coefficients.shape
        are_square = self.hamiltonian.shape == self.overlap.shape == (size, size)
        if not are_square or self.energies.shape != (root_count,):
            raise ValueError("its arrays differ in size")

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each root, counted from 0, and its energy."""
        return pd.DataFrame({"level": range(len(self.energies)), "energy": self.energies})

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and each root."""
        energies = {str(number): f"{energy:.10g}" for number, energy in enumerate(self.energies)}
        return f"Energies in the span of {len(self.overlap)} states", energies
