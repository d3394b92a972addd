"""TEBD, time-evolving block decimation, with adaptive steps of fourth order.

Five steps of second order make one of fourth order (Suzuki, Physics Letters A 146, 319):

    S₄(t) = S₂(pt)² · S₂((1 − 4p)t) · S₂(pt)²,    p = 1/(4 − ∛4).

Unlike the projection of TDVP, that is right for terms of any range from any start.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.trotter import Trotter

# Suzuki's p.
_OUTER = 1 / (4 - 4 ** (1 / 3))
# The share of a step that each of its stages takes.
_STAGES = (_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER)
# The angle, in radians, by which the first step turns a block. A judgement, which matters little:
# that step's error sizes the later ones.
FIRST_ANGLE = 0.5
# The largest factor by which a step grows. A judgement, as is usual in step control.
_GROWTH = 2.0
# A step's length, as a share of what its error would allow. A judgement: a longer one fails more.
_SAFETY = 0.85
# The steps under a constant H that follow each one whose error is measured, at a third of its cost.
# The ablations test it on the workload "fits".
_UNCHECKED = 6
# The least distance by which a step is asked to err. Rounding in an overlap hides a smaller one.
RESOLUTION = 3e-7


class TimeStep(NamedTuple):
    """A step that has been accepted, in so many equal `parts`, and the distance that it errs by."""

    start: float
    length: float
    parts: int
    error: float


class Tebd:
    """The map exp(−iHt) or exp(−Ht), in steps that err by about `tolerance_rate` in unit time.

    Attributes:
        step: The length of the next step.
        error: The estimated distance from the true state that the steps have added so far.
    """

    # A step of the length t errs by a multiple of t^(order + 1).
    order = 4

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

    def _coefficients(self, time: float) -> np.ndarray:
        """Return the coefficients of H's strings."""
        return self._hamiltonian.real_coefficients(time)

    def _largest_coefficients(self, start: float, end: float) -> np.ndarray:
        samples = 1 if self._hamiltonian.is_static else 5
        times = np.linspace(start, end, samples).tolist()
        return np.abs([self._coefficients(time) for time in times]).max(axis=0)

    def advance(self, state: Mps, start: float, end: float, longest: float = math.inf) -> Mps:
        """Return the state at `end`. Some steps are done again in halves, for their error."""
        if math.isinf(self.step):
            rate = self.rate(start, end)
            self.step = FIRST_ANGLE / rate if rate else end - start
        time = start
        gain = 2**self.order
        unchecked = _UNCHECKED
        while end - time > 1e-12 * abs(end) and not self._is_settled:
            count = max(math.ceil((end - time) / min(self.step, longest) - 1e-9), 1)
            length = (end - time) / count
            moved = self._take_step(state, time, length)
            if unchecked >= _UNCHECKED or not self._hamiltonian.is_static:
                halves = self._take_step(state, time, length, parts=2)
                distance = _distance_without_truncation(halves, moved, origin=state)
                allowed = max(self._tolerance_rate * length, RESOLUTION)
                room = (allowed / distance) ** (1 / self.order) if distance else math.inf
                self.step = min(_SAFETY * room * length, max(_GROWTH * length, self.step))
                # The whole step errs by `gain` times as much as the halves.
                if distance > gain * allowed:
                    continue
                moved = halves
                checked = TimeStep(time, length, parts=2, error=distance / gain)
                taken = checked
                unchecked = 0
            else:
                error = gain * checked.error * (length / checked.length) ** (self.order + 1)
                taken = TimeStep(time, length, parts=1, error=error)
                unchecked += 1
            state = self._accept(state, moved, taken)
            time += length
        return state

    def _accept(self, before: Mps, after: Mps, step: TimeStep) -> Mps:
        """Count a step's error, and return the state to go on from."""
        self.error += step.error
        return after

    def _take_step(self, state: Mps, time: float, length: float, parts: int = 1) -> Mps:
        """Return the state after so many steps of fourth order, which share the length."""
        state = state.copy()
        for share in _STAGES * parts:
            stage = share * length / parts
            coefficients = self._coefficients(time + stage / 2)
            self.trotter.apply(state, self._factor * stage * coefficients)
            time += stage
        return state


def _distance_without_truncation(first: Mps, second: Mps, origin: Mps) -> float:
    """Return the distance of two states, less what their truncations since `origin` explain."""
    truncated = 2 * (first.lost + second.lost - 2 * origin.lost)
    return math.sqrt(max(first.distance(second) ** 2 - truncated, 0))
