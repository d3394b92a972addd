"""Solving M θ̇ = V where M is singular, or noisy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from vqs_cirq.backend.equation import Equation
from vqs_cirq.backend.regularised import Spectrum, default_inverse, exact_strength, noise_floors
from vqs_cirq.support.checks import positive


class Regulariser:
    """A regularised inverse of M. It is also a plain callable `(matrix, vector) -> θ̇`."""

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """The matrix that takes V to θ̇, for steps of `dt`."""
        raise NotImplementedError

    def __call__(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self.inverse(Equation.exact(np.asarray(matrix), np.asarray(vector))) @ vector


@dataclasses.dataclass(frozen=True)
class Tikhonov(Regulariser):
    """θ̇ = (M + λ)⁻¹V, which minimises the McLachlan distance plus λ|θ̇|².

    With no `strength`, λ is 10⁻⁶ of M's largest entry, and it follows the error bars: each
    eigenvalue s first becomes √(s² + f²), where f is the noise floor of its own direction.
    """

    strength: float | None = None

    def __post_init__(self) -> None:
        if self.strength is not None:
            positive("strength", self.strength)

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """The matrix that takes V to θ̇, for steps of `dt`."""
        if self.strength is None:
            return default_inverse(equation, dt)
        spectrum = Spectrum.of(equation.matrix)
        return spectrum.inverse(1 / (np.maximum(spectrum.values, 0) + self.strength))


@dataclasses.dataclass(frozen=True)
class Cutoff(Regulariser):
    """θ̇ = Σ uₖ(uₖ†V)/sₖ over the eigenpairs of M with sₖ above `threshold`.

    By default the threshold is 10⁻⁶ of M's largest entry, plus each direction's noise floor.
    """

    threshold: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None:
            positive("threshold", self.threshold)

    def inverse(self, equation: Equation, dt: float = 0.0) -> np.ndarray:
        """The matrix that takes V to θ̇, for steps of `dt`."""
        spectrum = Spectrum.of(equation.matrix)
        floors = exact_strength(equation.matrix) + noise_floors(equation, spectrum, dt)
        kept = spectrum.values > (self.threshold or floors)
        return spectrum.inverse(kept / np.where(kept, spectrum.values, 1))


Solver = Regulariser | Callable[[np.ndarray, np.ndarray], np.ndarray]
