"""The raw counts of one calibration experiment on one qubit or pair, with what was run."""

from __future__ import annotations

import datetime
from typing import NamedTuple

import numpy as np

# A repeated cycle tells a frequency only up to its aliases. Each of these experiments tells them
# apart for another, with sequences that are too short to have them.
RANGE_CHECKS = {"over_rotation": "detuning_range", "zz": "zz_range"}


class Record(NamedTuple):
    """The sequences of one experiment on one qubit or pair, and their counts.

    Each row is a sequence: a first pulse, a cycle of pulses that is repeated, and a last pulse.
    Between each two pulses stands the native gate, a wait or nothing, as the experiment has it.

    Attributes:
        pulses: The exponents of each `PhasedXZGate`, by (row, pulse, qubit, x z axis).
        lengths: How often the cycle is repeated in each job.
        waits_ns: How long each wait of that job is.
        counts: By (length, row, outcome). The first qubit is the outcome's higher bit.
        pulse_ns: How long a pulse lasts.
        is_backwards: Whether the gate's control is the pair's second qubit.
        has_fixed_pulses: Whether each gate was played as two quarter turns.
    """

    experiment: str
    pulses: np.ndarray
    lengths: tuple[int, ...]
    waits_ns: tuple[float, ...]
    counts: np.ndarray
    time: datetime.datetime
    pulse_ns: float
    is_backwards: bool = False
    has_fixed_pulses: bool = False

    @property
    def shots(self) -> np.ndarray:
        """The shots of each sequence, by (length, row, 1)."""
        return self.counts.sum(axis=2, keepdims=True)
