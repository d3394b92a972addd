"""The Loschmidt echo |⟨start|ψ⟩|² of a chain: its sensitivity, and a circuit that reproduces it.

The logarithm of an echo is a sum over the chain. Errors of the size ε on each of n sites cost a
fidelity of n·ε², but change that logarithm by up to n·ε. So a circuit of fidelity 0.97 can have
half the true echo. By the same count, a very small turn of every gate restores it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.contraction import BrickOverlap
from vqs_cirq.simulators.tensors.fit import loss_of
from vqs_cirq.simulators.tensors.mps import Mps, transfer

# The weight w of the penalty. On four quenches of 40 and 50 sites it left at most 0.7% of error in
# the echo, and 10 left 1.9%.
_PENALTY = 30
# The least L₀, so that a loss which rounds to zero still gives the penalty a weight.
_LEAST_LOSS = 1e-12
# The factor on `amplitude_error` in an echo's error. The cuts of a run are not quite independent:
# against free fermions, the true error was seldom above twice that estimate, and never thrice.
_MARGIN = 2


class Echo(NamedTuple):
    """The amplitude |⟨start|later⟩|, and about the most by which truncation has changed it."""

    amplitude: float
    error: float

    @classmethod
    def between(cls, later: Mps, start: Mps, losses: tuple[float, float]) -> Echo:
        """Return the echo of two states, each of which has that −log(fidelity) to the truth."""
        later_loss, start_loss = losses
        error = math.hypot(
            amplitude_error(later, start, later_loss), amplitude_error(start, later, start_loss)
        )
        return cls(abs(start.overlap(later)), min(_MARGIN * error, 1.0))

    @property
    def value(self) -> float:
        """The echo itself, which is the square of the amplitude."""
        return self.amplitude**2

    @property
    def relative_error(self) -> float:
        """The error of the value as a share of that, to first order."""
        return 2 * self.error / self.amplitude if self.value else math.inf


def amplitude_error(state: Mps, other: Mps, loss: float) -> float:
    """Return about how far ⟨other|state⟩ is off, if truncation has cost the state this loss.

    Each bond is taken to have lost an equal share, which changes its matrix C by the norm
    √(loss/n). That moves the overlap by up to ‖∂⟨other|state⟩/∂C‖ times as much, and the bonds'
    changes add in quadrature.

    Args:
        loss: −log of the state's fidelity to what it stands for.
    """
    state = state.copy()
    last = len(state) - 1
    state.move_to(last)
    lefts = [np.ones((1, 1))]
    for bra, ket in zip(other.tensors[:last], state.tensors, strict=False):
        lefts.append(transfer(lefts[-1], bra, ket))
    right = np.ones((1, 1))
    slopes = []
    for site in range(last, 0, -1):
        state.move_to(site - 1)
        right = transfer(right, other.tensors[site].T, state.tensors[site].T)
        slopes.append(np.linalg.norm(lefts[site].T @ right))
    return math.sqrt(loss / max(last, 1)) * math.hypot(*slopes)


def match_echo(bricks: Bricks, target: Mps, start: Mps, echo: float, iterations: int) -> Bricks:
    """Return the circuit C, turned so that |⟨start|C|0⟩|² is about the echo.

    This is the penalty method. With the loss L = −log|⟨target|C|0⟩|², which is L₀ at first, it
    minimises L + w·L₀·log²(|⟨start|C|0⟩|²/echo) by L-BFGS.
    """
    with_target = BrickOverlap(target, len(bricks.kinds), bricks.parity)
    with_start = BrickOverlap(start, len(bricks.kinds), bricks.parity)
    weight = _PENALTY * max(loss_of(with_target.value(bricks.gates)), _LEAST_LOSS)

    def cost_and_gradient(angles: np.ndarray) -> tuple[float, np.ndarray]:
        turned, chain_rule = bricks.rotate(angles)
        overlap, overlap_slopes = with_target(turned.gates)
        amplitude, amplitude_slopes = with_start(turned.gates)
        excess = -loss_of(amplitude) - math.log(echo)
        slopes = -2 * overlap_slopes / (overlap or 1.0)
        slopes += 4 * weight * excess * amplitude_slopes / (amplitude or 1.0)
        return loss_of(overlap) + weight * excess**2, chain_rule(slopes).real

    options = {"maxfun": iterations, "ftol": 0, "gtol": 0}
    no_turn = np.zeros(bricks.parameter_count)
    minimum = scipy.optimize.minimize(
        cost_and_gradient, no_turn, jac=True, method="L-BFGS-B", options=options
    )
    matched, _ = bricks.rotate(minimum.x)
    return matched
