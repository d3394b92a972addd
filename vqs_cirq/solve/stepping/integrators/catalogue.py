"""The list of integrators."""

from __future__ import annotations

from vqs_cirq.solve.stepping.integrators.adams import Adams
from vqs_cirq.solve.stepping.integrators.base import Integrator
from vqs_cirq.solve.stepping.integrators.rk45 import Rk45
from vqs_cirq.solve.stepping.integrators.runge_kutta import Euler, Heun, Rk4
from vqs_cirq.support.checks import choice

INTEGRATORS: list[type[Integrator]] = [Euler, Heun, Rk4, Rk45, Adams]


def integrator_named(method: str, sampled: bool) -> type[Integrator]:
    """The integrator that `method` names, or the one that "auto" picks for this kind of backend."""
    known = {"auto": Adams if sampled else Rk45} | {kind.name: kind for kind in INTEGRATORS}
    return known[choice("method", method, known)]
