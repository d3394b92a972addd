"""SciPy's adaptive Dormand-Prince method."""

from __future__ import annotations

import numpy as np
import scipy.integrate

from vqs_cirq.solve.stepping.integrators.base import Field, Integrator
from vqs_cirq.solve.stepping.integrators.runge_kutta import Rk4
from vqs_cirq.support.errors import VqsError

# Between two output times. A run that needs more has stalled.
_MOST_STEPS = 20_000


class Rk45(Integrator):
    """Each interval starts anew from θ and the step, so a resumed run repeats an unbroken one."""

    name, evaluations, noise_share = "rk45", 6, Rk4.noise_share

    def advance(self, field: Field, start: float, end: float, values: np.ndarray) -> np.ndarray:
        step, tolerance = min(self.step, end - start), self.tolerance
        solver = scipy.integrate.RK45(
            field, start, values, end, rtol=tolerance, atol=tolerance, first_step=step
        )
        for _ in range(_MOST_STEPS):
            step = solver.h_abs
            solver.step()
            if solver.status != "running":
                break
        if solver.status != "finished":
            raise VqsError(
                f"RK45 stalled at t = {solver.t:.6g}, where M is nearly singular or θ̇ jumps. Use a "
                "stronger regulariser, such as solver=Tikhonov(1e-4), or a fixed-step method."
            )
        self.step = max(step, solver.h_abs)
        return solver.y
