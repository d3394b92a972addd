"""The quantum natural gradient (Stokes et al., arXiv 1909.02108), for gradients with shot noise.

Each step is

    θ ← θ + η·θ̇,   with M θ̇ = −∇E/2,

where M is the real part of the quantum geometric tensor, so that θ̇ is that of imaginary time. Shot
noise makes a line search by energy useless, so η follows the gradient instead: it grows while the
next gradient still points along the last step, and shrinks once it points back. The descent stops
where standard errors hide any further gradient. Those two rules are this package's.
"""

from __future__ import annotations

import collections
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.minimising.optimiser import Optimiser
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.regularised import inversion_of

NATURAL = "natural"
# The default `maxiter`. A judgement: a budget is spread over so many steps, and most need fewer.
MOST_STEPS = 200
# A descent can end after so many steps, whose mean gradient is tested against zero. A judgement:
# more steps average more noise, and stop later.
WINDOW = 10

# The next seven constants are judgements. The ablations measure the effects of all but the first on
# the workload "minimum". Each η is in units of the time in which a site turns by a radian.
# The first η.
_FIRST = 0.15
# The smallest η, so that noise cannot bring the descent to a halt.
_SHORTEST = 0.02
# The largest η.
_LONGEST = 1.0
# The factor by which η grows. Faster growth takes fewer steps, and overshoots more.
_GROW = 1.2
# The factor by which η shrinks after an overshoot.
_SHRINK = 0.5
# This share of each step goes into the next, which carries θ across flat stretches.
_MOMENTUM = 0.7
# No gate turns further than this in one step, in radians.
_LARGEST_TURN = 0.4

# A gradient within so many standard errors counts as zero. A judgement: fewer would stop later.
_SIGMAS = 1.5
# With no noise, a gradient counts as zero below this share of the scale. The energy is then off by
# its square, which is near rounding.
_EXACT_GRADIENT = 1e-7
# The size of a kick, in radians. A judgement: under noise a saddle looks like a minimum from
# further away, so the kick is larger than that of SciPy's methods.
_KICK = 0.4


class NaturalGradient(Optimiser):
    """The natural gradient with momentum. Each step takes one evaluation of M and V."""

    # Those of the descents that have ended. Each has one more than it has steps.
    _evaluations = 0

    @property
    def _most_steps(self) -> int:
        return int(self._options.get("maxiter", MOST_STEPS))

    @property
    def has_steps_left(self) -> bool:
        return self._most_steps - self._evaluations > WINDOW

    @property
    def resolution(self) -> float:
        return _EXACT_GRADIENT * self._landscape.scale

    def kicks(self, start: np.ndarray, first: OptimizeResult) -> np.ndarray:
        return _KICK / first.scales

    def _descend(self, start: np.ndarray) -> OptimizeResult:
        """Go to where the gradient vanishes. Under noise, `x` is a mean over the last steps."""
        rate = self._landscape.scale
        values = start
        step = np.zeros(len(start))
        length = _FIRST
        path: collections.deque[np.ndarray] = collections.deque(maxlen=WINDOW)
        systems: collections.deque[Equation] = collections.deque(maxlen=WINDOW)
        for count in itertools.count():
            self._progress(self._evaluations + count, self._most_steps)
            system = self._landscape.equation(values)
            path.append(values)
            systems.append(system)
            scales = system.in_angles()[1]
            is_settled = len(systems) == WINDOW and _is_settled(systems, rate)
            if is_settled or self._evaluations + count >= self._most_steps:
                break

            velocity = inversion_of(system, length / rate).velocity.real
            along_last_step = system.vector @ step
            if along_last_step < -_SIGMAS * np.linalg.norm(system.vector_error * step):
                length = max(_SHRINK * length, _SHORTEST)
                step = np.zeros(len(start))
            elif along_last_step > 0:
                length = min(_GROW * length, _LONGEST)
            step = _MOMENTUM * step + length / rate * velocity
            largest_turn = np.abs(step * scales).max()
            if largest_turn > _LARGEST_TURN:
                step = step * (_LARGEST_TURN / largest_turn)
            values = values + step
            self._show(values)

        self._evaluations += count + 1
        return OptimizeResult(
            x=np.mean(list(path), axis=0) if is_settled and system.shots else values,
            jac=-2 * system.vector,
            success=is_settled,
            scales=scales,
        )

    def _summarise(self, best: OptimizeResult) -> None:
        if self.is_stopped:
            return
        self._progress(self._evaluations, self._evaluations)
        best.nit = self._evaluations - 1
        best.message = (
            "The gradient is within its error bars of zero."
            if best.success
            else f"The gradient had not vanished after {best.nit} steps. Raise options['maxiter']."
        )


def _is_settled(systems: Sequence[Equation], rate: float) -> bool:
    """Return whether the gradients of these steps are, within their errors, those of a minimum."""
    gradients = np.array([system.vector for system in systems])
    noise = np.linalg.norm([system.vector_error for system in systems]) / len(systems)
    mean = np.linalg.norm(gradients.mean(axis=0))
    has_no_mean = mean < _SIGMAS * noise + _EXACT_GRADIENT * rate
    # Steps that swing about a minimum have a small mean, but each of them must be small too.
    typical = np.linalg.norm(gradients) / len(systems)
    is_calm = typical < 2 * _SIGMAS * noise + _EXACT_GRADIENT * rate
    return bool(has_no_mean and is_calm)
