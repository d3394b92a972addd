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
    """

    matrix: np.ndarray
    vector: np.ndarray
    matrix_error: np.ndarray
    vector_error: np.ndarray
    shots: int = 0
    success_probability: float = 1.0
    deviations: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def exact(cls, matrix: np.ndarray, vector: np.ndarray, success: float = 1.0) -> Equation:
        """An equation with no error."""
        return cls(matrix, vector, np.zeros(matrix.shape), np.zeros(vector.shape), 0, success)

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
    """

    values: np.ndarray
    errors: np.ndarray
    flow: float
    flow_error: float
    energy: float
    success_probability: float
