"""How many shots each circuit gets."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.equation import Equation
from vqs_cirq.symbolic.regularised import default_inverse

# This share is always spread evenly: last step's variances are only estimates, and θ moves.
_EVEN_SHARE = 0.15


def velocity_loss(equation: Equation, dt: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The function from errors (δM, δV) to δθ̇ᵀ|M|δθ̇, the squared error of the state's velocity.

    For an equation with no matrix, such as a gradient, it is |δV|².
    """
    if not equation.matrix.any():
        return lambda _, vector: (np.abs(vector) ** 2).sum(axis=1)
    inverse = default_inverse(equation, dt)
    velocity = inverse @ equation.vector
    _, singular, right = np.linalg.svd(equation.matrix)
    to_state = np.sqrt(singular)[:, None] * right @ inverse

    def loss(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return (np.abs((vector - matrix @ velocity) @ to_state.T) ** 2).sum(axis=1)

    return loss


def shares(variances: np.ndarray | None, count: int) -> np.ndarray:
    """Σ vᵢ/nᵢ is least, for a given Σ nᵢ, when nᵢ follows √vᵢ."""
    even = np.ones(count) / max(count, 1)
    if variances is None or not variances.any():
        return even
    return _EVEN_SHARE * even + (1 - _EVEN_SHARE) * np.sqrt(variances) / np.sqrt(variances).sum()


def allocate(shots: float, weights: np.ndarray, fewest: int) -> np.ndarray:
    """`fewest` shots for each circuit, and the rest by `weights`."""
    if shots < fewest * len(weights):
        raise VqsError(
            f"Too few shots for the plan: its {len(weights):,} circuits need at least "
            f"{fewest * len(weights):,} an evaluation, and {int(shots):,} are allowed. Raise shots, "
            "or the budget."
        )
    return fewest + (shots - fewest * len(weights)) * weights


def shots_for_error(target: float, variances: np.ndarray, weights: np.ndarray) -> float:
    """The total that brings the root of the loss down to `target`."""
    return float(np.ceil((variances / weights).sum() / target**2))
