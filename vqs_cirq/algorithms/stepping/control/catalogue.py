"""Each method that a user can name is an integrator with a step control."""

from __future__ import annotations

from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.control.noise import NoiseControl
from vqs_cirq.algorithms.stepping.control.tolerance import ToleranceControl
from vqs_cirq.algorithms.stepping.integrators.adams import Adams
from vqs_cirq.algorithms.stepping.integrators.base import Integrator
from vqs_cirq.algorithms.stepping.integrators.runge_kutta import DormandPrince, Euler, Heun, Rk4
from vqs_cirq.support.checks import choice, positive

METHODS: dict[type[Integrator], type[StepControl]] = dict.fromkeys((Euler, Heun, Rk4), StepControl)
METHODS |= {DormandPrince: ToleranceControl, Adams: NoiseControl}


def step_control(method: str, shot_noise: bool, tolerance: float | None = None) -> StepControl:
    """Return a new control for the named method. "auto" is Adams's under noise, and else RK45."""
    known = {"auto": Adams if shot_noise else DormandPrince} | {kind.name: kind for kind in METHODS}
    integrator = known[choice("method", method, known)]
    control = METHODS[integrator]
    usual = control.tolerances[shot_noise]
    return control(integrator(), usual if tolerance is None else positive("tolerance", tolerance))
