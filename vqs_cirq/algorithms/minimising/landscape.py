"""The energy E(θ) = ⟨H⟩ as an optimiser sees it, with its gradient and the circuit's metric."""

from __future__ import annotations

import abc
import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.protocol import Evaluator
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.problem import Problem


class Energy(NamedTuple):
    """A value of ⟨H⟩, with its standard error."""

    value: float
    error: float = 0.0


# The energy at a point where finding it would cost shots.
NOT_MEASURED = Energy(math.nan, math.nan)


class Landscape(abc.ABC):
    """A function to minimise. SciPy's methods need only its energy and its gradient.

    Attributes:
        scale: A typical size of its changes, to which the default tolerances are relative.
    """

    scale: float = 1.0

    @abc.abstractmethod
    def energy(self, values: np.ndarray) -> Energy:
        """Return E(θ). On a sampler, each call measures it afresh."""

    @abc.abstractmethod
    def gradient(self, values: np.ndarray) -> np.ndarray:
        """Return ∇E."""

    def equation(self, values: np.ndarray) -> Equation:
        """Return the M and V = −∇E/2 of imaginary time, for the natural gradient."""
        raise NotImplementedError

    def reference_energy(self, start: np.ndarray) -> float:
        """Return the energy from which changes are counted, so that a constant in H drops out."""
        return self.energy(start).value

    def energy_if_free(self, values: np.ndarray) -> Energy:
        """Return E(θ) if that spends no shot, and otherwise `NOT_MEASURED`."""
        return self.energy(values)

    def angle_scales(self, values: np.ndarray) -> np.ndarray:
        """Return the angle by which a unit of each parameter turns the gates."""
        return np.ones(len(values))


class BackendLandscape(Landscape):
    """The energy of a problem's ansatz, on any backend.

    Args:
        evaluator: That of the problem, whose V must be −∇E/2.
        problem: The ansatz in imaginary time.
        hamiltonian: What is measured as the energy. It may lack a constant of the problem's H.
        scale: The rate at which H turns a site.
        is_free: Whether an evaluation costs nothing but time.
    """

    def __init__(
        self,
        *,
        evaluator: Evaluator,
        problem: Problem,
        hamiltonian: WiredOperator,
        scale: float,
        is_free: bool = False,
    ) -> None:
        self.scale = scale
        self._evaluator = evaluator
        self._problem = problem
        self._observables = {"energy": hamiltonian}
        self._is_free = is_free
        self._paid_energies: dict[bytes, Energy] = {}

    def energy(self, values: np.ndarray) -> Energy:
        observation = self._evaluator.observe(values, 0.0, self._observables, False)
        energy = Energy(float(observation.values[0]), float(observation.errors[0]))
        if not self._is_free:
            self._paid_energies[values.tobytes()] = energy
        return energy

    def gradient(self, values: np.ndarray) -> np.ndarray:
        return -2 * self.equation(values).vector

    def equation(self, values: np.ndarray) -> Equation:
        return self._evaluator.equation(values, 0.0)

    def energy_if_free(self, values: np.ndarray) -> Energy:
        if self._is_free:
            return self.energy(values)
        return self._paid_energies.get(values.tobytes(), NOT_MEASURED)

    def angle_scales(self, values: np.ndarray) -> np.ndarray:
        scales = self._problem.scales(values)
        return np.where(scales > 0, scales, 1)
