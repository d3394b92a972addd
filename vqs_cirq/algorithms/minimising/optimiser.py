"""The base of the optimisers: their descents, their count of steps, and how a user stops them."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.minimising.landscape import Energy, Landscape
from vqs_cirq.backend.protocol import Progress

STOPPED = "The callback stopped the search."


class Iteration(NamedTuple):
    """A point that an optimiser has stepped to. The steps of all its descents count from 1."""

    number: int
    values: np.ndarray
    energy: Energy


# Called after each step. It stops the optimiser by returning True.
Watcher = Callable[[Iteration], bool]


class _StopError(Exception):
    """Carries a watcher's wish to stop out of an optimiser's loop, SciPy's included."""


class Optimiser(abc.ABC):
    """One method at work on one landscape. Its descents share the steps that `options` allow.

    Attributes:
        is_stopped: Whether the watcher has asked to stop.
    """

    def __init__(
        self,
        landscape: Landscape,
        options: Mapping[str, Any],
        progress: Progress,
        watcher: Watcher | None,
    ) -> None:
        self.is_stopped = False
        self._landscape = landscape
        self._options = options
        self._progress = progress
        self._watcher = watcher
        self._steps_shown = 0
        self._lowest_values = np.zeros(0)
        self._lowest_energy = math.inf

    @property
    @abc.abstractmethod
    def has_steps_left(self) -> bool:
        """Whether there are enough steps left for another descent."""

    @property
    @abc.abstractmethod
    def resolution(self) -> float:
        """The least fall of the energy that the method's tolerances resolve."""

    @abc.abstractmethod
    def kicks(self, start: np.ndarray, first: OptimizeResult) -> np.ndarray:
        """Return how far to perturb each parameter to leave a saddle, after the `first` descent."""

    @abc.abstractmethod
    def _descend(self, start: np.ndarray) -> OptimizeResult:
        """Go to the nearest point where the gradient vanishes, and `_show` each step."""

    @abc.abstractmethod
    def _summarise(self, best: OptimizeResult) -> None:
        """Give the best descent the counts of all descents."""

    def descend(self, start: np.ndarray) -> OptimizeResult:
        """Return the nearest point where the gradient vanishes, or if stopped the lowest yet."""
        try:
            return self._descend(start)
        except _StopError:
            self.is_stopped = True
            return OptimizeResult(x=self._lowest_values)

    def finish(self, best: OptimizeResult) -> OptimizeResult:
        """Return the best descent, as a report on all of them."""
        self._summarise(best)
        if self.is_stopped:
            best.update(nit=self._steps_shown, success=False, message=STOPPED)
        return best

    def _show(self, values: np.ndarray) -> None:
        """Show a step to the watcher. That spends no shot, so it changes none of the jobs."""
        if self._watcher is None:
            return
        self._steps_shown += 1
        energy = self._landscape.energy_if_free(values)
        # Where energies are not measured, the latest point is the best guess.
        if math.isnan(energy.value) or energy.value < self._lowest_energy:
            self._lowest_values = values.copy()
        if energy.value < self._lowest_energy:
            self._lowest_energy = energy.value
        if self._watcher(Iteration(self._steps_shown, values.copy(), energy)):
            raise _StopError
