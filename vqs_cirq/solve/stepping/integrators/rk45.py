"""SciPy's adaptive Dormand-Prince method."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.integrate

from vqs_cirq.solve.stepping.integrators.base import Integrator, Step
from vqs_cirq.solve.stepping.integrators.runge_kutta import Rk4
from vqs_cirq.solve.stepping.motion import Motion, Node
from vqs_cirq.support.errors import VqsError


class Rk45(Integrator):
    """Each step starts anew from θ and a length, so a resumed run repeats an unbroken one."""

    name, evaluations, noise_share, is_adaptive = "rk45", 6, Rk4.noise_share, True

    def __init__(self, tolerance: float) -> None:
        super().__init__(tolerance)
        self._length = math.inf

    def step(self, motion: Motion, here: Node, limit: float) -> Step:
        latest = here

        def field(time: float, values: np.ndarray) -> np.ndarray:
            nonlocal latest
            if time != latest.time or not np.array_equal(values, latest.values):
                latest = motion.node(time, values.copy())
            return latest.velocity

        room = limit - here.time
        solver = scipy.integrate.RK45(
            field,
            here.time,
            here.values,
            limit,
            rtol=self.tolerance,
            atol=self.tolerance / motion.scales(here.values),
            first_step=min(self._length, room),
        )
        solver.step()
        if solver.status == "failed":
            raise stalled(here.time)
        # A step that only the limit kept short is no reason to shorten the next.
        was_cut = solver.t == limit and room < self._length < math.inf
        self._length = max(solver.h_abs, self._length) if was_cut else solver.h_abs
        # The last stage is at the step's end, but for the rounding of its time.
        latest.time = float(solver.t)
        error = latest.length((solver.t - here.time) * solver.E @ solver.K)
        return Step(latest, error, middle=solver.dense_output()((here.time + solver.t) / 2))

    def state(self) -> dict[str, Any]:
        return {"step": self._length if math.isfinite(self._length) else None}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._length = float(state["step"] or math.inf)


def stalled(time: float) -> VqsError:
    """The error of a method that cannot make its steps short enough."""
    return VqsError(
        f"The steps stalled at t = {time:.6g}, where M is nearly singular or θ̇ jumps. Use a "
        "stronger regulariser, such as solver=Tikhonov(1e-4), or a fixed-step method."
    )
