"""TEBD, time-evolving block decimation, with adaptive steps of fourth order.

Five steps of second order make one of fourth order (Suzuki, Physics Letters A 146, 319). Unlike the
projection of TDVP, that is right for terms of any range from any start.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.trotter import Trotter

_OUTER = 1 / (4 - 4 ** (1 / 3))
_STAGES = (_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER)
# The first step turns a block by about this angle. Its error then sizes the later ones.
FIRST_ANGLE = 0.5
# A step grows by at most this factor, and is this much shorter than its error would allow.
_GROWTH, _SAFETY = 2.0, 0.85
# Under a constant H, so many steps follow each one whose error is measured, at a third of its cost.
_UNCHECKED = 6
# Rounding in an overlap hides a distance much below this, so no step is asked to err less.
RESOLUTION = 3e-7


class TimeStep(NamedTuple):
    """A step that has been accepted, in so many equal `parts`, and the distance that it errs by."""

    start: float
    length: float
    parts: int
    error: float


class Evolution:
    """Applies exp(−iHt) or exp(−Ht), with steps that err by about `tolerance_rate` in unit time.

    Attributes:
        step: The length of the next step.
        error: The estimated distance from the true state that the steps have added so far.
    """

    def __init__(
        self, hamiltonian: WiredOperator, is_imaginary: bool, tolerance_rate: float
    ) -> None:
        self._hamiltonian = hamiltonian
        self._tolerance_rate = tolerance_rate
        self._factor = -1 if is_imaginary else -1j
        self._is_settled = False
        self.trotter = Trotter(hamiltonian.paulis)
        self.step = math.inf
        self.error = 0.0

    def rate(self, start: float, end: float) -> float:
        """Return about how fast the strongest block turns between these times."""
        return self.trotter.strength(self._largest_coefficients(start, end))

    def _largest_coefficients(self, start: float, end: float) -> np.ndarray:
        times = np.linspace(start, end, 1 if self._hamiltonian.is_static else 5).tolist()
        return np.abs([self._hamiltonian.real_coefficients(time) for time in times]).max(axis=0)

    def advance(self, state: Mps, start: float, end: float, longest: float = math.inf) -> Mps:
        """Return the state at `end`. Some steps are done again in halves, for their error."""
        if math.isinf(self.step):
            rate = self.rate(start, end)
            self.step = FIRST_ANGLE / rate if rate else end - start
        time = start
        unchecked = _UNCHECKED
        while end - time > 1e-12 * abs(end) and not self._is_settled:
            count = max(math.ceil((end - time) / min(self.step, longest) - 1e-9), 1)
            length = (end - time) / count
            moved = self._stepped(state, time, length)
            if unchecked >= _UNCHECKED or not self._hamiltonian.is_static:
                halves = self._stepped(state, time, length, parts=2)
                # What the two differ by through truncation is no error of the step.
                truncated = 2 * (halves.lost + moved.lost - 2 * state.lost)
                distance = math.sqrt(max(halves.distance(moved) ** 2 - truncated, 0))
                allowed = max(self._tolerance_rate * length, RESOLUTION)
                room = (allowed / distance) ** 0.25 if distance else math.inf
                self.step = min(_SAFETY * room * length, max(_GROWTH * length, self.step))
                # The halves err a sixteenth as much as the whole step.
                if distance > 16 * allowed:
                    continue
                moved = halves
                taken = checked = TimeStep(time, length, parts=2, error=distance / 16)
                unchecked = 0
            else:
                error = 16 * checked.error * (length / checked.length) ** 5
                taken = TimeStep(time, length, parts=1, error=error)
                unchecked += 1
            state = self._accept(state, moved, taken)
            time += length
        return state

    def _accept(self, before: Mps, after: Mps, step: TimeStep) -> Mps:
        """Count a step's error, and return the state to go on from."""
        self.error += step.error
        return after

    def _stepped(self, state: Mps, time: float, length: float, parts: int = 1) -> Mps:
        state = state.copy()
        for share in _STAGES * parts:
            stage = share * length / parts
            coefficients = self._hamiltonian.real_coefficients(time + stage / 2)
            self.trotter.apply(state, self._factor * stage * coefficients)
            time += stage
        return state
