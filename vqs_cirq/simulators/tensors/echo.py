"""The Loschmidt echo |⟨start|ψ⟩|² of a chain, and what truncation has done to it.

An echo is exponentially small in the chain's length, so a fidelity near 1 does not vouch for it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.tensors.mps import Mps, transfer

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
