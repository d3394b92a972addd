"""This module finds how an error that was made earlier grows or shrinks during a step."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.algorithms.stepping.vector_field import PathPoint
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.symbolic.problem import Problem

# The generator on this many qubits is a matrix of 1,024 rows.
_WIDEST_GENERATOR = 5
# A speed counts as resolved above this many times its noise, and this share of the greatest.
_SIGMAS, _LEAST_SPEED = 3, 1e-4
# One that has sunk below that must rise this far above it, since noise keeps it near there.
_REVIVAL = 4
# No difference of energies that matters is taken to exceed this many times the time scale's rate.
_LARGEST_GAP = 4
# An error may lie along a slower direction than the state's own, so it keeps this share of a decay.
_TRUSTED_DECAY = 0.5


@dataclasses.dataclass
class _Speeds:
    """This is what imaginary time remembers. `decay` is the mean rate since the `greatest` speed.

    `instability` is the largest rate of the weak flips, when they were last observed.
    """

    greatest: float = 0.0
    greatest_at: float = 0.0
    decay: float = 0.0
    is_resolved: bool = True
    instability: float = 0.0


class ErrorGrowth:
    """This gives each step's exponent: proven in real time, and estimated in imaginary time."""

    def __init__(self, problem: Problem, time_scale: TimeScale) -> None:
        self._is_imaginary = problem.imaginary
        self._time_scale = time_scale
        self._speeds = _Speeds()
        is_small = problem.is_mixed and len(problem.system) <= _WIDEST_GENERATOR
        is_known = is_small and not problem.imaginary and not time_scale.envelopes.vary
        self._rate = min(_largest_rate(problem), 0) if is_known else 0.0

    def exponent(self, here: PathPoint, there: PathPoint) -> float:
        """Return the logarithm of the factor by which this step multiplies an error."""
        length = there.time - here.time
        if not self._is_imaginary:
            return self._rate * length
        rate = min(self._speeds_rate(here, there), _LARGEST_GAP * self._time_scale.rate(there.time))
        if here.flip_rates is not None:
            self._speeds.instability = float(here.flip_rates.max())
        if self._speeds.instability:
            rate = max(rate, self._speeds.instability)
        return length * (rate if rate > 0 else _TRUSTED_DECAY * rate)

    def _speeds_rate(self, here: PathPoint, there: PathPoint) -> float:
        """Return the rate at which the state's own speed grows, which an error is taken to follow.

        The velocity is itself the difference of two neighbouring solutions. Once the speed has
        sunk below what can be resolved, its mean rate of decay is kept.
        """
        speeds = self._speeds
        if here.speed > speeds.greatest:
            speeds.greatest, speeds.greatest_at = here.speed, here.time
        floor = _SIGMAS * math.sqrt(there.scatter) + _LEAST_SPEED * speeds.greatest + 1e-300
        was_resolved = speeds.is_resolved
        speeds.is_resolved = there.speed > floor * (1 if was_resolved else _REVIVAL)
        if not (was_resolved or speeds.is_resolved):
            return speeds.decay
        clipped = (max(speed, floor) for speed in (here.speed, there.speed, speeds.greatest))
        first, last, greatest = map(math.log, clipped)
        speeds.decay = min((last - greatest) / (there.time - speeds.greatest_at), 0)
        return (last - first) / (there.time - here.time)

    def state(self) -> dict[str, Any]:
        """Return plain data for a checkpoint."""
        return {name: float(value) for name, value in vars(self._speeds).items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self._speeds = _Speeds(**state)


def _largest_rate(problem: Problem) -> float:
    """Return the most that d ln‖Δ‖₂/dt can be, for a Δ with no trace.

    Dissipation makes it negative.
    """
    generator, size = problem.generator, 2 ** len(problem.system)
    unit = np.eye(size, dtype=complex)
    total = scipy.sparse.csr_array((size**2, size**2), dtype=complex)
    for pair, weight in zip(generator.pairs, generator.weights(0.0), strict=True):
        # The Hamiltonian's own terms keep every norm, and would cancel below.
        if IDENTITY not in pair or weight.real:
            left, right = (scipy.sparse.csr_array(pauli.apply(unit)) for pauli in pair)
            total += weight * scipy.sparse.kron(left, right.T)
    symmetric = (total + total.conj().T).toarray() / 2
    traceless = scipy.linalg.null_space(unit.reshape(1, -1))
    return float(np.linalg.eigvalsh(traceless.conj().T @ symmetric @ traceless)[-1])
