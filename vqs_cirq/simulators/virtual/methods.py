"""There are two exact ways to draw a circuit's shots, and this module chooses between them."""

from __future__ import annotations

import functools

import numpy as np

from vqs_cirq.simulators.virtual.effort import AMPLITUDE_SECONDS, BIT_SECONDS
from vqs_cirq.simulators.virtual.noise_tables import stretched
from vqs_cirq.simulators.virtual.outcomes import Outcomes
from vqs_cirq.simulators.virtual.wide.trajectories import Trajectories
from vqs_cirq.simulators.virtual.wiring import Wiring
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads

# The most entries in the state from which all outcomes' probabilities come.
MAX_ENTRIES = 1 << 26
# The most live qubits of a trajectory, and the most amplitudes for a row: about an hour's work.
MAX_LIVE = 20
_MAX_WORK = 1 << 42
# Below this many entries for a row, trajectories would not repay their preparation.
_FEW_ENTRIES = 1 << 19
# An entry of the probabilities takes about as long as this many amplitudes of one shot.
_ENTRY_COST = 8
# Rows of a sweep are drawn together while their probabilities have about this many entries.
_DRAWN_ENTRIES = 1 << 22


class Methods:
    """This is one circuit structure, prepared for either way as it is needed."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._outcomes = wiring, Outcomes(wiring)

    @functools.cached_property
    def trajectories(self) -> Trajectories:
        """This is the sampler for wide circuits."""
        return Trajectories(self._wiring)

    def probabilities(self, exponents: np.ndarray) -> np.ndarray:
        """Return the probability of every outcome, for each row."""
        if self._outcomes.peak > MAX_ENTRIES:
            raise VqsError(
                "The circuit's outcome probabilities do not fit in memory. Measure fewer qubits, "
                "or sample it."
            )
        return self._outcomes(self._pulses(exponents))

    def reaches(self, repetitions: int) -> bool:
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
        return rows * (amplitudes * AMPLITUDE_SECONDS + repetitions * self.bits * BIT_SECONDS)

    @property
    def bits(self) -> int:
        """The number of bits in a shot."""
        return sum(self._wiring.keys.values())

    def draw(
        self, exponents: np.ndarray, repetitions: int, generator: np.random.Generator
    ) -> list[dict[str, np.ndarray]]:
        """Draw the bits of each row, by key, in the quicker way."""
        keys, exponents = self._wiring.keys, self._pulses(exponents)
        if self._prefers_trajectories(repetitions):
            batches = [self.trajectories(exponents, repetitions, generator)]
        else:
            step = max(_DRAWN_ENTRIES // 2**self.bits, 1)
            parts = (exponents[k : k + step] for k in range(0, len(exponents), step))
            batches = [_draw(self._outcomes(part), repetitions, generator) for part in parts]
        ends = np.cumsum(list(keys.values()))[:-1]
        rows = (row for bits in batches for row in zip(*np.split(bits, ends, axis=2), strict=True))
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def _pulses(self, exponents: np.ndarray) -> np.ndarray:
        if ((factors := np.array(self._wiring.stretches)) == 1).all():
            return exponents
        x = np.where(factors == 1, exponents[..., 0], stretched(exponents[..., 0], factors))
        return np.dstack([x, exponents[..., 1:]])

    def _prefers_trajectories(self, repetitions: int) -> bool:
        if self._outcomes.peak > MAX_ENTRIES:
            return True
        if self._outcomes.entries <= _FEW_ENTRIES or self.trajectories.width > MAX_LIVE:
            return False
        return self.trajectories.entries * repetitions < _ENTRY_COST * self._outcomes.entries


def _draw(chances: np.ndarray, repetitions: int, generator: np.random.Generator) -> np.ndarray:
    """Draw bits by (row, shot, bit)."""
    counts = generator.multinomial(repetitions, chances)
    seen = np.flatnonzero(counts.any(axis=0))
    width = chances.shape[1].bit_length() - 1
    patterns = (seen[:, None] >> np.arange(width - 1, -1, -1) & 1).astype(np.int8)
    drawn = np.repeat(np.tile(np.arange(len(seen)), len(counts)), counts[:, seen].ravel())
    shuffled = drawn.reshape(len(counts), repetitions)
    return patterns.take(generator.permuted(shuffled, axis=1, out=shuffled), axis=0)
