"""The variational quantum eigensolver, run classically on a brick circuit of any depth.

With the state ψ that TEBD leaves, whose norm is n, L-BFGS minimises either of

    ⟨H⟩ + β·Σₖ |⟨φₖ|ψ⟩|²/n − Λ·log n,        −log |⟨target|ψ⟩|².

The φₖ are the states of the lower levels' circuits, as in variational quantum deflation (Higgott,
Wang and Brierley, arXiv 1805.08138). Truncation tends to lower ⟨H⟩, so what it drops is charged at
the energy Λ. The bond dimension rises whenever that charge begins to matter.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.optimize

from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.tensors.adjoint import Simulation, follow_units
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The bond dimensions that are taken in turn. A judgement: the last makes a gate take 1 to 5 ms.
_BONDS = (16, 24, 32, 48, 64)
# The share of the loss that truncation may cause before the bond rises. Measured on Hubbard chains:
# L-BFGS stalls on the roughness of the cuts from about twice this on.
_TRUNCATION_SHARE = 0.01
# The weight below which a Schmidt value is dropped, as a share of the goal. A judgement.
_CUTOFF_SHARE = 1e-6
# That weight is at least this, where a density matrix still has it with four digits.
_LEAST_CUTOFF = 1e-12
# Λ, in units of H's scale. A judgement: about the energy of a flipped spin.
_LOST_ENERGY = 2
# The steps that L-BFGS remembers. On Hubbard chains a long memory gained a tenth of the loss.
_MEMORY = 100
# The iterations between two signs of life. A judgement: they take a few seconds.
_PULSE = 50
# The cube of the bond dimension at which a gate without charges takes twice its overhead. Measured.
_DENSE_WORK = 20**3
# The same with charges, whose blocks are small: the square of the bond dimension. Measured.
_BLOCK_WORK = 40**2

_Slopes = list[np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """A brick circuit that acts on a bit string.

    Attributes:
        units: The charge of a one on each site before the first gate, or zeros if none is kept.
        frozen: The places, by layer and left site, whose gates do nothing and stay so.
    """

    bricks: Bricks
    bits: tuple[int, ...]
    units: tuple[int, ...]
    frozen: frozenset[tuple[int, int]] = frozenset()

    @classmethod
    def of(cls, bricks: Bricks, frozen: frozenset[tuple[int, int]] = frozenset()) -> Trial:
        """Return the trial of a circuit on all-zeros that keeps no charge."""
        zeros = (0,) * bricks.sites
        return cls(bricks=bricks, bits=zeros, units=zeros, frozen=frozen)

    def on_zeros(self) -> Bricks:
        """Return the circuit that makes the same state of all-zeros."""
        ones = np.flatnonzero(self.bits).tolist()
        return self.bricks.after((site, MATRICES["X"]) for site in ones)

    @functools.cached_property
    def order(self) -> list[int]:
        """The numbers of the gates that are not frozen, ordered to move the centre little."""
        places = self.bricks.places
        queues: list[list[int]] = [[] for _ in range(self.bricks.sites)]
        for number, (_, left) in enumerate(places):
            if places[number] not in self.frozen:
                queues[left].append(number)
                queues[left + 1].append(number)
        order = []
        centre = 0
        while any(queues):
            pairs = zip(queues, queues[1:], strict=False)
            ready = (left for left, (a, b) in enumerate(pairs) if a and b and a[0] == b[0])
            left = min(ready, key=lambda left: (abs(left + 0.5 - centre), queues[left][0]))
            order.append(queues[left].pop(0))
            queues[left + 1].pop(0)
            centre = left + 1 if centre <= left else left
        return order

    @functools.cached_property
    def free_entries(self) -> np.ndarray:
        """Whether each entry of each gate may change. The others would break a charge."""
        gates = self.bricks.gates
        units = list(self.units)
        is_free = np.zeros(gates.shape, bool)
        for number in self.order:
            is_free[number] = follow_units(units, gates[number], self.bricks.places[number][1])
        return is_free

    def simulate(self, gates: np.ndarray, truncation: Truncation) -> Simulation:
        """Return the state of the circuit with these gates."""
        simulation = Simulation(self.bits, self.units, truncation)
        for number in self.order:
            simulation.apply(gates[number], self.bricks.places[number][1])
        return simulation


class Loss(Protocol):
    """A function of a state that is 0 at best, and of the order of 1 for each wrong site."""

    def evaluate(self, simulation: Simulation) -> tuple[float, _Slopes]:
        """Return its value, and its derivative by the conjugate of each tensor."""


class Infidelity(NamedTuple):
    """−log of the fidelity to a target."""

    target: Mps

    def evaluate(self, simulation: Simulation) -> tuple[float, _Slopes]:
        overlap, slopes = simulation.overlap(self.target)
        overlap = overlap or 1e-300
        return -2 * math.log(abs(overlap)), [-slope / overlap for slope in slopes]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Excess:
    """How far the penalised energy lies above a level's, in units of `scale`.

    Attributes:
        lower: The states φₖ, which are raised by `penalty`.
    """

    operator: Sequence[np.ndarray]
    level: float
    scale: float
    lower: Sequence[Mps] = ()
    penalty: float = 0.0

    def evaluate(self, simulation: Simulation) -> tuple[float, _Slopes]:
        energy, slopes = simulation.mean(self.operator)
        for other in self.lower:
            overlap, by_overlap = simulation.overlap(other)
            energy += self.penalty * abs(overlap) ** 2
            slopes = _add(slopes, self.penalty * overlap.conjugate(), by_overlap)
        norm, by_norm = simulation.norm()
        energy /= norm
        slopes = _add(slopes, -energy - _LOST_ENERGY * self.scale, by_norm)
        value = (energy - self.level) / self.scale - _LOST_ENERGY * math.log(norm)
        return value, [slope / (norm * self.scale) for slope in slopes]


def _add(slopes: _Slopes, factor: complex, others: _Slopes) -> _Slopes:
    return [slope + factor * other for slope, other in zip(slopes, others, strict=True)]


class Effort(NamedTuple):
    """When a descent ends short of its goal.

    Attributes:
        work: The most evaluations. One at a large bond dimension counts as several.
        patience: It also ends once so many iterations have together gained too little.
        least_gain: That gain, as a share of the loss.
    """

    work: float
    patience: int = 1
    least_gain: float = 0.0


class Outcome(NamedTuple):
    """The end of a descent."""

    trial: Trial
    loss: float


def descend(
    trial: Trial, loss: Loss, *, goal: float, effort: Effort, pulse: Callable[[], None]
) -> Outcome:
    """Lower the loss until it reaches the goal, stalls, or has used up its work.

    Args:
        pulse: Called now and then, to show that the work goes on.
    """
    descent = _Descent(trial, loss, goal=goal, effort=effort, pulse=pulse)
    first_loss = descent.settle_bond()
    if first_loss <= goal or not effort.work:
        return Outcome(trial, first_loss)
    descent.kick(first_loss)
    last_loss = descent.run()
    return (
        Outcome(descent.trial, last_loss) if last_loss < first_loss else Outcome(trial, first_loss)
    )


class _Descent:
    """L-BFGS on one circuit's angles, begun anew whenever the bond dimension rises."""

    def __init__(
        self, trial: Trial, loss: Loss, *, goal: float, effort: Effort, pulse: Callable[[], None]
    ) -> None:
        self._start = trial
        self._loss = loss
        self._goal = goal
        self._effort = effort
        self._work = effort.work
        self._pulse = pulse
        self._bonds = list(_BONDS)
        self._cutoff = max(_CUTOFF_SHARE * goal, _LEAST_CUTOFF)
        self._angles = np.zeros(trial.bricks.parameter_count)
        self._losses: list[float] = []
        # What the limit on the bond has cost the last evaluation, as a share of its loss.
        self._truncation_share = 0.0

    @property
    def trial(self) -> Trial:
        """The circuit at the present angles."""
        return dataclasses.replace(self._start, bricks=self._start.bricks.rotate(self._angles)[0])

    def settle_bond(self) -> float:
        """Raise the bond dimension until it holds the present circuit, and return the loss."""
        while True:
            value, _ = self._evaluate(self._angles)
            if not self._needs_wider_bond():
                return value
            self._bonds.pop(0)

    def kick(self, loss: float) -> None:
        """Turn the free angles a little at random, which leads off a saddle or an idle gate."""
        is_free = self._start.free_entries
        slopes = np.random.default_rng(0).normal(size=(*is_free.shape, 2)) @ [1, 1j]
        _, chain_rule = self._start.bricks.rotate(self._angles)
        direction = chain_rule(slopes * is_free).real
        self._angles = math.sqrt(loss) / 2 * direction / (np.linalg.norm(direction) or 1)

    def run(self) -> float:
        """Descend to the end, and return the loss."""
        while True:
            minimum = scipy.optimize.minimize(
                self._evaluate,
                self._angles,
                jac=True,
                method="L-BFGS-B",
                options={"maxcor": _MEMORY, "ftol": 0, "gtol": 0},
                callback=self._stop_early,
            )
            self._angles = minimum.x
            # A line search that fails has met the roughness of the cuts, or of rounding.
            has_failed = minimum.message.startswith("ABNORMAL") and self._truncation_share > 0
            may_widen = len(self._bonds) > 1 and (has_failed or self._needs_wider_bond())
            if self._is_done() or not may_widen:
                return self.settle_bond()
            self._bonds.pop(0)

    def _evaluate(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        start = self._start
        bricks, chain_rule = start.bricks.rotate(angles)
        gates = bricks.gates
        simulation = start.simulate(gates, Truncation(self._bonds[0], self._cutoff))
        value, by_tensor = self._loss.evaluate(simulation)
        by_gate = np.zeros(gates.shape, complex)
        by_gate[start.order] = simulation.pull_back(by_tensor)

        lost = -math.log(simulation.norm()[0]) * simulation.is_capped
        self._truncation_share = _LOST_ENERGY * lost / max(value, self._goal)
        bond = max(map(len, simulation.tensors))
        self._work -= 1 + (bond**2 / _BLOCK_WORK if any(start.units) else bond**3 / _DENSE_WORK)
        return value, 2 * chain_rule(by_gate.conj() * start.free_entries).real

    def _stop_early(self, intermediate_result: Any) -> None:
        self._losses.append(intermediate_result.fun)
        if len(self._losses) % _PULSE == 0:
            self._pulse()
        if self._is_done() or self._needs_wider_bond():
            raise StopIteration

    def _needs_wider_bond(self) -> bool:
        return len(self._bonds) > 1 and self._truncation_share > _TRUNCATION_SHARE

    def _is_done(self) -> bool:
        losses = self._losses
        if self._work <= 0 or (losses and losses[-1] <= self._goal):
            return True
        _, patience, least_gain = self._effort
        return len(losses) > patience and losses[-patience - 1] < (1 + least_gain) * losses[-1]
