"""This is the embedded Runge-Kutta pair of orders 5 and 4, which SciPy calls RK45.

The tableau is that of Dormand and Prince, J. Comput. Appl. Math. 6, 19 (1980), and the midpoint
that of Shampine, Math. Comp. 46, 135 (1986).
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.solve.stepping.integrators.base import Integrator, TrialStep
from vqs_cirq.solve.stepping.integrators.runge_kutta import Rk4
from vqs_cirq.solve.stepping.vector_field import PathPoint, VectorField

_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40)
_MIDDLE = np.divide(
    (6025192743, 0, 51252292925, -2691868925, 187940372067, -1776094331, 11237099),
    (30085553152, 1, 65400821598, 45128329728, 1594534317056, 19743644256, 235043384),
)


class DormandPrince(Integrator):
    """The last stage is at the step's end, so it is also the first of the next step."""

    name, evaluations, noise_share = "rk45", len(_STAGES), Rk4.noise_share

    def attempt(self, field: VectorField, here: PathPoint, end: float) -> TrialStep:
        length, there, slopes = end - here.time, here, [here.velocity]
        for share, weights in zip(_TIMES, _STAGES, strict=True):
            time = end if share == 1 else here.time + share * length
            values = here.values + length * np.dot(weights, slopes)
            there = field.point(time, values, is_stage=weights is not _STAGES[-1])
            slopes.append(there.velocity)
        error = length * np.dot(_ERROR, slopes)
        middle = here.values + length / 2 * np.dot(_MIDDLE, slopes)
        return TrialStep(there, there.length(error), local_error=error, middle=middle)
