"""ADAPT-VQE (Grimsley et al., arXiv 1812.11173) on any backend, by measurements alone.

A rotation about G is appended by its gradient ∂E/∂θ = (i/2)·⟨[G, H]⟩ at θ = 0, if that differs
significantly from zero. The angles are then optimised by the natural gradient.
"""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import numpy as np
import sympy

from vqs_cirq.algorithms.ground.descent import Descent, End, Round
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.growth.picker import Gains, IndependentGains, Picker
from vqs_cirq.algorithms.minimising.landscape import BackendLandscape
from vqs_cirq.algorithms.minimising.minimiser import minimise
from vqs_cirq.algorithms.minimising.natural import NATURAL
from vqs_cirq.backend.protocol import Session
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.symbolic.principles import GRADIENT

# A gradient, or a variance, counts once it exceeds so many standard errors. A judgement: a pool has
# hundreds of gradients, of which several would pass two standard errors by chance.
_SIGMAS = 3.0
# A round takes the candidates that are worth this share of the best, since each round needs a new
# plan and its calibration. A judgement: a lower share gives fewer rounds and longer circuits. The
# ablations measure its effect on the workload "measured ground".
_WORTH = 0.2
# The most steps of the natural gradient in a round. A judgement: a later round takes up the rest.
STEPS = 25
# The gap above the ground state is not measured, so it is taken for this many times the scale of H.
# A judgement: that is the gap of a lone spin.
_GAP = 2.0


@dataclasses.dataclass(eq=False)
class MeasuredDescent(Descent):
    """A descent that picks by measured gradients, and optimises by the natural gradient.

    It has converged where neither a gradient nor the variance differs significantly from zero.

    Attributes:
        dynamics: H in imaginary time, on the circuit's qubits.
        scale: The rate at which H turns a site.
        has_variance: Whether H has few enough pairs of terms for its variance to be measured.
    """

    reach = 1.0

    dynamics: ImaginaryTime
    session: Session
    scale: float
    has_variance: bool
    writing: Writing
    _variance_error = 0.0

    @property
    def floor(self) -> float:
        if self.has_variance:
            return super().floor
        if self.end is None:
            return self.start.energy - self.reach * math.sqrt(self.start.variance)
        return self.last.energy

    def advance(self, file: Path | None) -> None:
        # The session keeps the counts, from which a resumed search gets the same rounds.
        last = self.last
        if last.variance + _SIGMAS * self._variance_error <= self._variance_allowed:
            self.end = End.CONVERGED
        elif len(last.picks) >= self.most:
            self.end = End.FULL
        elif not self._is_paid_for():
            self.end = End.UNPAID
        else:
            self._grow()

    def _grow(self) -> None:
        picked = self._pick()
        if picked:
            self.rounds.append(self._optimise((*self.last.picks, *picked)))
        elif self.last.variance - _SIGMAS * self._variance_error <= self._variance_allowed:
            self.end = End.CONVERGED
        else:
            self.end = End.STALLED

    @property
    def _variance_allowed(self) -> float:
        """The variance for which Temple's bound, variance over gap, meets the tolerance."""
        if not self.last.picks:
            return self.tolerance**2
        return max(self.tolerance, self.last.error) * _GAP * self.scale

    def _is_paid_for(self) -> bool:
        """Spread the budget over four more rounds, and return whether it pays for two at least."""
        budget = self.session.budget
        budget.expect(evaluations=4 * STEPS, observations=2 * len(self.rounds) + 4)
        return not self.last.picks or budget.affordable_evaluations() > 2 * STEPS

    def _pick(self) -> list[int]:
        """Return the places in the pool of the next round's rotations."""
        if not self.pool:
            return []
        gradients, errors = self._measure_gradients()
        gains = Gains(
            values=gradients**2,
            signals=gradients,
            variances=errors**2,
            floor=self.tolerance * self.scale / len(self.pool),
        )
        picker = Picker(
            most=self.most - len(self.last.picks),
            least_share=_WORTH,
            sigmas=_SIGMAS,
            # Rotations that flip the same qubits do nearly the same.
            one_for_each_flip=True,
            tie=0,
        )
        return picker.pick(self.pool, IndependentGains(gains))

    def _measure_gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """Return V = −∇E/2 for each rotation of the pool, and its standard error.

        Both are 0 for a rotation that does nothing to this state, or the same as an earlier one.
        """
        axes = [self.pool[place] for place in self.last.picks]
        gradients = np.zeros(len(self.pool))
        errors = np.zeros(len(self.pool))
        trials = self.writing.trials(axes, self.pool)
        if trials:
            problem = self.writing.problem(self.dynamics, GRADIENT, axes)
            named = {sympy.Symbol(f"trial{k}"): axis for k, axis in enumerate(trials.values())}
            evaluator = self.session.evaluator(problem.extended(named, trial=True))
            system = evaluator.equation(np.pad(self.last.angles, (0, len(trials))), 0.0)
            gradients[list(trials)] = system.vector[len(axes) :]
            errors[list(trials)] = system.vector_error[len(axes) :]
        return gradients, errors

    def _optimise(self, picks: tuple[int, ...]) -> Round:
        """Return the round with these rotations, of which the new ones begin at 0."""
        axes = [self.pool[place] for place in picks]
        problem = self.writing.problem(self.dynamics, "mclachlan", axes)
        evaluator = self.session.evaluator(problem)
        landscape = BackendLandscape(
            evaluator=evaluator,
            problem=problem,
            hamiltonian=problem.hamiltonian,
            scale=self.scale,
        )
        first = np.pad(self.last.angles, (0, len(picks) - len(self.last.angles)))
        angles = minimise(landscape, first, method=NATURAL, options={"maxiter": STEPS}).x

        energy = {"energy": problem.hamiltonian}
        observation = evaluator.observe(angles, 0.0, energy, self.has_variance)
        self._variance_error = observation.squared_speed_error
        return Round(
            picks=picks,
            angles=angles,
            energy=float(observation.values[0]),
            variance=observation.squared_speed if self.has_variance else math.nan,
            error=float(observation.errors[0]),
        )
