"""The penalty method: a fitted circuit is turned until its echo and entropies are the true ones.

The infidelity is of second order in a state's error, and these quantities are of first order. So a
circuit of fidelity 0.97 can have half the true echo, and an entropy that is off by 0.05. For the
same reason, a turn that costs very little fidelity can mend them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy.optimize
import scipy.special

from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.contraction import BrickOverlap
from vqs_cirq.simulators.tensors.fit import loss_of
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The weight of the echo's penalty, over the circuit's loss. On four quenches of 40 and 50 sites it
# left at most 0.7% of error in the echo, and 10 left 1.9%.
_ECHO_WEIGHT = 30
# The weight of the entropies' penalty. On three quenches of 40 sites it held them within 0.001 of
# their band, for about 1% of the loss.
_ENTROPY_WEIGHT = 20
# How a circuit's state is cut for its entropies. A judgement: they then err by about 10⁻⁴.
ROUGH = Truncation(bond=128, cutoff=1e-7)


class Penalty(Protocol):
    """A real function of a circuit, which changes by Re Σ slopes·dG with the gates' entries G."""

    def __call__(self, bricks: Bricks) -> tuple[float, np.ndarray]:
        """Return the value and the slopes."""


class EchoPenalty:
    """w·log²(|⟨start|C|0⟩|²/echo), whose weight w is a multiple of the circuit's loss."""

    def __init__(self, bricks: Bricks, start: Mps, echo: float, loss: float) -> None:
        self._with_start = BrickOverlap(start, len(bricks.kinds), bricks.parity)
        self._log_of_echo = math.log(echo)
        self._weight = _ECHO_WEIGHT * loss

    def __call__(self, bricks: Bricks) -> tuple[float, np.ndarray]:
        """Return the value and the slopes."""
        amplitude, slopes = self._with_start(bricks.gates)
        excess = -loss_of(amplitude) - self._log_of_echo
        return self._weight * excess**2, 4 * self._weight * excess * slopes / (amplitude or 1.0)


class EntropyPenalty(NamedTuple):
    """w·Σ xⱼ², where xⱼ is how far the entropy at the cut j lies outside the band about the true.

    An entropy changes by dS = −2·Re⟨ψ|ln ρ|dψ⟩, where ρ is the state of one side. So the slopes are
    those of one overlap, with the vector −Σ xⱼ·ln ρⱼ·|ψ⟩.
    """

    true_entropies: np.ndarray
    band: float

    def __call__(self, bricks: Bricks) -> tuple[float, np.ndarray]:
        """Return the value and the slopes."""
        cuts = Cuts(bricks.state(ROUGH))
        errors = cuts.entropies - self.true_entropies
        excess = errors - errors.clip(-self.band, self.band)
        if not excess.any():
            return 0.0, np.zeros((len(bricks.places), 4, 4), complex)
        gradient = cuts.entropy_gradient(weights=2 * _ENTROPY_WEIGHT * excess)
        _, slopes = BrickOverlap(gradient, len(bricks.kinds), bricks.parity)(bricks.gates)
        return _ENTROPY_WEIGHT * float(excess @ excess), 2 * slopes


class Cuts:
    """A state in the form A…A·C·B…B for each of its bonds, with isometries A and B.

    Attributes:
        entropies: The von Neumann entropy across each bond.
    """

    def __init__(self, state: Mps) -> None:
        state = state.copy()
        state.move_to(0)
        self._rights = [tensor[:, :, 0] for tensor in state.tensors]
        self._lefts = []
        self._centres = []
        centre = np.ones((1, 1))
        for right in self._rights[:-1]:
            block = np.tensordot(centre, right, 1)
            isometry, centre = np.linalg.qr(block.reshape(-1, block.shape[-1]))
            self._lefts.append(isometry.reshape(len(block), 2, -1))
            self._centres.append(np.linalg.svd(centre, full_matrices=False))
        self.entropies = np.array([scipy.special.entr(svd.S**2).sum() for svd in self._centres])

    def entropy_gradient(self, weights: np.ndarray) -> Mps:
        """Return −Σ wⱼ·ln ρⱼ·|ψ⟩, which is neither normalised nor canonical.

        Each of its bonds holds the A's, before the sum's one changed centre, beside the B's after.
        """
        tensors: list[np.ndarray] = []
        for left, right, (u, values, vh), weight in zip(
            self._lefts, self._rights, self._centres, weights, strict=False
        ):
            changed_centre = (u * 2 * weight * scipy.special.entr(values)) @ vh
            before = np.concatenate([left, np.tensordot(left, changed_centre, 1)], axis=2)
            after = np.pad(right, [(0, 0), (0, 0), (left.shape[2], 0)])
            tensors.append(np.concatenate([before, after]) if tensors else before)
        tensors.append(np.pad(self._rights[-1], [(self._lefts[-1].shape[2], 0), (0, 0), (0, 0)]))
        gradient = Mps.blank(len(tensors), ROUGH)
        gradient.tensors = [tensor[:, :, None] for tensor in tensors]
        return gradient


def refit_with_penalties(
    bricks: Bricks, target: Mps, penalties: Sequence[Penalty], iterations: int
) -> Bricks:
    """Return the circuit C that minimises −log|⟨target|C|0⟩|² and the penalties, by L-BFGS."""
    with_target = BrickOverlap(target, len(bricks.kinds), bricks.parity)

    def cost_and_gradient(angles: np.ndarray) -> tuple[float, np.ndarray]:
        turned, chain_rule = bricks.rotate(angles)
        overlap, overlap_slopes = with_target(turned.gates)
        cost = loss_of(overlap)
        slopes = -2 * overlap_slopes / (overlap or 1.0)
        for penalty in penalties:
            value, penalty_slopes = penalty(turned)
            cost += value
            slopes += penalty_slopes
        return cost, chain_rule(slopes).real

    options = {"maxfun": iterations, "ftol": 0, "gtol": 0}
    no_turn = np.zeros(bricks.parameter_count)
    minimum = scipy.optimize.minimize(
        cost_and_gradient, no_turn, jac=True, method="L-BFGS-B", options=options
    )
    refitted, _ = bricks.rotate(minimum.x)
    return refitted
