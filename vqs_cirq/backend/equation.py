"""What a backend returns."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vqs_cirq.support.display import Summarised


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Equation(Summarised):
    """The system `matrix @ θ̇ = vector` at one point.

    Attributes:
        matrix_error: The standard error of each entry; zeros on the exact backend. For a complex
            entry it is the root of the variances of both parts together.
        vector_error: The same for the vector.
        shots: The shots that this evaluation spent.
        success_probability: The probability of the post-selected outcome, or 1.
        deviations: Draws of the joint error of matrix and vector, along a first axis. Sampled
            backends give them, so that the error can be carried into θ̇.
        scales: The angle by which a unit of each parameter turns the circuit. The default
            regularisers work in those angles, so a parameter's unit makes no difference.
        centre: A guess at θ̇, towards which the default regulariser shrinks a noisy estimate.
        bias: The share by which a device's noise may still falsify what was measured.
    """

    matrix: np.ndarray
    vector: np.ndarray
    matrix_error: np.ndarray
    vector_error: np.ndarray
    shots: int = 0
    success_probability: float = 1.0
    deviations: tuple[np.ndarray, np.ndarray] | None = None
    scales: np.ndarray | None = None
    centre: np.ndarray | None = None
    bias: float = 0.0

    @classmethod
    def exact(cls, matrix: np.ndarray, vector: np.ndarray, success: float = 1.0) -> Equation:
        """An equation with no error."""
        return cls(matrix, vector, np.zeros(matrix.shape), np.zeros(vector.shape), 0, success)

    def in_angles(self) -> tuple[Equation, np.ndarray]:
        """The system for the velocity of scales·θ, and those scales."""
        if self.scales is None or (self.scales == 1).all():
            return self, np.ones(len(self.vector))
        scales = np.where(self.scales > 0, self.scales, 1)
        both = np.outer(scales, scales)
        draws = self.deviations and (self.deviations[0] / both, self.deviations[1] / scales)
        errors = self.matrix_error / both, self.vector_error / scales
        return Equation(self.matrix / both, self.vector / scales, *errors, deviations=draws), scales

    def summary(self) -> tuple[str, dict[str, Any]]:
        """A title and the facts that describe the equation."""
        singular = np.linalg.svd(self.matrix, compute_uv=False)
        facts: dict[str, Any] = {
            "parameters": len(self.vector),
            "singular values": f"{singular.min():.3g} to {singular.max():.3g}",
            "|vector|": f"{np.linalg.norm(self.vector):.4g}",
        }
        if self.shots:
            facts["shots"] = f"{self.shots:,}"
            facts["|matrix error|"] = f"{np.linalg.norm(self.matrix_error):.3g}"
            facts["|vector error|"] = f"{np.linalg.norm(self.vector_error):.3g}"
        if self.success_probability != 1:
            facts["success probability"] = f"{self.success_probability:.4g}"
        return "Equation: matrix @ θ̇ = vector", facts


@dataclasses.dataclass(frozen=True, eq=False)
class Observation:
    """What is measured at an output time, apart from the equation.

    Attributes:
        values: The expectation of each observable.
        flow: The squared norm of the true velocity: the variance of H, or Tr 𝓛(ρ)².
        energy: ⟨H⟩ of a pure state. Like `flow`, it is there only if the residual is wanted.
        norm: That of a trial state which is not normalised, or its trace.
    """

    values: np.ndarray
    errors: np.ndarray
    flow: float
    flow_error: float
    energy: float
    success_probability: float
    norm: float = 1.0
