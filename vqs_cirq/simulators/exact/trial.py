"""The exact equation of a `TrialState`, whose parameters are complex."""

from __future__ import annotations

import numpy as np

from vqs_cirq.backend.equation import Equation, Observation
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.simulators.exact.dense import expectation, true_velocity


class TrialEvaluator:
    """The evaluator of a trial state φ, on explicit vectors or matrices.

    Each principle is worked out from its definition, and all give A θ̇ = ⟨∂φ|w⟩, where w is the
    true velocity: −iHφ, −(H − E)φ or 𝓛(ρ).
    """

    def __init__(self, trial: TrialState, dynamics: Dynamics, principle: str) -> None:
        self._trial = trial
        self._principle = principle
        self._velocity = true_velocity(dynamics, trial.system, trial.is_mixed)

    def equation(self, values: np.ndarray, time: float) -> Equation:
        """Return the complex M and V at these parameter values."""
        rows = self._trial.with_tangents(values)
        count = len(values)
        tangents = rows[1:].reshape(count, -1)
        velocity = self._velocity(time, rows[0]).ravel()
        if self._principle == "dirac_frenkel":
            return Equation.exact(tangents.conj() @ tangents.T, tangents.conj() @ velocity)
        # In the real coordinates θ = x + iy, McLachlan's principle takes the real part of the
        # overlaps and TDVP the imaginary part. The rows for x and y are then joined again.
        xy_tangents = np.vstack([tangents, 1j * tangents])
        overlaps = xy_tangents.conj() @ np.column_stack([tangents.T, velocity])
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
        means = [expectation(observable, time, state) for observable in observables.values()]
        speed = float(np.linalg.norm(self._velocity(time, state)))
        norm = float(abs(np.trace(state)) if self._trial.is_mixed else np.linalg.norm(state))
        return Observation(
            values=np.array(means), errors=np.zeros(len(means)), squared_speed=speed**2, norm=norm
        )
