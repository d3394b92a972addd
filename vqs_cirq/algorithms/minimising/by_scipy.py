"""SciPy's optimisers find the energy's minimum here, in units of the Hamiltonian's scale."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.optimize

from vqs_cirq.algorithms.minimising.saddles import past_saddles
from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.protocol import Progress

_WITHOUT_GRADIENT = ("nelder-mead", "powell", "cobyla", "cobyqa")
# The options that are energies, which the user gives in H's own unit. SLSQP's ftol is one too.
_ENERGIES = ("gtol", "fatol")
# In radians. A larger kick would leave a true minimum too, and a smaller one not a flat saddle.
_KICK = 0.1
# A share of the scale. SciPy's default tolerances leave about this much.
_RESOLUTION = 1e-6


def minimise(
    energy: Callable[[np.ndarray], tuple[float, float]],
    equation: Callable[[np.ndarray], Equation],
    start: np.ndarray,
    angles: np.ndarray,
    scale: float,
    method: str,
    options: Mapping[str, Any],
    progress: Progress,
) -> scipy.optimize.OptimizeResult:
    """Minimise `energy`, which gives its error too. A unit of θ turns the gates by `angles`."""
    energies = (*_ENERGIES, "ftol") if method == "slsqp" else _ENERGIES
    settings = {key: x / scale if key in energies else x for key, x in options.items()}
    most, steps = options.get("maxiter"), itertools.count(1)
    zero, spent = energy(start)[0], dict.fromkeys(("nit", "nfev", "njev"), 0)

    def report(*_: Any) -> None:
        done = next(steps)
        progress(done, max(most or 0, done))

    def gradient(values: np.ndarray) -> np.ndarray:
        return -2 * equation(values).vector / scale

    def descend(values: np.ndarray) -> scipy.optimize.OptimizeResult:
        found = scipy.optimize.minimize(
            lambda x: (energy(x)[0] - zero) / scale,
            values,
            jac=gradient if method not in _WITHOUT_GRADIENT else None,
            method=method,
            options=settings | ({"maxiter": most - spent["nit"]} if most else {}),
            callback=report,
        )
        for count in spent:  # COBYLA's iterations are its evaluations.
            spent[count] += found.get(count, found.nfev if count == "nit" else 0)
        found.fun, found.error = energy(found.x)
        return found

    def again(values: np.ndarray) -> scipy.optimize.OptimizeResult | None:
        return descend(values) if spent["nit"] < (math.inf if most is None else most) else None

    best = past_saddles(again, descend(start), _KICK / angles, _RESOLUTION * scale)
    best.update({count: total for count, total in spent.items() if count in best})
    for name, factor in (("jac", scale), ("grad", scale), ("hess_inv", 1 / scale)):
        if isinstance(best.get(name), np.ndarray):
            best[name] = factor * best[name]
    return best
