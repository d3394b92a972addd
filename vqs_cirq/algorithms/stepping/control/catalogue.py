"""The methods that a user can name, each an integrator with its step control."""

from __future__ import annotations

from vqs_cirq.algorithms.stepping.control.fixed import StepControl
from vqs_cirq.algorithms.stepping.control.noise import NoiseControl
from vqs_cirq.algorithms.stepping.control.tolerance import ToleranceControl
from vqs_cirq.algorithms.stepping.integrators.adams import Adams
from vqs_cirq.algorithms.stepping.integrators.base import Integrator
from vqs_cirq.algorithms.stepping.integrators.runge_kutta import DormandPrince, Euler, Heun, Rk4
from vqs_cirq.support.checks import choice, positive

METHODS: dict[type[Integrator], type[StepControl]] = {
    Euler: StepControl,
    Heun: StepControl,
    Rk4: StepControl,
    DormandPrince: ToleranceControl,
    Adams: NoiseControl,
}


def step_control(method: str, shot_noise: bool, tolerance: float | None = None) -> StepControl:
    """Return a new control for the named method. "auto" is Adams's under noise, and else RK45."""
    integrators: dict[str, type[Integrator]] = {"auto": Adams if shot_noise else DormandPrince}
    for integrator in METHODS:
        integrators[integrator.name] = integrator
    integrator = integrators[choice("method", method, integrators)]
    control = METHODS[integrator]
    if tolerance is None:
        tolerance = control.sampled_tolerance if shot_noise else control.exact_tolerance
    return control(integrator(), positive("tolerance", tolerance))
