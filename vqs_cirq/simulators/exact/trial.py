"""This module gives the exact equation of a trial state with complex parameters."""

from __future__ import annotations

import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.simulators.exact.dense import expectation, true_velocity


class TrialEvaluator:
    """Each principle is worked out from its own definition, and all give A θ̇ = ⟨∂φ|w⟩.

    w is the true velocity: −iHφ, −(H − E)φ or 𝓛(ρ).
    """

    def __init__(self, trial: TrialState, dynamics: Dynamics, principle: str) -> None:
        self._trial, self._principle = trial, principle
        self._velocity = true_velocity(dynamics, trial.system, trial.is_mixed)

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return the complex system at these parameter values."""
        rows = self._trial.with_tangents(values)
        count = len(values)
        tangents, target = rows[1:].reshape(count, -1), self._velocity(time, rows[0]).ravel()
        if self._principle == "dirac_frenkel":
            return Equation.exact(tangents.conj() @ tangents.T, tangents.conj() @ target)
        # In the real coordinates θ = x + iy, McLachlan's principle takes the real part of the
        # overlaps and TDVP the imaginary part. The rows for x and y are then joined again.
        real = np.vstack([tangents, 1j * tangents])
        overlaps = real.conj() @ np.column_stack([tangents.T, target])
        if self._principle == "tdvp":
            joined = 1j * overlaps.imag[:count] - overlaps.imag[count:]
        else:
            joined = overlaps.real[:count] + 1j * overlaps.real[count:]
        return Equation.exact(joined[:, :-1], joined[:, -1])

    def observe(
        self, values: np.ndarray, time: float, observables: Observables, squared_speed: bool
    ) -> Observation:
        """Return the normalised expectations, and |w|²."""
        state = self._trial.with_tangents(values)[0]
        found = np.array([expectation(o, time, state) for o in observables.values()])
        speed = float(np.linalg.norm(self._velocity(time, state)))
        norm = float(abs(np.trace(state)) if self._trial.is_mixed else np.linalg.norm(state))
        return Observation(found, np.zeros(len(found)), speed**2, 0.0, 0.0, 1.0, norm)
