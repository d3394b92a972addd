"""The choice between two exact ways to draw a circuit's shots.

A narrow circuit's outcome probabilities are computed once, and all its shots drawn from them. A
wide one is followed shot by shot, as quantum trajectories.
"""

from __future__ import annotations

import functools

import numpy as np

from vqs_cirq.simulators.virtual.effort import AMPLITUDE_SECONDS, BIT_SECONDS
from vqs_cirq.simulators.virtual.noise_tables import over_rotate
from vqs_cirq.simulators.virtual.outcomes import Outcomes
from vqs_cirq.simulators.virtual.wide.trajectories import Trajectories
from vqs_cirq.simulators.virtual.wiring import Wiring
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads

# The most entries in the state from which all outcomes' probabilities come: 512 MiB of doubles.
MAX_ENTRIES = 1 << 26
# The most live qubits of a trajectory. Eight shots at once then take 128 MiB.
MAX_LIVE = 20
# The most amplitudes that the trajectories of one row may update: an hour or two on one core.
_MAX_WORK = 1 << 42
# With no more entries than this for a row, trajectories are not tried. A judgement: they would not
# repay their preparation.
_FEW_ENTRIES = 1 << 19
# An entry of the probabilities takes about as long as this many amplitudes of one shot. A
# judgement, which decides only which of the two exact ways runs.
_ENTRY_COST = 8
# Rows of a sweep are drawn together while their probabilities have about this many entries, 32 MiB.
_DRAWN_ENTRIES = 1 << 22


class Methods:
    """One circuit structure, prepared for either way of sampling as that is needed."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._outcomes = Outcomes(wiring)

    @functools.cached_property
    def trajectories(self) -> Trajectories:
        """The sampler for wide circuits."""
        return Trajectories(self._wiring)

    @property
    def bits(self) -> int:
        """The number of bits in a shot."""
        return sum(self._wiring.keys.values())

    def probabilities(self, exponents: np.ndarray) -> np.ndarray:
        """Return the probability of every outcome, for each row."""
        if self._outcomes.peak > MAX_ENTRIES:
            raise VqsError(
                "The circuit's outcome probabilities do not fit in memory. Measure fewer qubits, "
                "or sample it."
            )
        return self._outcomes(self._with_over_rotation(exponents))

    def can_draw(self, repetitions: int) -> bool:
        """Tell whether one of the ways can draw this many shots for a row."""
        if self._outcomes.peak <= MAX_ENTRIES:
            return True
        work = self.trajectories.entries * repetitions
        return self.trajectories.width <= MAX_LIVE and work <= _MAX_WORK

    def seconds(self, rows: int, repetitions: int) -> float:
        """Return about how long `draw` takes."""
        if self._prefers_trajectories(repetitions):
            amplitudes = self.trajectories.entries * repetitions / threads.thread_count()
        else:
            amplitudes = _ENTRY_COST * self._outcomes.entries
        simulating = amplitudes * AMPLITUDE_SECONDS
        drawing = repetitions * self.bits * BIT_SECONDS
        return rows * (simulating + drawing)

    def draw(
        self, exponents: np.ndarray, repetitions: int, generator: np.random.Generator
    ) -> list[dict[str, np.ndarray]]:
        """Draw the bits of each row, by measurement key, in the quicker way."""
        exponents = self._with_over_rotation(exponents)
        if self._prefers_trajectories(repetitions):
            return self._split_by_key(self.trajectories(exponents, repetitions, generator))
        batch_rows = max(_DRAWN_ENTRIES // 2**self.bits, 1)
        rows = []
        for start in range(0, len(exponents), batch_rows):
            probabilities = self._outcomes(exponents[start : start + batch_rows])
            rows += self._split_by_key(_draw_outcomes(probabilities, repetitions, generator))
        return rows

    def _split_by_key(self, bits: np.ndarray) -> list[dict[str, np.ndarray]]:
        """Return each row's bits by measurement key, from an array by (row, shot, bit)."""
        keys = self._wiring.keys
        boundaries = np.cumsum(list(keys.values()))[:-1]
        bits_of_keys = np.split(bits, boundaries, axis=2)
        return [dict(zip(keys, row, strict=True)) for row in zip(*bits_of_keys, strict=True)]

    def _with_over_rotation(self, exponents: np.ndarray) -> np.ndarray:
        """Return the exponents that the pulses really have."""
        stretches = np.array(self._wiring.stretches)
        is_exact = stretches == 1
        if is_exact.all():
            return exponents
        x = exponents[..., 0]
        x = np.where(is_exact, x, over_rotate(x, stretches))
        return np.dstack([x, exponents[..., 1:]])

    def _prefers_trajectories(self, repetitions: int) -> bool:
        if self._outcomes.peak > MAX_ENTRIES:
            return True
        if self._outcomes.entries <= _FEW_ENTRIES or self.trajectories.width > MAX_LIVE:
            return False
        return self.trajectories.entries * repetitions < _ENTRY_COST * self._outcomes.entries


def _draw_outcomes(
    probabilities: np.ndarray, repetitions: int, generator: np.random.Generator
) -> np.ndarray:
    """Draw bits by (row, shot, bit), from probabilities by (row, outcome)."""
    rows, outcome_count = probabilities.shape
    counts = generator.multinomial(repetitions, probabilities)

    # Only the outcomes that occur are written out as bits.
    outcomes = np.flatnonzero(counts.any(axis=0))
    width = outcome_count.bit_length() - 1
    shifts = np.arange(width - 1, -1, -1)
    patterns = ((outcomes[:, None] >> shifts) & 1).astype(np.int8)

    pattern_numbers = np.tile(np.arange(len(outcomes)), rows)
    shots = np.repeat(pattern_numbers, counts[:, outcomes].ravel()).reshape(rows, repetitions)
    generator.permuted(shots, axis=1, out=shots)
    return patterns.take(shots, axis=0)
