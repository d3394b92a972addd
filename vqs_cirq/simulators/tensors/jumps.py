"""One quantum trajectory of a matrix product state (Daley, arXiv 1405.6694).

Between jumps the state follows H − (i/2)·Σ L†L by TEBD, and it jumps to Lₖ|ψ⟩ at the rate ⟨Lₖ†Lₖ⟩.
The jumps are drawn by thinning (Lewis and Shedler, 1979): attempts come at a fixed rate Γₖ that
bounds the true one, and each succeeds with the probability ⟨Lₖ†Lₖ⟩/Γₖ. The attempts do not depend
on the state, so no step has to search for the time of a jump, and a resumed run draws the same.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES, Pauli
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.mps import Mps, Product
from vqs_cirq.support.errors import VqsError

# The samples of a time-dependent rate in the longest step. A judgement: a pulse that is narrower
# than their spacing can be missed, and `max_step` narrows that.
_SAMPLES = 512
# The factor by which the bound on such a rate exceeds its samples. A judgement.
_MARGIN = 1.1


class Channel(NamedTuple):
    """A jump operator L and its rate L†L, whose wire k is site k."""

    jump: WiredOperator
    rate: WiredOperator


class Attempt(NamedTuple):
    """A time at which a channel jumps, if its rate is then above the `threshold`.

    Attributes:
        bound: The rate at which this channel's attempts come.
    """

    time: float
    channel: int
    threshold: float
    bound: float


def bound_rates(channels: Sequence[Channel], times: np.ndarray, longest_step: float) -> np.ndarray:
    """Return a bound on each channel's rate in any state, by (output interval, channel)."""
    bounds = np.zeros((len(times) - 1, len(channels)))
    for number, (_, rate) in enumerate(channels):
        if rate.is_static:
            bounds[:, number] = abs(rate.coefficients(0.0)).sum()
            continue
        for interval, (start, end) in enumerate(itertools.pairwise(times.tolist())):
            count = math.ceil(_SAMPLES * (end - start) / longest_step)
            samples = start + (end - start) * (np.arange(count) + 0.5) / count
            sizes = [abs(rate.coefficients(time)).sum() for time in samples.tolist()]
            bounds[interval, number] = _MARGIN * max(sizes)
    return bounds


def draw_attempts(
    bounds: np.ndarray, times: np.ndarray, random: np.random.Generator
) -> list[Attempt]:
    """Return a Poisson process with these rates. A longer run begins with the same attempts."""
    attempts = []
    # What is left of the integral of the rate, until the next attempt.
    wait = random.exponential()
    for rates, (time, end) in zip(bounds, itertools.pairwise(times.tolist()), strict=True):
        total = rates.sum()
        while wait < total * (end - time):
            time += wait / total
            channel = int(random.choice(len(rates), p=rates / total))
            threshold = random.random() * rates[channel]
            attempts.append(Attempt(float(time), channel, threshold, rates[channel]))
            wait = random.exponential()
        wait -= total * (end - time)
    return attempts


class JumpingTebd(Tebd):
    """The evolution of one trajectory.

    Attributes:
        jumps: The time and the channel of each jump so far.
        kicks: For each jump, the Pauli string that does most nearly the same to the state. A
            circuit that follows the state takes them from here.
    """

    def __init__(
        self,
        damped: WiredOperator,
        channels: Sequence[Channel],
        attempts: Sequence[Attempt],
        tolerance_rate: float,
    ) -> None:
        super().__init__(damped, is_imaginary=False, tolerance_rate=tolerance_rate)
        self._channels = channels
        self._attempts = attempts
        self._attempt_times = [attempt.time for attempt in attempts]
        self.jumps: list[list[float]] = []
        self.kicks: list[Pauli] = []

    def _coefficients(self, time: float) -> np.ndarray:
        return self._hamiltonian.coefficients(time)

    def advance(self, state: Mps, start: float, end: float, longest: float = math.inf) -> Mps:
        """Return the state at `end`, after the jumps on the way."""
        first = bisect.bisect_right(self._attempt_times, start)
        last = bisect.bisect_right(self._attempt_times, end)
        for attempt in self._attempts[first:last]:
            state = self._drift(state, start, attempt.time, longest)
            state = self._try_jump(state, attempt)
            start = attempt.time
        return self._drift(state, start, end, longest)

    def _drift(self, state: Mps, start: float, end: float, longest: float) -> Mps:
        """Return the state at `end`, with no jump."""
        step = self.step
        state = super().advance(state, start, end, longest)
        # A stretch that two attempts have cut short says nothing of how long a step may be.
        if math.isfinite(step) and end - start < step / 2:
            self.step = step
        return state

    def _try_jump(self, state: Mps, attempt: Attempt) -> Mps:
        jump, rate = self._channels[attempt.channel]
        present_rate = (rate.coefficients(attempt.time) @ state.expectations(rate.paulis)).real
        if present_rate > attempt.bound * (1 + 1e-9):
            raise VqsError(
                f"{jump.name} has a pulse near t = {attempt.time:.4g} that is too narrow to have "
                "been seen. Give a max_step as short as the pulse."
            )
        if present_rate <= attempt.threshold:
            return state
        terms = zip(jump.paulis, jump.coefficients(attempt.time), strict=True)
        products = {pauli: _product(pauli, weight) for pauli, weight in terms if weight}
        jumped = state.copy()
        jumped.apply_sum(list(products.values()))
        self.jumps.append([attempt.time, attempt.channel])
        self.kicks.append(max(products, key=lambda pauli: _nearness(jumped, pauli, state)))
        return jumped


def _product(pauli: Pauli, weight: complex) -> Product:
    """Return weight·P as one-qubit matrices."""
    matrices = {site: MATRICES[letter] for site, letter in pauli.letters.items()}
    first = min(matrices, default=0)
    matrices[first] = weight * matrices.get(first, MATRICES["I"])
    return matrices


def _nearness(jumped: Mps, pauli: Pauli, state: Mps) -> float:
    """Return |⟨jumped|P|state⟩|."""
    kicked = state.copy()
    for site, letter in pauli.letters.items():
        kicked.turn(MATRICES[letter], site)
    return abs(jumped.overlap(kicked))
