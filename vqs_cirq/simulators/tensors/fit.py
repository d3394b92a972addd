"""Variational compression: the fit of a brickwork circuit to a matrix product state.

The fit minimises −log|⟨target|circuit⟩|² by L-BFGS. That is the variational principle over a finite
step, and the logarithm makes it a sum over the chain, whose gradient does not vanish with the
length. The approach is that of Lin, Dilip, Green, Smith and Pollmann, arXiv 2008.10322.
The circuit is deepened as long as it falls short of the tolerance. If it still does, Trotter's
circuits may challenge it: first with an angle for each layer, and the best with every gate free.
"""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.contraction import BrickOverlap, boundary_size
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.trotter_bricks import TrotterBricks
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
# The iterations for the angles of Trotter's layers. On the Heisenberg chain, with 8 and 14 layers,
# they came within 5% of the least loss.
_LAYER_ITERATIONS = 12
# The iterations before a challenger can be given up. A judgement: fewer show no trend.
_SHORTEST_TRIAL = 8
# The factor within which the losses of two such circuits do not tell which will end as the better.
# A judgement.
_CLOSE = 2

# What offers Trotter's circuits, given the most layers that a fit can afford. They come in
# families, of each of which only the best is fitted.
Challengers = Callable[[int], Sequence[Sequence[TrotterBricks]]]


class _Fit(NamedTuple):
    """A circuit and its loss.

    Attributes:
        stalled_bond: The bond of the cut target against which the fit has stalled, if it has.
    """

    bricks: Bricks
    loss: float
    stalled_bond: int | None = None


