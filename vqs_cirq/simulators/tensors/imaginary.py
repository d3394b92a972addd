"""TEBD in imaginary time, where an error does not stay as large as it was made.

An error that lies higher in energy than the state dies away, and one that lies lower grows
exponentially. Two things follow. The start's symmetry sector is held, since rounding would seed the
lower levels of the others. And the error is not summed over the steps, but read from a shadow: a
second state, which each step displaces by as much as that step has erred.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.evolution import RESOLUTION, Evolution, TimeStep
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.sectors import Sector

# The terms on a site have at most this exponent in one step, so a leak cannot take over within it.
_LARGEST_EXPONENT = 3.0
# A shadow that strays this far, and this many times all its displacements, shows an instability.
# It may come back once both have fallen to another sector's lowest level, so that is final.
_ASTRAY, _AMPLIFIED = 0.01, 5.0
# The shadow has no cutoff, which would remove a small displacement that entangles two sites before
# it could grow. Its bond is larger than the state's by this.
_SPARE_BOND = 2
# A state is at rest only after so many steps in which its error has grown by less than this factor.
_QUIET_STEPS, _QUIET_GROWTH = 100, 1.5


class ImaginaryEvolution(Evolution):
    """Applies exp(−Ht) within the sector of `start`. Its `error` is 1 once the state is unknown."""

    def __init__(self, hamiltonian: WiredOperator, tolerance_rate: float, start: Mps) -> None:
        super().__init__(hamiltonian, is_imaginary=True, tolerance_rate=tolerance_rate)
        self._sector = Sector(hamiltonian, start)
        self._shadow: Mps | None = None
        self._displaced = 0.0
        self._rest: tuple[Mps, float, float] | None = None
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
        on_sites = np.zeros(len(state))
        sizes = self._largest_coefficients(start, end)
        for pauli, size in zip(self._hamiltonian.paulis, sizes, strict=True):
            on_sites[list(pauli.letters)] += size
        if on_sites.any():
            longest = min(longest, _LARGEST_EXPONENT / on_sites.max())
        return super().advance(state, start, end, longest)

    def _accept(self, before: Mps, after: Mps, step: TimeStep) -> Mps:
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
        self._shadow = self._stepped(shadow, step.start, step.length, step.parts)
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
        if (
            self._rest is None
            or state.distance(self._rest[0]) > 3 * RESOLUTION
            or self.error > _QUIET_GROWTH * self._rest[2] + RESOLUTION
        ):
            self._rest = state.copy(), time, self.error
            self._quiet_steps = 0
            return
        self._quiet_steps += 1
        since = self._rest[1]
        # Half of the time so far must have been quiet, so that a growing error has shown itself.
        needed = max(3 * RESOLUTION / self._tolerance_rate, since)
        is_quiet = time - since > needed and self._quiet_steps >= _QUIET_STEPS
        self._is_settled = self._hamiltonian.is_static and is_quiet


def _shadow_truncation(state: Mps) -> Truncation:
    return Truncation(min(state.bond + _SPARE_BOND, state.truncation.bond), cutoff=0.0)
