"""SciPy's optimisers, run on (E(θ) − E₀)/scale so that their tolerances suit any unit of H."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.minimising.landscape import Landscape
from vqs_cirq.algorithms.minimising.optimiser import Optimiser, Watcher
from vqs_cirq.backend.protocol import Progress

# The methods that evaluate the energy alone.
WITHOUT_GRADIENT = ("nelder-mead", "powell", "cobyla", "cobyqa")
# The options that are energies, which the user gives in the unit of H. SLSQP's ftol is one too.
_ENERGIES = ("gtol", "fatol")
# The size of a kick, in radians. A judgement: a larger one would leave a true minimum too, and a
# smaller one would not leave a flat saddle.
_KICK = 0.1
# About what SciPy's default tolerances leave of the energy, as a share of the scale.
_RESOLUTION = 1e-6


class SciPyOptimiser(Optimiser):
    """A method of `scipy.optimize.minimize`, named in lower case."""

    def __init__(
        self,
        method: str,
        landscape: Landscape,
        options: Mapping[str, Any],
        progress: Progress,
        watcher: Watcher | None,
    ) -> None:
        super().__init__(landscape, options, progress, watcher)
        self._method = method
        self._most_steps = options.get("maxiter")
        self._steps_reported = 0
        self._reference_energy: float | None = None
        self._counts = {"nit": 0, "nfev": 0, "njev": 0}

    @property
    def has_steps_left(self) -> bool:
        return self._most_steps is None or self._counts["nit"] < self._most_steps

    @property
    def resolution(self) -> float:
        return _RESOLUTION * self._landscape.scale

    def kicks(self, start: np.ndarray, first: OptimizeResult) -> np.ndarray:
        return _KICK / self._landscape.angle_scales(start)

    def _descend(self, start: np.ndarray) -> OptimizeResult:
        if self._reference_energy is None:
            self._reference_energy = self._landscape.reference_energy(start)
        descent = scipy.optimize.minimize(
            functools.partial(self._scaled_energy, reference=self._reference_energy),
            start,
            jac=None if self._method in WITHOUT_GRADIENT else self._scaled_gradient,
            method=self._method,
            options=self._scaled_options(),
            callback=self._after_step,
        )
        # COBYLA's iterations are its evaluations.
        self._counts["nit"] += descent.get("nit", descent.nfev)
        self._counts["nfev"] += descent.nfev
        self._counts["njev"] += descent.get("njev", 0)
        return descent

    def _scaled_energy(self, values: np.ndarray, reference: float) -> float:
        return (self._landscape.energy(values).value - reference) / self._landscape.scale

    def _scaled_gradient(self, values: np.ndarray) -> np.ndarray:
        return self._landscape.gradient(values) / self._landscape.scale

    def _scaled_options(self) -> dict[str, Any]:
        """Return the options of the next descent: energies over the scale, and the steps left."""
        options = dict(self._options)
        energies = (*_ENERGIES, "ftol") if self._method == "slsqp" else _ENERGIES
        for name in options.keys() & energies:
            options[name] = options[name] / self._landscape.scale
        if self._most_steps:
            options["maxiter"] = self._most_steps - self._counts["nit"]
        return options

    def _after_step(self, values: np.ndarray, *_: Any) -> None:
        self._steps_reported += 1
        self._progress(self._steps_reported, max(self._most_steps or 0, self._steps_reported))
        self._show(values)

    def _summarise(self, best: OptimizeResult) -> None:
        best.update({name: total for name, total in self._counts.items() if name in best})
        scale = self._landscape.scale
        factors = {"jac": scale, "grad": scale, "hess_inv": 1 / scale}
        for name, factor in factors.items():
            if isinstance(best.get(name), np.ndarray):
                best[name] = factor * best[name]
