"""The fit of a brick circuit to a matrix product state, which deepens it as needed.

The fit minimises −log|⟨target|circuit⟩|² by L-BFGS. That is the variational principle over a finite
step, and the logarithm makes it a sum over the chain, whose gradient does not vanish with the
length. The approach is that of Lin, Dilip, Green, Smith and Pollmann, arXiv 2008.10322.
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

# One fit may carry so many entries through each site, which takes about half a second. A step
# counts for the second number beside its entries. More work would buy a slowly rising fidelity.
_WORK, _OVERHEAD = 2e8, 3500
_MOST_ITERATIONS = 1500
# A deeper circuit that could not have this many iterations would end as the worse one.
_FEWEST_ITERATIONS = 100
# A fit on the way to another gets this share of the work.
_ROUGH = 0.25
# A fit ends once so many iterations have removed less than this share of the loss.
_PATIENCE, _LEAST_GAIN = 60, 0.005
# Layers that leave more than this share of the loss have not helped.
_STALLED = 0.9
# L-BFGS remembers so many steps. More take fewer iterations, each of which is dearer.
_MEMORY = 30
# The target is cut to the first of these bonds that loses only this share of the circuit's loss.
_BONDS, _TARGET_SHARE = (4, 8, 12, 16, 24, 32, 48, 64), 0.05
# Single precision is twice as quick, and good enough for a large boundary and a loss in this range.
_LARGE, _SINGLE = 1 << 12, (0.01, 30)
# No layer can lower a loss that is only rounding.
_ROUNDING = 1e-13


@dataclasses.dataclass(frozen=True)
class Fitter:
    """Fits circuits whose layers are the first few of `kinds`.

    Attributes:
        tolerance: No layer and no iteration is added once the loss is below this.
        effort: A factor on the work of each fit.
        suffices: No layer is added to a circuit for which this is true, whatever its loss.
    """

    kinds: Sequence[LayerKind]
    tolerance: float
    effort: float = 1.0
    suffices: Callable[[Bricks], bool] = lambda bricks: False

    def fitted(self, bricks: Bricks, target: Mps, is_rough: bool = False) -> tuple[Bricks, float]:
        """Return the circuit nearer to the target, and its loss."""
        bricks, loss = self.refine(bricks, target, 1.0, _ROUGH)
        # The circuit and its loss after the last layers that have helped.
        useful = bricks
        useful_loss = loss
        while loss > max(self.tolerance, _ROUNDING) and not self.suffices(bricks):
            if not (layers := self._deeper(bricks, target, loss)):
                break
            kinds = self.kinds[:layers]
            bricks, loss = self.refine(bricks.deepened(kinds), target, loss, _ROUGH)
            spare = kinds.count(LayerKind.GENERAL) - len(useful.kinds)
            if loss > _STALLED * useful_loss and spare >= 3:
                echoed, echoed_loss = self.refine(useful.echoed(kinds), target, loss, _ROUGH)
                if echoed_loss < _STALLED * loss:
                    bricks = echoed
                    loss = echoed_loss
            if loss < _STALLED * useful_loss:
                useful = bricks
                useful_loss = loss
        return (bricks, loss) if is_rough else self.refine(bricks, target, loss, 1 - _ROUGH)

    def _deeper(self, bricks: Bricks, target: Mps, loss: float) -> int:
        """Return the layers to go on with, or 0. One new layer alone often finds nothing to do."""
        cut = self._cut(target, loss)
        now = len(bricks.kinds)
        tried = range(min(now + 2, len(self.kinds)), now, -1)
        return next((layers for layers in tried if self._affords(cut, layers)), 0)

    def _affords(self, target: Mps, layers: int) -> bool:
        size = boundary_size(len(target), layers, target.bond, target.inputs)[0]
        # The gradient keeps a boundary for every two gates.
        fits_memory = 4 * len(target) * layers * size < default_memory_limit()
        return fits_memory and self._iterations(target, layers) >= _FEWEST_ITERATIONS

    def _iterations(self, target: Mps, layers: int) -> float:
        size = boundary_size(len(target), layers, target.bond, target.inputs)[0]
        return self.effort * _WORK / (layers * (size + _OVERHEAD))

    def _cut(self, target: Mps, loss: float) -> Mps:
        allowed = _TARGET_SHARE * max(min(loss, 0.5), self.tolerance)
        cuts = [target.truncated(Truncation(_BONDS[-1], self.tolerance / 1e4))]
        for bond in reversed([size for size in _BONDS if size < cuts[0].bond]):
            if (smaller := cuts[0].truncated(Truncation(bond, 0))).lost > allowed:
                break
            cuts.append(smaller)
        return cuts[-1]

    def refine(
        self, bricks: Bricks, target: Mps, expected_loss: float, work_share: float
    ) -> tuple[Bricks, float]:
        """Fit at the circuit's own depth, with a share of the work. `loss` is about what it has."""
        loss = expected_loss
        # The cut follows the loss, so a fit that gains much goes on against a finer one.
        for _ in range(3):
            cut = self._cut(target, loss)
            layers = len(bricks.kinds)
            overlap = None
            if _SINGLE[0] < loss < _SINGLE[1] and 2**layers * cut.bond > _LARGE:
                overlap = BrickOverlap(cut, layers, bricks.parity, np.complex64)
            # The loss may be far larger than was assumed, and underflow in single precision.
            if not overlap or abs(overlap(bricks.gates)[0]) ** 2 < math.exp(-_SINGLE[1]):
                overlap = BrickOverlap(cut, layers, bricks.parity)
            most = min(self._iterations(cut, layers), self.effort * _MOST_ITERATIONS)
            assumed = loss
            iterations = max(int(work_share * most), 5)
            bricks, loss = _minimised(bricks, overlap, iterations, self.tolerance / 2)
            if loss > min(assumed, 0.5) / 4 or assumed <= 2 * self.tolerance:
                break
        return bricks, loss


def _minimised(
    bricks: Bricks, overlap: BrickOverlap, most: int, enough: float
) -> tuple[Bricks, float]:
    def loss_and_slope(angles: np.ndarray) -> tuple[float, np.ndarray]:
        turned, chain_rule = bricks.turned(angles)
        value, slopes = overlap(turned.gates)
        value = value or 1e-300
        return -2 * math.log(abs(value)), -2 * (chain_rule(slopes) / value).real

    count = bricks.parameter_count
    losses = []
    before = loss_and_slope(np.zeros(count))[0]
    if before <= enough:
        return bricks, max(before, 0.0)

    def stop_early(intermediate_result: Any) -> None:
        losses.append(loss := intermediate_result.fun)
        is_stalled = len(losses) > _PATIENCE and losses[-_PATIENCE - 1] < (1 + _LEAST_GAIN) * loss
        if is_stalled or loss <= enough:
            raise StopIteration

    # A small random turn leads away from a saddle, such as an idle layer.
    kick = math.sqrt(before / count) / 4 * np.random.default_rng(0).normal(size=count)
    options = {"maxfun": most, "maxiter": most, "maxcor": _MEMORY, "ftol": 0, "gtol": 0}
    found = scipy.optimize.minimize(
        loss_and_slope, kick, jac=True, method="L-BFGS-B", options=options, callback=stop_early
    )
    is_better = found.fun < before
    return (bricks.turned(found.x)[0], max(found.fun, 0.0)) if is_better else (bricks, before)
