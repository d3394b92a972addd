"""The exact ways to draw a network's shots, and the choice of the quickest.

The choice follows from the circuit and its shots alone, so that a seed gives the same bits on any
machine, with any number of threads.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.virtual.effort import BIT_SECONDS
from vqs_cirq.simulators.virtual.outcomes import Outcomes
from vqs_cirq.simulators.virtual.pieces import Piece, split_into_pieces
from vqs_cirq.simulators.virtual.wide.trajectories import Trajectories
from vqs_cirq.simulators.virtual.wiring import Network
from vqs_cirq.support.kernels import threads

# The most entries in the state from which all outcomes' probabilities come: 512 MiB of doubles.
MAX_ENTRIES = 1 << 26
# The most live qubits of a trajectory. Eight shots at once then take 128 MiB.
MAX_LIVE = 20
# The most seconds that one core may take for the trajectories of one row.
_MOST_ROW_SECONDS = 2 * 3600
# With no more entries than this for a row, only the tensor contraction is tried. A judgement: no
# other way would repay its preparation.
_FEW_ENTRIES = 1 << 19
# Up to this many qubits, a density matrix is quick at any depth. A judgement.
_FEW_QUBITS = 6
# Rows of a sweep are drawn together while their probabilities have about this many entries, 32 MiB.
_DRAWN_ENTRIES = 1 << 22

# From exponents by (row, gate, x z axis), the repetitions and a generator to bits by (row, shot,
# bit).
Draw = Callable[[np.ndarray, int, np.random.Generator], np.ndarray]


class Way(NamedTuple):
    """One way to draw a row's shots.

    Attributes:
        serial_seconds: One core's time for the work of a row that threads cannot share.
        shared_seconds: Its time for the rest.
    """

    draw: Draw
    serial_seconds: float
    shared_seconds: float = 0.0

    @property
    def work(self) -> float:
        """One core's seconds for a row."""
        return self.serial_seconds + self.shared_seconds

    @property
    def seconds(self) -> float:
        """The seconds for a row on this machine's threads."""
        return self.serial_seconds + self.shared_seconds / threads.thread_count()


class ExactWays:
    """One network, prepared for each exact way of sampling as that is needed."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.outcomes = Outcomes(network)

    @functools.cached_property
    def trajectories(self) -> Trajectories:
        """The sampler that follows each shot by itself."""
        return Trajectories(self._network)

    @property
    def is_small(self) -> bool:
        """Whether the tensor contraction is so quick that nothing else is worth preparing."""
        return self.outcomes.peak <= MAX_ENTRIES and self.outcomes.entries <= _FEW_ENTRIES

    @property
    def is_narrow(self) -> bool:
        """Whether the network is small or has only a few qubits, as a calibration's parts have."""
        return self.is_small or self._network.width <= _FEW_QUBITS

    def quickest(self, repetitions: int) -> Way | None:
        """Return the quickest way to draw this many shots for a row, or None if there is none."""
        if self.is_small:
            return self._by_probabilities(repetitions)
        if self._pieces:
            return self._by_pieces(repetitions)
        ways = []
        if self.outcomes.peak <= MAX_ENTRIES:
            ways.append(self._by_probabilities(repetitions))
        if self.trajectories.width <= MAX_LIVE:
            seconds = self.trajectories.seconds(repetitions)
            if seconds <= _MOST_ROW_SECONDS:
                ways.append(Way(self.trajectories, serial_seconds=0.0, shared_seconds=seconds))
        return min(ways, key=lambda way: way.work, default=None)

    @functools.cached_property
    def _pieces(self) -> list[tuple[Piece, ExactWays]]:
        return [(piece, ExactWays(piece.network)) for piece in split_into_pieces(self._network)]

    def _by_probabilities(self, repetitions: int) -> Way:
        """Return the way that computes a row's outcome probabilities, and draws from those."""
        bit_count = self._network.bits

        def draw(exponents: np.ndarray, shots: int, generator: np.random.Generator) -> np.ndarray:
            batches = np.array_split(
                exponents, range(0, len(exponents), max(_DRAWN_ENTRIES >> bit_count, 1))[1:]
            )
            parts = [_draw_outcomes(self.outcomes(batch), shots, generator) for batch in batches]
            return parts[0] if len(parts) == 1 else np.concatenate(parts)

        return Way(draw, self.outcomes.seconds + repetitions * bit_count * BIT_SECONDS)

    def _by_pieces(self, repetitions: int) -> Way | None:
        """Return the way that draws each piece in its own quickest way."""
        ways = []
        for _, piece_ways in self._pieces:
            way = piece_ways.quickest(repetitions)
            if way is None:
                return None
            ways.append(way)

        def draw(exponents: np.ndarray, shots: int, generator: np.random.Generator) -> np.ndarray:
            bits = np.empty((self._network.bits, len(exponents), shots), np.int8)
            for (piece, _), way in zip(self._pieces, ways, strict=True):
                piece_bits = way.draw(exponents[:, piece.gates], shots, generator)
                bits[piece.bits] = np.moveaxis(piece_bits, 2, 0)
            return np.ascontiguousarray(np.moveaxis(bits, 0, 2))

        return Way(
            draw=draw,
            serial_seconds=math.fsum(way.serial_seconds for way in ways),
            shared_seconds=math.fsum(way.shared_seconds for way in ways),
        )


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
