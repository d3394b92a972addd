"""Readout errors that post-selection cannot see: two misreads that together keep every charge.

One misread of a checked bit discards the shot. But in a wide circuit a second one often hides it,
and the pair flips each string that has just one of the two bits. To second order in the odds t of
a misread, a string S is therefore too small by the factor 1 − 2·Σ tᵢ·tⱼ, over i in S and j outside.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vqs_cirq.compiler.plan.charges import BitCharge


def undo_hidden_misreads(
    charges: Sequence[BitCharge], strings: np.ndarray, outcomes: np.ndarray, survival: np.ndarray
) -> np.ndarray:
    """Return the factor that corrects each string's sign, by (outcome, string).

    Args:
        strings: Whether each string has each column, by (column, string).
        outcomes: The bits that were kept, by (outcome, column).
        survival: By (column, true bit), the chance that it is read rightly.
    """
    # An outcome was misread into its bit from the other one.
    odds = (1 / survival - 1)[np.arange(len(survival)), 1 - outcomes]
    chances = np.zeros((len(outcomes), strings.shape[1]))
    for memberships, columns in _group_columns(charges).items():
        # A number is kept only by misreads of a 0 and a 1, and a parity by any two.
        is_counted = any(not charge.modulus for charge in memberships)
        bits = outcomes[:, columns]
        kinds = [(bits == 0, bits == 1), (bits == 1, bits == 0)] if is_counted else [(True, True)]
        for inside, outside in kinds:
            inner = (odds[:, columns] * inside) @ strings[columns]
            outer = (odds[:, columns] * outside) @ ~strings[columns]
            chances += inner * outer
    return 1 + 2 * chances


def _group_columns(charges: Sequence[BitCharge]) -> dict[tuple[BitCharge, ...], list[int]]:
    """Group the columns by the charges that they are in. Only two of one group hide each other."""
    groups = defaultdict(list)
    for column in sorted({column for charge in charges for column in charge.columns}):
        groups[tuple(charge for charge in charges if column in charge.columns)].append(column)
    return groups