def _never(_: object) -> bool:
    return False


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
    suffices: Callable[[Bricks], bool] = _never

    def fit(
        self,
        bricks: Bricks,
        target: Mps,
        is_rough: bool = False,
        challengers: Challengers | None = None,
    ) -> tuple[Bricks, float]:
        """Return the circuit nearer to the target, with more layers if it needs them, and its loss.

        Args:
            is_rough: Whether another fit follows, so that this one may stop early.
            challengers: Other starts, which are tried if this circuit falls short.
        """
        best = self._refine(_Fit(bricks, loss=1.0), target, _ROUGH)
        # The fit after the last layers that have helped.
        useful = best
        while self._falls_short(best):
            layers = self._next_depth(best.bricks, target, best.loss)
            if layers is None:
                break
            kinds = self.kinds[:layers]
            best = self._refine(_Fit(best.bricks.add_idle_layers(kinds), best.loss), target, _ROUGH)
            # An echo takes a random layer, an idle one, and the inverse of the first.
            spare_layers = kinds.count(LayerKind.GENERAL) - len(useful.bricks.kinds)
            if best.loss > _STALLED * useful.loss and spare_layers >= 3:
                echo = _Fit(useful.bricks.add_echo(kinds), best.loss)
                echoed = self._refine(echo, target, _ROUGH)
                if echoed.loss < _STALLED * best.loss:
                    best = echoed
            if best.loss < _STALLED * useful.loss:
                useful = best
        starts = self._starts(best, target, challengers) if challengers else []
        if starts:
            best = self._challenge(best, target, starts)
        if not is_rough:
            # With no other start to try, even a stalled fit goes on from a small random turn.
            last = best if starts else _Fit(best.bricks, best.loss)
            best = self._refine(last, target, work_share=1 - _ROUGH)
        return best.bricks, best.loss

    def refine(
        self, bricks: Bricks, target: Mps, expected_loss: float, work_share: float
    ) -> tuple[Bricks, float]:
        """Fit a circuit with the layers that it has, and return it with its loss.

        Args:
            expected_loss: About what the loss is now. It decides how finely the target is held.
            work_share: The share of a whole fit's work that may be spent.
        """
        fitted = self._refine(_Fit(bricks, expected_loss), target, work_share)
        return fitted.bricks, fitted.loss

    def _refine(self, fit: _Fit, target: Mps, work_share: float) -> _Fit:
        # The cut follows the loss, so a fit that gains much goes on against a finer one.
        for _ in range(3):
            expected_loss = fit.loss
            cut = self.cut_target(target, expected_loss)
            if fit.stalled_bond == cut.bond:
                break
            fit = _minimise_loss(
                fit.bricks,
                _choose_overlap(fit.bricks, cut, expected_loss),
                iterations=max(int(work_share * self.most_iterations(cut, fit.bricks)), 5),
                goal=self.tolerance / 2,
            )
            if fit.loss > min(expected_loss, 0.5) / 4 or expected_loss <= 2 * self.tolerance:
                break
        return fit

    def affordable_layers(self, bricks: Bricks, target: Mps, loss: float) -> int:
        """Return the most layers within the work limit, and at least those of this circuit."""
        cut = self.cut_target(target, loss)
        # Planar layers can be half as many again as general ones, or twice for some gates.
        deeper = range(len(bricks.kinds) + 1, 2 * len(self.kinds) + 1)
        more = bisect.bisect(deeper, False, key=lambda layers: not self.affords(cut, layers))
        return len(bricks.kinds) + more

    def _falls_short(self, fit: _Fit) -> bool:
        return fit.loss > max(self.tolerance, _ROUNDING) and not self.suffices(fit.bricks)

    def _starts(self, fit: _Fit, target: Mps, challengers: Challengers) -> list[_Fit]:
        """Return the challengers that are worth a fit of every gate, the likeliest first."""
        if not self._falls_short(fit):
            return []
        families = challengers(self.affordable_layers(fit.bricks, target, fit.loss))
        cut = self.cut_target(target, fit.loss)
        starts = [self._fit_layers(family, cut) for family in families]
        starts.sort(key=lambda start: start.loss)
        return [start for start in starts if start.loss <= _CLOSE * starts[0].loss]

    def _fit_layers(self, family: Sequence[TrotterBricks], cut: Mps) -> _Fit:
        """Fit the angles of the layers, in that one of these circuits which is best as it is."""
        circuits = [trotter.plain for trotter in family]
        overlap_of = functools.cache(functools.partial(BrickOverlap, cut, len(circuits[0].kinds)))
        losses = [loss_of(overlap_of(plain.parity).value(plain.gates)) for plain in circuits]
        # The overlaps' arrays may take a gigabyte.
        overlap_of.cache_clear()
        best = int(np.argmin(losses))
        overlap = _choose_overlap(circuits[best], cut, losses[best])
        return _minimise_loss(family[best], overlap, _LAYER_ITERATIONS, goal=self.tolerance / 2)

    def _challenge(self, fit: _Fit, target: Mps, starts: Sequence[_Fit]) -> _Fit:
        """Return the best of this fit and of rough fits from the starts."""
        cut = self.cut_target(target, fit.loss)
        bricks = fit.bricks
        # The loss so far may be that to a coarser cut.
        overlap = BrickOverlap(cut, len(bricks.kinds), bricks.parity).value(bricks.gates)
        best = fit._replace(loss=loss_of(overlap))
        for start in starts:
            if best.loss > self.tolerance:
                rival = self._race(start, cut, loss_to_beat=best.loss)
                best = rival if rival.loss < best.loss else best
        return best

    def _race(self, start: _Fit, cut: Mps, loss_to_beat: float) -> _Fit:
        """Fit a circuit roughly, and give up once even a whole fit is not expected to win."""
        iterations = self.most_iterations(cut, start.bricks)
        return _minimise_loss(
            start.bricks,
            _choose_overlap(start.bricks, cut, min(start.loss, loss_to_beat)),
            iterations=max(int(_ROUGH * iterations), 5),
            goal=self.tolerance / 2,
            is_hopeless=lambda losses: _extrapolate(losses, iterations) > loss_to_beat,
        )

    def _next_depth(self, bricks: Bricks, target: Mps, loss: float) -> int | None:
        """Return the layers to go on with, if any. One new layer often finds nothing to do."""
        cut = self.cut_target(target, loss)
        present = len(bricks.kinds)
        # Another arrangement of the layers has used the depth already.
        if bricks.kinds != tuple(self.kinds[:present]):
            return None
        candidates = range(min(present + 2, len(self.kinds)), present, -1)
        return next((layers for layers in candidates if self.affords(cut, layers)), None)

    def affords(self, target: Mps, layers: int, iterations: int = _FEWEST_ITERATIONS) -> bool:
        """Tell whether the memory and the work limit allow so many iterations of a fit."""
        size, _ = boundary_size(len(target), layers, target.bond, target.inputs)
        # The gradient keeps a boundary for every two gates.
        fits_memory = 4 * len(target) * layers * size < default_memory_limit()
        return fits_memory and self._iterations(target, layers) >= iterations

    def most_iterations(self, target: Mps, bricks: Bricks) -> float:
        """Return the iterations of a whole fit."""
        return min(self._iterations(target, len(bricks.kinds)), self.effort * _MOST_ITERATIONS)

    def _iterations(self, target: Mps, layers: int) -> float:
        """Return the iterations that the work limit pays for."""
        size, _ = boundary_size(len(target), layers, target.bond, target.inputs)
        return self.effort * _WORK / (layers * (size + _OVERHEAD))

    def cut_target(self, target: Mps, loss: float) -> Mps:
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
        value = single.value(bricks.gates)
        if abs(value) ** 2 >= math.exp(-_MOST_SINGLE_LOSS):
            return single
    return BrickOverlap(target, layers, bricks.parity)


