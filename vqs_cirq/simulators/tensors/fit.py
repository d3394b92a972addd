"""Variational compression: the fit of a brickwork circuit to a matrix product state.

The fit minimises −log|⟨target|circuit⟩|² by L-BFGS. That is the variational principle over a finite
step, and the logarithm makes it a sum over the chain, whose gradient does not vanish with the
length. The approach is that of Lin, Dilip, Green, Smith and Pollmann, arXiv 2008.10322.
The circuit is deepened as long as it falls short of the tolerance.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.optimize

from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.contraction import BrickOverlap, boundary_size
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.support.memory import default_memory_limit

# Work limit of one fit: tensor entries contracted per site. A judgement: it takes about half a
# second a site, and more would buy a slowly rising fidelity.
_WORK = 2e8
# The cost of a step of the contraction beside its entries, in entries. A judgement of NumPy's
# calls.
_OVERHEAD = 3500
# The most iterations of a fit whose contraction is cheap. A judgement: more gain little.
_MOST_ITERATIONS = 1500
# The iterations that a deeper circuit must be able to afford, or it would end as the worse one. The
# ablations test it on the workload "fits", as they do _PATIENCE, _MEMORY and _TARGET_SHARE.
_FEWEST_ITERATIONS = 100
# The share of the work for a fit on the way to another. A judgement.
_ROUGH = 0.25
# The iterations after which a fit ends, if together they have gained less than _LEAST_GAIN.
_PATIENCE = 60
# That gain, as a share of the loss. A judgement: a smaller one lets stalled fits run on.
_LEAST_GAIN = 0.005
# The share of the loss that new layers must get below to have helped. A judgement.
_STALLED = 0.9
# The steps that L-BFGS remembers. More take fewer iterations, each of which is dearer.
_MEMORY = 30
# The bond dimensions to which the target may be cut. A judgement: a fit's cost is linear in it.
_BONDS = (4, 8, 12, 16, 24, 32, 48, 64)
# What that cut may lose, as a share of the circuit's loss.
_TARGET_SHARE = 0.05
# The entries in a boundary above which single precision is used. A judgement: it is twice as quick.
_LARGE_BOUNDARY = 1 << 12
# The least loss for which single precision has digits enough. A judgement.
_LEAST_SINGLE_LOSS = 0.01
# The largest loss in single precision: exp(−30) is still far from its underflow.
_MOST_SINGLE_LOSS = 30
# The loss that is only the rounding of a long product of doubles, which no layer can lower.
_ROUNDING = 1e-13


@dataclasses.dataclass(frozen=True)
class Fitter:
    """The fitting of circuits whose layers are the first few of `kinds`.

    Attributes:
        tolerance: No layer and no iteration is added once the loss is below this.
        effort: A factor on the work of each fit.
        suffices: No layer is added to a circuit for which this is true, whatever its loss.
    """

    kinds: Sequence[LayerKind]
    tolerance: float
    effort: float = 1.0
    suffices: Callable[[Bricks], bool] = lambda bricks: False

    def fit(self, bricks: Bricks, target: Mps, is_rough: bool = False) -> tuple[Bricks, float]:
        """Return the circuit nearer to the target, with more layers if it needs them, and its loss.

        Args:
            is_rough: Whether another fit follows, so that this one may stop early.
        """
        bricks, loss = self.refine(bricks, target, expected_loss=1.0, work_share=_ROUGH)
        # The circuit and its loss after the last layers that have helped.
        useful = bricks
        useful_loss = loss
        while loss > max(self.tolerance, _ROUNDING) and not self.suffices(bricks):
            layers = self._next_depth(bricks, target, loss)
            if layers is None:
                break
            kinds = self.kinds[:layers]
            bricks, loss = self.refine(bricks.add_idle_layers(kinds), target, loss, _ROUGH)
            # An echo takes a random layer, an idle one, and the inverse of the first.
            spare_layers = kinds.count(LayerKind.GENERAL) - len(useful.kinds)
            if loss > _STALLED * useful_loss and spare_layers >= 3:
                echoed, echoed_loss = self.refine(useful.add_echo(kinds), target, loss, _ROUGH)
                if echoed_loss < _STALLED * loss:
                    bricks = echoed
                    loss = echoed_loss
            if loss < _STALLED * useful_loss:
                useful = bricks
                useful_loss = loss
        if is_rough:
            return bricks, loss
        return self.refine(bricks, target, expected_loss=loss, work_share=1 - _ROUGH)

    def refine(
        self, bricks: Bricks, target: Mps, expected_loss: float, work_share: float
    ) -> tuple[Bricks, float]:
        """Fit a circuit with the layers that it has, and return it with its loss.

        Args:
            expected_loss: About what the loss is now. It decides how finely the target is held.
            work_share: The share of a whole fit's work that may be spent.
        """
        # The cut follows the loss, so a fit that gains much goes on against a finer one.
        for _ in range(3):
            cut = self._cut_target(target, expected_loss)
            affordable = self._iterations(cut, len(bricks.kinds))
            most_iterations = min(affordable, self.effort * _MOST_ITERATIONS)
            bricks, loss = _minimise_loss(
                bricks,
                _choose_overlap(bricks, cut, expected_loss),
                iterations=max(int(work_share * most_iterations), 5),
                goal=self.tolerance / 2,
            )
            if loss > min(expected_loss, 0.5) / 4 or expected_loss <= 2 * self.tolerance:
                break
            expected_loss = loss
        return bricks, loss

    def _next_depth(self, bricks: Bricks, target: Mps, loss: float) -> int | None:
        """Return the layers to go on with, if any. One new layer often finds nothing to do."""
        cut = self._cut_target(target, loss)
        present = len(bricks.kinds)
        candidates = range(min(present + 2, len(self.kinds)), present, -1)
        return next((layers for layers in candidates if self._affords(cut, layers)), None)

    def _affords(self, target: Mps, layers: int) -> bool:
        size, _ = boundary_size(len(target), layers, target.bond, target.inputs)
        # The gradient keeps a boundary for every two gates.
        fits_memory = 4 * len(target) * layers * size < default_memory_limit()
        return fits_memory and self._iterations(target, layers) >= _FEWEST_ITERATIONS

    def _iterations(self, target: Mps, layers: int) -> float:
        """Return the iterations that the work limit pays for."""
        size, _ = boundary_size(len(target), layers, target.bond, target.inputs)
        return self.effort * _WORK / (layers * (size + _OVERHEAD))

    def _cut_target(self, target: Mps, loss: float) -> Mps:
        """Return the target at the smallest bond that loses little beside the circuit's loss."""
        allowed_loss = _TARGET_SHARE * max(min(loss, 0.5), self.tolerance)
        widest = target.truncated(Truncation(_BONDS[-1], cutoff=self.tolerance / 1e4))
        chosen = widest
        for bond in reversed([bond for bond in _BONDS if bond < widest.bond]):
            narrower = widest.truncated(Truncation(bond, cutoff=0))
            if narrower.lost > allowed_loss:
                break
            chosen = narrower
        return chosen


