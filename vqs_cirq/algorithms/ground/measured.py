"""This descent runs on any backend, and knows the state by its measurements alone."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import numpy as np
import sympy

from vqs_cirq.algorithms.ground.descent import Descent, End, Round
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.minimising import natural
from vqs_cirq.backend.protocol import Session
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.symbolic.principles import GRADIENT

# A slope, or a variance, counts once it stands this many standard errors above zero.
_SIGMAS = 3.0
# A round takes the candidates that are worth this share of the best, since each round needs a new
# plan and its calibration. A lower share gives fewer rounds and longer circuits.
_WORTH = 0.2
# The most steps of the natural gradient in a round.
STEPS = 25
# The gap above the ground state is taken for this many times H's scale, since it is not measured.
_GAP = 2.0


@dataclasses.dataclass(eq=False)
class MeasuredDescent(Descent):
    """Rotations are chosen by their measured slopes, and optimised by the natural gradient.

    It has converged where no slope stands out of its error bar, and the variance does not either.
    The H of `dynamics` turns a site at the rate `scale`.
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
        if self.end is None and not self.has_variance:
            return self.start.energy - self.reach * math.sqrt(self.start.variance)
        return super().floor if self.has_variance else self.last.energy

    def advance(self, file: Path | None) -> None:
        # The session keeps the counts, from which a resumed search gets the same rounds.
        last = self.last
        if last.variance + _SIGMAS * self._variance_error <= self._variance_allowed:
            self.end = End.CONVERGED
        elif len(last.picks) >= self.most:
            self.end = End.FULL
        elif not self._is_paid_for():
            self.end = End.UNPAID
        elif picked := self._picked():
            self.rounds.append(self._optimised((*last.picks, *picked)))
        elif last.variance - _SIGMAS * self._variance_error <= self._variance_allowed:
            self.end = End.CONVERGED
        else:
            self.end = End.STALLED

    @property
    def _variance_allowed(self) -> float:
        """Return the variance for which Temple's bound, variance over gap, meets the tolerance."""
        if not self.last.picks:
            return self.tolerance**2
        return max(self.tolerance, self.last.error) * _GAP * self.scale

    def _is_paid_for(self) -> bool:
        self.session.budget.expect(4 * STEPS, 2 * len(self.rounds) + 4)
        return not self.last.picks or self.session.budget.affordable_evaluations() > 2 * STEPS

    def _picked(self) -> list[int]:
        last, axes = self.last, self.pool.axes
        grown = self.writing.problem(self.dynamics, GRADIENT, [axes[k] for k in last.picks])
        trials = self.writing.trials([axes[k] for k in last.picks], axes)
        if not trials:
            return []
        named = {sympy.Symbol(f"trial{k}"): own for k, own in enumerate(trials.values())}
        evaluator = self.session.evaluator(grown.extended(named, trial=True))
        system = evaluator.equation(np.pad(last.angles, (0, len(trials))), 0.0)
        pulls, errors = np.zeros((2, len(axes)))
        pulls[[*trials]] = system.vector[len(last.picks) :]
        errors[[*trials]] = system.vector_error[len(last.picks) :]
        least = self.tolerance * self.scale / len(axes)
        worth = pulls**2 / self.pool.prices * (pulls**2 > (_SIGMAS * errors) ** 2 + least)
        # Rotations that flip the same qubits do nearly the same, so a round takes one of them.
        chosen: dict[int, int] = {}
        for k in np.argsort(-worth, kind="stable").tolist():
            if worth[k] > _WORTH * worth.max():
                chosen.setdefault(axes[k].strings[0].x, k)
        return list(chosen.values())[: self.most - len(last.picks)]

    def _optimised(self, picks: tuple[int, ...]) -> Round:
        axes = [self.pool.axes[k] for k in picks]
        problem = self.writing.problem(self.dynamics, "mclachlan", axes)
        evaluator = self.session.evaluator(problem)
        first = np.pad(self.last.angles, (0, len(picks) - len(self.last.angles)))
        angles = natural.descend(lambda x: evaluator.equation(x, 0.0), first, self.scale, STEPS).x
        seen = evaluator.observe(angles, 0.0, {"energy": problem.hamiltonian}, self.has_variance)
        self._variance_error = seen.squared_speed_error
        variance = seen.squared_speed if self.has_variance else math.nan
        return Round(picks, angles, float(seen.values[0]), variance, float(seen.errors[0]))