def loss_of(overlap: complex) -> float:
    """Return −log|overlap|², which stays finite where the overlap vanishes."""
    return -2 * math.log(abs(overlap) or 1e-300)


def _has_stalled(losses: Sequence[float]) -> bool:
    return len(losses) > _PATIENCE and losses[-_PATIENCE - 1] < (1 + _LEAST_GAIN) * losses[-1]


def _extrapolate(losses: Sequence[float], iterations: float) -> float:
    """Return the loss after so many iterations, if each doubling gains what the last one did."""
    done = len(losses)
    if done < _SHORTEST_TRIAL:
        return 0.0
    gain = losses[-1] / losses[done // 2 - 1]
    return losses[-1] * gain ** math.log2(max(iterations / done, 1))


def _minimise_loss(
    bricks: Bricks | TrotterBricks,
    overlap: BrickOverlap,
    iterations: int,
    goal: float,
    is_hopeless: Callable[[Sequence[float]], bool] = _never,
) -> _Fit:
    """Run L-BFGS until the loss reaches the goal, or stalls, or its course is hopeless."""

    def loss_and_gradient(angles: np.ndarray) -> tuple[float, np.ndarray]:
        turned, chain_rule = bricks.rotate(angles)
        value, slopes = overlap(turned.gates)
        value = value or 1e-300
        return -2 * math.log(abs(value)), -2 * (chain_rule(slopes) / value).real

    count = bricks.parameter_count
    first = bricks if isinstance(bricks, Bricks) else bricks.plain
    first_loss = loss_of(overlap.value(first.gates))
    if first_loss <= goal:
        return _Fit(first, max(first_loss, 0.0))
    losses: list[float] = []

    def stop_early(intermediate_result: Any) -> None:
        losses.append(intermediate_result.fun)
        if losses[-1] <= goal or _has_stalled(losses) or is_hopeless(losses):
            raise StopIteration

    # A small random turn leads away from a saddle, such as an idle layer.
    kick = math.sqrt(first_loss / count) / 4 * np.random.default_rng(0).normal(size=count)
    options = {"maxfun": iterations, "maxiter": iterations, "maxcor": _MEMORY, "ftol": 0, "gtol": 0}
    minimum = scipy.optimize.minimize(
        loss_and_gradient, kick, jac=True, method="L-BFGS-B", options=options, callback=stop_early
    )
    stalled_bond = overlap.bond if _has_stalled(losses) else None
    if minimum.fun < first_loss:
        fitted, _ = bricks.rotate(minimum.x)
        return _Fit(fitted, max(minimum.fun, 0.0), stalled_bond)
    return _Fit(first, first_loss, stalled_bond)
