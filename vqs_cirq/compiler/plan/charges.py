"""A state's conserved charges, as tests on the bits of a circuit that measures them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class BitCharge(NamedTuple):
    """The number of ones that some bits have in every shot, unless an error has struck.

    Attributes:
        columns: The bits, by their columns of the outcome.
        value: The number of ones among them, modulo `modulus`.
        modulus: 2 for a parity, and 0 for a number that is fixed outright.
    """

    columns: tuple[int, ...]
    value: int
    modulus: int = 0

    def is_kept(self, bits: np.ndarray) -> np.ndarray:
        """Return whether each shot has this charge, for bits by (shot, column)."""
        ones = bits[:, list(self.columns)].sum(axis=1, dtype=int)
        return (ones % self.modulus if self.modulus else ones) == self.value
