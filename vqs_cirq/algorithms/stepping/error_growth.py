"""The growth or decay, during a step, of an error Δ that was made earlier: d ln‖Δ‖/dt.

Unitary evolution keeps ‖Δ‖. Under a small Lindbladian the rate is bounded by the generator's
logarithmic norm. In imaginary time it is estimated, from how the state's speed changes.
"""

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

# The most qubits on which the generator is diagonalised. It is then a matrix of 1,024 rows.
_WIDEST_GENERATOR = 5
# A speed counts as resolved above this many times its shot noise. A judgement: the usual margin.
_SIGMAS = 3
# It must also exceed this share of the greatest speed so far. A judgement: a lower floor would
# trust speeds that the solver's and the steps' errors make up.
_LEAST_SPEED = 1e-4
# A speed that has sunk below that floor must rise this many times above it, since noise keeps it
# near there. Checked by the ablation "decay".
_REVIVAL = 4
# No difference of energies that matters is taken to exceed this many times the time scale's rate.
# Checked by the ablations "decay" and "warnings".
_LARGEST_GAP = 4
# An error may lie along a slower direction than the state's velocity, so it is granted only this
# share of a decay. Checked by the ablation "decay".
_TRUSTED_DECAY = 0.5


@dataclasses.dataclass
class _Speeds:
    """What imaginary time remembers of the state's speed. A checkpoint stores the fields by name.

    Attributes:
        greatest: The greatest speed so far.
        greatest_at: The time of that.
        decay: The mean rate of ln(speed) since then.
        is_resolved: Whether the last speed stood above the noise.
        instability: The largest rate of the weak flips, when they were last observed.
    """

    greatest: float = 0.0
    greatest_at: float = 0.0
    decay: float = 0.0
    is_resolved: bool = True
    instability: float = 0.0


class ErrorGrowth:
    """The amplification by each step: proven in real time, and estimated in imaginary time."""

    def __init__(self, problem: Problem, time_scale: TimeScale) -> None:
        self._is_imaginary = problem.imaginary
        self._time_scale = time_scale
        self._speeds = _Speeds()
        is_small = problem.is_mixed and len(problem.system) <= _WIDEST_GENERATOR
        has_fixed_rate = is_small and not problem.imaginary and not time_scale.envelopes.vary
        self._rate = min(_logarithmic_norm(problem), 0) if has_fixed_rate else 0.0

    def exponent(self, here: PathPoint, there: PathPoint) -> float:
        """Return the logarithm of the factor by which this step multiplies an error."""
        length = there.time - here.time
        if not self._is_imaginary:
            return self._rate * length
        largest_gap = _LARGEST_GAP * self._time_scale.rate(there.time)
        rate = min(self._track_speed(here, there), largest_gap)
        if here.flip_rates is not None:
            self._speeds.instability = float(here.flip_rates.max())
        if self._speeds.instability:
            rate = max(rate, self._speeds.instability)
        return length * (rate if rate > 0 else _TRUSTED_DECAY * rate)

    def _track_speed(self, here: PathPoint, there: PathPoint) -> float:
        """Return the rate at which the state's speed grows, which an error is taken to follow.

        The velocity is itself the difference of two neighbouring solutions. Once the speed has
        sunk below what can be resolved, its mean rate of decay is kept.
        """
        speeds = self._speeds
        if here.speed > speeds.greatest:
            speeds.greatest = here.speed
            speeds.greatest_at = here.time
        floor = _SIGMAS * math.sqrt(there.scatter) + _LEAST_SPEED * speeds.greatest + 1e-300
        was_resolved = speeds.is_resolved
        speeds.is_resolved = there.speed > floor * (1 if was_resolved else _REVIVAL)
        if not (was_resolved or speeds.is_resolved):
            return speeds.decay
        first = math.log(max(here.speed, floor))
        last = math.log(max(there.speed, floor))
        greatest = math.log(max(speeds.greatest, floor))
        speeds.decay = min((last - greatest) / (there.time - speeds.greatest_at), 0)
        return (last - first) / (there.time - here.time)

    def state(self) -> dict[str, Any]:
        """Return plain data for a checkpoint."""
        return {name: float(value) for name, value in vars(self._speeds).items()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from `state`."""
        self._speeds = _Speeds(**state)


def _logarithmic_norm(problem: Problem) -> float:
    """Return the most that d ln‖Δ‖₂/dt can be, for a Δ with no trace.

    Dissipation makes it negative.
    """
    generator = problem.generator
    size = 2 ** len(problem.system)
    unit = np.eye(size, dtype=complex)
    total = scipy.sparse.csr_array((size**2, size**2), dtype=complex)
    for pair, weight in zip(generator.pairs, generator.weights(0.0), strict=True):
        # The Hamiltonian's terms keep every norm, and would cancel below.
        if IDENTITY not in pair or weight.real:
            left, right = (scipy.sparse.csr_array(pauli.apply(unit)) for pauli in pair)
            total += weight * scipy.sparse.kron(left, right.T)
    symmetric = (total + total.conj().T).toarray() / 2
    traceless = scipy.linalg.null_space(unit.reshape(1, -1))
    return float(np.linalg.eigvalsh(traceless.conj().T @ symmetric @ traceless)[-1])