def _choose_overlap(bricks: Bricks, target: Mps, expected_loss: float) -> BrickOverlap:
    """Return the overlap in single precision where that pays and suffices, or else in double."""
    layers = len(bricks.kinds)
    is_large = 2**layers * target.bond > _LARGE_BOUNDARY
    if is_large and _LEAST_SINGLE_LOSS < expected_loss < _MOST_SINGLE_LOSS:
        single = BrickOverlap(target, layers, bricks.parity, np.complex64)
        # The loss may be far larger than was expected, and underflow in single precision.
        value, _ = single(bricks.gates)
        if abs(value) ** 2 >= math.exp(-_MOST_SINGLE_LOSS):
            return single
    return BrickOverlap(target, layers, bricks.parity)


def _minimise_loss(
    bricks: Bricks, overlap: BrickOverlap, iterations: int, goal: float
) -> tuple[Bricks, float]:
    """Run L-BFGS until the loss reaches the goal or stalls, and return the circuit and its loss."""

    def loss_and_gradient(angles: np.ndarray) -> tuple[float, np.ndarray]:
        turned, chain_rule = bricks.rotate(angles)
        value, slopes = overlap(turned.gates)
        value = value or 1e-300
        return -2 * math.log(abs(value)), -2 * (chain_rule(slopes) / value).real

    count = bricks.parameter_count
    first_loss, _ = loss_and_gradient(np.zeros(count))
    if first_loss <= goal:
        return bricks, max(first_loss, 0.0)
    losses = []

    def stop_early(intermediate_result: Any) -> None:
        loss = intermediate_result.fun
        losses.append(loss)
        is_stalled = len(losses) > _PATIENCE and losses[-_PATIENCE - 1] < (1 + _LEAST_GAIN) * loss
        if is_stalled or loss <= goal:
            raise StopIteration

    # A small random turn leads away from a saddle, such as an idle layer.
    kick = math.sqrt(first_loss / count) / 4 * np.random.default_rng(0).normal(size=count)
    options = {"maxfun": iterations, "maxiter": iterations, "maxcor": _MEMORY, "ftol": 0, "gtol": 0}
    minimum = scipy.optimize.minimize(
        loss_and_gradient, kick, jac=True, method="L-BFGS-B", options=options, callback=stop_early
    )
    if minimum.fun < first_loss:
        fitted, _ = bricks.rotate(minimum.x)
        return fitted, max(minimum.fun, 0.0)
    return bricks, first_loss
