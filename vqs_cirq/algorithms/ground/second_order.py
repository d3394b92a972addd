"""The energy of a sector's state to second order, for picking rotations and optimising angles.

Near an eigenstate, a change δ of the angles adds to the energy

    2·g·δ + δ·K·δ,   with gᵢ = Re⟨∂ᵢψ|(H − E)|ψ⟩ and Kᵢⱼ = Re⟨∂ᵢψ|(H − E)|∂ⱼψ⟩,

where the tangents ∂ᵢψ are taken orthogonal to ψ. K is called the stiffness.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from vqs_cirq.algorithms.growth.quadratic import Candidates
from vqs_cirq.algorithms.minimising.landscape import Energy, Landscape
from vqs_cirq.backend.equation import Equation
from vqs_cirq.model.rotations import Axis
from vqs_cirq.simulators.exact.sector import Expansion, Sector

# What rounding may leave of the stiffness, as a share of its largest entry.
_STIFFNESS_ROUNDING = 1e-10
# A slack in the test against a gap, as a share of that gap. It lets null directions of M pass.
_GAP_ROUNDING = 1e-6
# The steps of inverse iteration towards the softest direction. A judgement: a rough one will do.
_INVERSE_ITERATIONS = 8


class EnergyModel:
    """The energy to second order, along the tangents of the circuit and then of some trials.

    Attributes:
        metric: The real part M of the quantum geometric tensor.
        stiffness: K.
        slopes: g, which is half the gradient.
    """

    def __init__(self, sector: Sector, here: Expansion, trials: Sequence[Axis]) -> None:
        self._old = here.tangents.shape[1]
        tangents = np.hstack([here.tangents, sector.trial_tangents(here.state, trials)])
        tangents -= np.outer(here.state, here.state.conj() @ tangents)
        bras = tangents.conj().T
        self.metric = (bras @ tangents).real
        self.stiffness = (bras @ (sector.hamiltonian @ tangents)).real - here.energy * self.metric
        self.slopes = (bras @ here.residual).real

    def is_above(self, gap: float) -> bool:
        """Return whether every direction costs at least `gap` for its squared length."""
        if not len(self.slopes):
            return True
        largest = abs(self.stiffness).max()
        rounding = _STIFFNESS_ROUNDING * largest + _GAP_ROUNDING * abs(gap)
        matrix = self.stiffness - gap * self.metric + rounding * np.eye(len(self.slopes))
        _, failure = scipy.linalg.lapack.dpotrf(matrix)
        return bool(failure == 0)

    def candidates(self, damping: float, tolerance: float, least_drop: float) -> Candidates:
        """Return what each trial would gain, with K shifted by M until it is positive.

        Args:
            damping: What a change of the angles costs for its square.
            tolerance: The least shift.
            least_drop: A saddle whose gradient promises less than this share of the shift is left
                along its negative curvature instead.
        """
        shift = tolerance
        while not self.is_above(-shift / 2):
            shift *= 2
        matrix = self.stiffness + shift * self.metric + damping * np.eye(len(self.slopes))
        slopes = self.slopes
        is_saddle = shift > tolerance
        if is_saddle and slopes @ np.linalg.solve(matrix, slopes) < least_drop * shift:
            slopes = self._slopes_downhill(matrix)
        return Candidates.of(Equation.exact(matrix, slopes), self._old)

    def _slopes_downhill(self, shifted: np.ndarray) -> np.ndarray:
        """Return slopes along a direction of negative curvature, for use at a saddle."""
        factor = scipy.linalg.cho_factor(shifted)
        # Any first vector will do that has no symmetry.
        direction = np.cos(np.arange(len(shifted)))
        for _ in range(_INVERSE_ITERATIONS):
            direction = scipy.linalg.cho_solve(factor, self.metric @ direction)
            direction /= np.linalg.norm(direction)
        return self.metric @ direction


@dataclasses.dataclass(eq=False, kw_only=True)
class PreconditionedEnergy(Landscape):
    """The landscape (E − `origin_energy`)/`unit`, of a point x whose angles are origin + basis·x.

    Attributes:
        evaluate: Returns the energy and its gradient at some angles, in one sweep of the circuit.
    """

    evaluate: Callable[[np.ndarray], tuple[float, np.ndarray]]
    origin: np.ndarray
    basis: np.ndarray
    origin_energy: float
    unit: float

    def __post_init__(self) -> None:
        self._point = b""
        self._outcome = (self.origin_energy, np.zeros(0))

    def angles(self, point: np.ndarray) -> np.ndarray:
        """Return the circuit's angles at this point."""
        return self.origin + self.basis @ point

    def energy(self, values: np.ndarray) -> Energy:
        energy, _ = self._evaluate_once(values)
        return Energy((energy - self.origin_energy) / self.unit)

    def gradient(self, values: np.ndarray) -> np.ndarray:
        _, gradient = self._evaluate_once(values)
        return gradient @ self.basis / self.unit

    def reference_energy(self, start: np.ndarray) -> float:
        return 0.0

    def _evaluate_once(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the energy and its gradient, which an optimiser asks for one after the other."""
        if point.tobytes() != self._point:
            self._outcome = self.evaluate(self.angles(point))
            self._point = point.tobytes()
        return self._outcome
