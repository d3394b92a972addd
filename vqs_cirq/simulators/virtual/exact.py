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

from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.simulators.virtual.deep.branches import Branches
from vqs_cirq.simulators.virtual.deep.density import Density
from vqs_cirq.simulators.virtual.effort import BIT_SECONDS
from vqs_cirq.simulators.virtual.outcomes import Outcomes
from vqs_cirq.simulators.virtual.pieces import Piece, split_into_pieces
from vqs_cirq.simulators.virtual.steps import PairStep, ordered_steps
from vqs_cirq.simulators.virtual.wide.trajectories import Trajectories
from vqs_cirq.simulators.virtual.wiring import Network
from vqs_cirq.support.kernels import threads

# The most entries in the state from which all outcomes' probabilities come: 512 MiB of doubles.
MAX_ENTRIES = 1 << 26
# The most live qubits of a trajectory, whose state then takes 128 MiB.
MAX_LIVE = 24
# The most live qubits with which eight shots are followed at once. It is never the quicker beyond.
_WIDEST_IN_LANES = 8
# With no more entries than this for a row, only the tensor contraction is tried. A judgement: no
# other way would repay its preparation.
_FEW_ENTRIES = 1 << 19
# Up to this many qubits, a density matrix is quick at any depth. A judgement.
_FEW_QUBITS = 6
# Rows of a sweep are drawn together while their probabilities have about this many entries, 32 MiB.
_DRAWN_ENTRIES = 1 << 22
# One core's seconds for each possible outcome of a row, when shots are drawn from probabilities.
_OUTCOME_SECONDS = 2e-8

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

    @property
    def live_qubits(self) -> int:
        """The most qubits that a trajectory has live at any time."""
        _, widths = self._steps
        return max(widths)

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
            return self.by_contraction(repetitions)
        if self._pieces:
            return self._by_pieces(repetitions)
        makers = (self.by_contraction, self.by_density, self.by_lanes, self.by_branches)
        ways = [way for make in makers if (way := make(repetitions))]
        return min(ways, key=lambda way: way.work, default=None)

    def by_contraction(self, repetitions: int) -> Way | None:
        """Return the way that draws from the probabilities of a tensor contraction."""
        if self.outcomes.peak > MAX_ENTRIES:
            return None
        draw = functools.partial(_draw_from, self.outcomes, self._network.bits)
        return Way(draw, self.outcomes.seconds + self._drawing_seconds(repetitions))

    def by_density(self, repetitions: int) -> Way | None:
        """Return the way that draws from the probabilities of a compiled density matrix."""
        density = self._density
        if density is None or density.peak > MAX_ENTRIES:
            return None
        draw = functools.partial(_draw_from, density, self._network.bits)
        return Way(draw, self._drawing_seconds(repetitions), shared_seconds=density.seconds)

    def by_lanes(self, repetitions: int) -> Way | None:
        """Return the way that follows eight trajectories at once."""
        if self.live_qubits > min(_WIDEST_IN_LANES, MAX_LIVE):
            return None
        return Way(self._trajectories, 0.0, shared_seconds=self._trajectories.seconds(repetitions))

    def by_branches(self, repetitions: int) -> Way | None:
        """Return the way that follows a tree of trajectories."""
        if self.live_qubits > MAX_LIVE:
            return None
        return Way(self._branches, 0.0, shared_seconds=self._branches.seconds(repetitions))

    @functools.cached_property
    def _steps(self) -> tuple[list[PairStep], list[int]]:
        return ordered_steps(self._network)

    @functools.cached_property
    def _trajectories(self) -> Trajectories:
        return Trajectories(self._network, *self._steps)

    @functools.cached_property
    def _branches(self) -> Branches:
        steps, _ = self._steps
        return Branches(self._network, steps)

    @functools.cached_property
    def _density(self) -> Density | None:
        """The compiled density matrix, if it can take the network and may fit in memory."""
        network = self._network
        steps, _ = self._steps
        goes_on = any(end.inputs[0] in end.outputs for step in steps for end in step.ends)
        fewest_entries = max(4**self.live_qubits, 2**network.bits)
        if goes_on or network.algebra is not Expectations or fewest_entries > MAX_ENTRIES:
            return None
        return Density(network, steps)

    @functools.cached_property
    def _pieces(self) -> list[tuple[Piece, ExactWays]]:
        return [(piece, ExactWays(piece.network)) for piece in split_into_pieces(self._network)]

    def _drawing_seconds(self, repetitions: int) -> float:
        bit_count = self._network.bits
        return 2**bit_count * _OUTCOME_SECONDS + repetitions * bit_count * BIT_SECONDS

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


def _draw_from(
    probabilities_of: Callable[[np.ndarray], np.ndarray],
    bit_count: int,
    exponents: np.ndarray,
    repetitions: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """Draw bits by (row, shot, bit), given the function from exponents to probabilities."""
    batch_rows = max(_DRAWN_ENTRIES >> bit_count, 1)
    batches = []
    for start in range(0, len(exponents), batch_rows):
        probabilities = probabilities_of(exponents[start : start + batch_rows])
        batches.append(_draw_outcomes(probabilities, repetitions, generator))
    return batches[0] if len(batches) == 1 else np.concatenate(batches)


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
