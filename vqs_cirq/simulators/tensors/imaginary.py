"""TEBD in imaginary time: |ψ(t)⟩ ∝ exp(−Ht)|ψ(0)⟩.

An error does not stay as large as it was made. One that lies higher in energy than the state dies
away, and one that lies lower grows exponentially. Two things follow. The start's symmetry sector is
held, since rounding would seed the lower levels of the others. And the error is not summed over the
steps, but read from a shadow: a second state, which each step displaces by as much as it has erred.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.evolution import RESOLUTION, Tebd, TimeStep
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.sectors import Sector

# The largest exponent of the terms on a site in one step. A judgement: a leak out of the sector
# cannot take over within it.
_LARGEST_EXPONENT = 3.0
# The distance past which a shadow shows an instability, if it is amplified too. It may come back
# once both have fallen to another sector's lowest level, so that is final. A judgement.
_ASTRAY = 0.01
# A shadow is amplified if it is this many times further away than all its displacements. A
# judgement.
_AMPLIFIED = 5.0
# How much larger the shadow's bond is than the state's. A judgement. The shadow has no cutoff,
# which would remove a small displacement that entangles two sites before it could grow.
_SPARE_BOND = 2
# The quiet steps after which a state may count as at rest. A judgement: fewer may miss a slow
# growth.
_QUIET_STEPS = 100
# The factor by which the error may grow over all of those. A judgement.
_QUIET_GROWTH = 1.5


class _Rest(NamedTuple):
    """The state, the time and the error at which the present run of quiet steps began."""

    state: Mps
    time: float
    error: float


class ImaginaryEvolution(Tebd):
    """The map exp(−Ht) within the sector of `start`. Its `error` is 1 once the state is unknown."""

    def __init__(self, hamiltonian: WiredOperator, tolerance_rate: float, start: Mps) -> None:
        super().__init__(hamiltonian, is_imaginary=True, tolerance_rate=tolerance_rate)
        self._sector = Sector(hamiltonian, start)
        self._shadow: Mps | None = None
        self._displaced = 0.0
        self._rest: _Rest | None = None
        self._quiet_steps = 0
        # The same direction each time, since the steps' errors add up coherently too.
        entries = np.random.default_rng(0).normal(size=(len(start) - 1, 4, 4, 2)) @ [1, 1j]
        entries -= entries.conj().mT
        # All entries have one size, so that no flip of a spin is left out by chance.
        self._generators = entries / abs(entries) / math.sqrt(3 * len(entries))

    def advance(self, state: Mps, start: float, end: float, longest: float = math.inf) -> Mps:
        """Return the state at `end`. Its `lost` has only the last step's cuts."""
        if self._shadow is None:
            self._displaced = self.error + math.sqrt(state.lost)
            self._shadow = self._displace(state, self._displaced)
        strengths = np.zeros(len(state))
        sizes = self._largest_coefficients(start, end)
        for pauli, size in zip(self._hamiltonian.paulis, sizes, strict=True):
            strengths[list(pauli.letters)] += size
        if strengths.any():
            longest = min(longest, _LARGEST_EXPONENT / strengths.max())
        return super().advance(state, start, end, longest)

    def _accept(self, before: Mps, after: Mps, step: TimeStep) -> Mps:
        """Project the state on its sector, take the shadow through the step, and compare both."""
        assert self._shadow is not None
        cut = max(after.lost - before.lost, 0.0)
        self._sector.project(after, negligible=cut)
        after.lost = cut
        if self.error >= 1:
            return after
        displacement = step.error + math.sqrt(cut) + RESOLUTION
        self._displaced += displacement
        self._shadow.truncation = _shadow_truncation(after)
        shadow = self._displace(self._shadow, displacement)
        self._shadow = self._take_step(shadow, step.start, step.length, step.parts)
        self._sector.project(self._shadow, negligible=cut)
        strayed = self._shadow.distance(after)
        is_unstable = strayed > max(_ASTRAY, _AMPLIFIED * self._displaced)
        self.error = 1.0 if is_unstable else min(strayed + step.error, 1.0)
        self._watch_for_rest(after, step.start + step.length)
        return after

    def _displace(self, state: Mps, distance: float) -> Mps:
        state = state.copy()
        for site, gate in enumerate(scipy.linalg.expm(distance * self._generators)):
            state.apply(gate, site)
        return state

    def _watch_for_rest(self, state: Mps, time: float) -> None:
        """End the steps once the state and its shadow move more slowly than the steps may err."""
        rest = self._rest
        if (
            rest is None
            or state.distance(rest.state) > 3 * RESOLUTION
            or self.error > _QUIET_GROWTH * rest.error + RESOLUTION
        ):
            self._rest = _Rest(state.copy(), time, self.error)
            self._quiet_steps = 0
            return
        self._quiet_steps += 1
        # Half of the time so far must have been quiet, so that a growing error has shown itself.
        needed_time = max(3 * RESOLUTION / self._tolerance_rate, rest.time)
        is_quiet = time - rest.time > needed_time and self._quiet_steps >= _QUIET_STEPS
        self._is_settled = self._hamiltonian.is_static and is_quiet


def _shadow_truncation(state: Mps) -> Truncation:
    return Truncation(min(state.bond + _SPARE_BOND, state.truncation.bond), cutoff=0.0)
