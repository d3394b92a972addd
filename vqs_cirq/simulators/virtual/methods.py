"""The choice, for each row of a sweep, between an exact way to draw its shots and Stim.

Stim takes only Clifford rows, and only the Pauli twirl of their noise. So an exact way keeps them
for as long as it is quick, and for much longer if the rows do not look twirled themselves.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.virtual import exact
from vqs_cirq.simulators.virtual.clifford.gates import FEWEST_TWIRLS, look_twirled
from vqs_cirq.simulators.virtual.clifford.stabilizers import Stabilizers
from vqs_cirq.simulators.virtual.effort import LONG_SECONDS
from vqs_cirq.simulators.virtual.noise_tables import over_rotate
from vqs_cirq.simulators.virtual.wiring import Wiring
from vqs_cirq.support.errors import VqsError

# Clifford rows stay exact while one core takes no more seconds than this for them. A judgement.
_QUICK_SECONDS = 1.0
# They also stay exact unless Stim is this many times quicker. A judgement.
_LEAST_GAIN = 10
# How many rows are examined for a twirl. A judgement: more would not change the answer.
_EXAMINED_ROWS = 16


class Assignment(NamedTuple):
    """Which method draws each row of a sweep.

    Attributes:
        by_stim: Whether Stim draws each row.
        way: The exact way that draws the others, or None if there is none.
        seconds: About how long that takes on this machine. It is infinite if a row has no method.
        codes: The Clifford gates of Stim's rows, if it has any.
        is_unasked_twirl: Whether Stim twirls the noise of rows that do not look twirled.
    """

    by_stim: np.ndarray
    way: exact.Way | None
    seconds: float
    codes: np.ndarray | None = None
    is_unasked_twirl: bool = False


class Methods:
    """One circuit structure, prepared for each way of sampling as that is needed.

    Attributes:
        bits: The number of bits in a shot.
        ways: The exact ways.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.bits = wiring.bits
        self.ways = exact.ExactWays(wiring)

    @functools.cached_property
    def _stabilizers(self) -> Stabilizers:
        return Stabilizers(self._wiring)

    def probabilities(self, exponents: np.ndarray) -> np.ndarray:
        """Return the probability of every outcome, for each row."""
        if self.ways.outcomes.peak > exact.MAX_ENTRIES:
            raise VqsError(
                "The circuit's outcome probabilities do not fit in memory. Measure fewer qubits, "
                "or sample it."
            )
        return self.ways.outcomes(self._with_over_rotation(exponents))

    def is_clifford(self, exponents: np.ndarray) -> bool:
        """Tell whether Stim could take all these rows."""
        are_clifford, _ = self._stabilizers.recognise(exponents)
        return bool(are_clifford.all())

    def assign(self, exponents: np.ndarray, repetitions: int) -> Assignment:
        """Choose a method for each row of `exponents`, whose axes are (row, gate, x z axis)."""
        rows = len(exponents)
        way = self.ways.quickest(repetitions)
        all_exact = Assignment(np.zeros(rows, bool), way, _exact_seconds(way, rows))
        if self._is_quick(way, rows):
            return all_exact
        by_stim, codes = self._stabilizers.recognise(exponents)
        count = len(codes)
        if not count:
            return all_exact
        examined = codes[:_EXAMINED_ROWS]
        is_faithful = not self._wiring.is_noisy or look_twirled(examined)
        if not self._prefers_stim(way, count, repetitions, is_faithful):
            return all_exact
        stim_seconds = self._stabilizers.seconds(count, repetitions, examined)
        return Assignment(
            by_stim=by_stim,
            way=way,
            seconds=stim_seconds + _exact_seconds(way, rows - count),
            codes=codes,
            is_unasked_twirl=not is_faithful,
        )

    def foresee_seconds(self, rows: int, repetitions: int, clifford: bool | None) -> float:
        """Return about how long rows take whose values are not known, or infinity if none can run.

        Args:
            rows: How many there are.
            repetitions: The shots of each.
            clifford: Whether they will be Clifford. With None they are, if nothing else could run.
        """
        way = self.ways.quickest(repetitions)
        if clifford is None:
            clifford = way is None
        is_faithful = rows >= FEWEST_TWIRLS or not self._wiring.is_noisy
        if clifford and self._prefers_stim(way, rows, repetitions, is_faithful):
            return self._stabilizers.seconds(rows, repetitions)
        return _exact_seconds(way, rows)

    def draw(
        self,
        assignment: Assignment,
        exponents: np.ndarray,
        repetitions: int,
        generator: np.random.Generator,
    ) -> dict[str, np.ndarray]:
        """Draw the bits of each measurement key, by (row, shot, bit)."""
        by_stim = assignment.by_stim
        codes = assignment.codes
        if codes is None:
            bits = self._draw_exactly(assignment, exponents, repetitions, generator)
        elif by_stim.all():
            bits = self._stabilizers(codes, exponents, repetitions, generator)
        else:
            bits = np.empty((len(exponents), repetitions, self.bits), np.int8)
            others = exponents[~by_stim]
            bits[~by_stim] = self._draw_exactly(assignment, others, repetitions, generator)
            bits[by_stim] = self._stabilizers(codes, exponents[by_stim], repetitions, generator)
        keys = self._wiring.keys
        boundaries = np.cumsum(list(keys.values()))[:-1]
        return dict(zip(keys, np.split(bits, boundaries, axis=2), strict=True))

    def _draw_exactly(
        self,
        assignment: Assignment,
        exponents: np.ndarray,
        repetitions: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        assert assignment.way is not None
        return assignment.way.draw(self._with_over_rotation(exponents), repetitions, generator)

    def _is_quick(self, way: exact.Way | None, rows: int) -> bool:
        return way is not None and (self.ways.is_narrow or rows * way.work <= _QUICK_SECONDS)

    def _prefers_stim(
        self, way: exact.Way | None, rows: int, repetitions: int, is_faithful: bool
    ) -> bool:
        """Tell whether Stim is to draw so many Clifford rows.

        With `is_faithful`, twirling the noise would not change the mean over the rows.
        """
        work = math.inf if way is None else rows * way.work
        if self._is_quick(way, rows) or (not is_faithful and work <= LONG_SECONDS):
            return False
        if not self._stabilizers.is_possible:
            return False
        return _LEAST_GAIN * self._stabilizers.seconds(rows, repetitions) < work

    def _with_over_rotation(self, exponents: np.ndarray) -> np.ndarray:
        """Return the exponents that the pulses really have."""
        stretches = np.array(self._wiring.stretches)
        is_exact = stretches == 1
        if is_exact.all():
            return exponents
        x = exponents[..., 0]
        x = np.where(is_exact, x, over_rotate(x, stretches))
        return np.dstack([x, exponents[..., 1:]])


def _exact_seconds(way: exact.Way | None, rows: int) -> float:
    """Return the seconds of so many rows, which are infinite if there is no way to draw them."""
    if not rows:
        return 0.0
    return math.inf if way is None else rows * way.seconds
