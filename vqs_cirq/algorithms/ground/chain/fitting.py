"""The circuit for one level of a chain: its starts, its growth, and the descent of its energy.

A fit to DMRG's state picks the right level. Where the depth is too small for that state, the
circuit of the highest fidelity is not that of the lowest energy, so the energy is minimised itself.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.compression.trotter_starts import TrotterStarts
from vqs_cirq.algorithms.ground.chain.layers import Allowance
from vqs_cirq.algorithms.ground.chain.staircase import dressed_staircase
from vqs_cirq.algorithms.ground.chain.swap_network import SwapNetwork
from vqs_cirq.backend.protocol import Progress
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.algebra import superposition
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.filling import likeliest_bits
from vqs_cirq.simulators.tensors.ground import GroundSearch
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.variational import (
    Effort,
    Excess,
    Infidelity,
    Outcome,
    Trial,
    descend,
)
from vqs_cirq.tasks.checkpoint import Checkpoint

# What a circuit lacks of a level is taken to lie this many times H's scale above it.
# A judgement: it only turns the energy's tolerance into a first infidelity to aim at.
EXCITATION = 4
# Where the energy is still too high, the fit goes on to a smaller infidelity at most so often.
_MOST_REFITS = 3
# A descent on the way to a deeper circuit. A judgement: while it gains this fast, it is cheaper
# than more layers.
_ROUGH = Effort(work=400, patience=40, least_gain=0.2)
# The last descent of a circuit that conserves its numbers. A judgement: it takes up to about ten
# seconds for each site at the depth 45.
_LAST_CONSERVING = Effort(work=2500, patience=60, least_gain=0.01)
# That of any other, whose stages have lowered the energy already. A judgement: a fifth as long.
_LAST_FREE = Effort(work=700, patience=60, least_gain=0.02)
# The most sites on which a level gets the whole fit of `compress`. A judgement: on more, that takes
# long, and its bricks are slow to spread a particle.
_SHORT_CHAIN = 12
# The effort of the fit of a long chain's first two layers. A judgement: it need only find a basin.
_FIRST_EFFORT = 0.1
# The share of the depth for the layers that dress a staircase, unless that leaves some over. A
# judgement: a gapped ground state needs few layers, and each step of the staircase adds two sites.
_DRESSING_SHARE = 1 / 3
# The bond dimension of a state with which a circuit's overlap is taken many times. A judgement.
_OVERLAP_BOND = 48
# The weight below which an overlap with a lower level's circuit is not worth mending. A judgement.
_SLIGHT = 1e-3

_Deepen = Callable[[Trial], Trial | None]


@dataclasses.dataclass(frozen=True)
class FittedLevel:
    """A level's search, with its circuit and the state which that makes."""

    search: GroundSearch
    bricks: Bricks
    state: Mps


@dataclasses.dataclass(frozen=True, kw_only=True)
class LevelFit:
    """The fit of a circuit to a search's state, until its energy is within the `tolerance`.

    Attributes:
        compressor: The depth and the chain. Its source's state is not used.
        hamiltonian: H, whose wire k is site k. Its own gates are one start of the fit.
        scale: The size of H's terms on a typical site.
        lower: The levels that were found before. Their circuits' states are raised by `penalty`.
        units: The charge of a one on each site, if the circuit is to keep numbers of ones.
        pulse: Called now and then, to show that the work goes on.
    """

    compressor: Compressor
    hamiltonian: WiredOperator
    search: GroundSearch
    tolerance: float
    scale: float
    lower: Sequence[FittedLevel] = ()
    penalty: float = 0.0
    units: tuple[int, ...] = ()
    pulse: Callable[[], None] = lambda: None

    def excess(self, bricks: Bricks) -> float:
        """Return how far the circuit's energy, with the penalties, lies above that of the level."""
        state = bricks.state(self._compressor.truncation)
        repeated = sum(abs(level.state.overlap(state)) ** 2 for level in self.lower)
        return mpo.mean(state, self.search.operator) + self.penalty * repeated - self.search.energy

    def maximise_fidelity(
        self, checkpoint: Checkpoint, progress: Progress | None, first_step: int = 0
    ) -> Bricks:
        """Return the brick circuit that `compress` fits, with no more layers than the energy needs.

        Args:
            checkpoint: Keeps each stage, in its steps from `first_step` on.
        """
        # One branch of a cat state has its energy at half of its fidelity, and needs no layers.
        fitter = dataclasses.replace(
            self.compressor.fitter, suffices=lambda bricks: self.excess(bricks) < self.tolerance / 2
        )
        compressor = dataclasses.replace(self._compressor, fitter=fitter)
        challengers = TrotterStarts(compressor, self.hamiltonian).near(compressor.source_state)
        target, bricks = compressor.first(
            checkpoint, progress, first_step=first_step, challengers=challengers
        )
        for _ in range(_MOST_REFITS):
            excess = self.excess(bricks)
            loss = compressor.rated(bricks, target).fit
            is_low_enough = excess + self.search.error <= self.tolerance
            # A fit that has missed its tolerance is limited by the depth, and a finer one is idle.
            can_improve = 0 < loss < 2 * fitter.tolerance
            if is_low_enough or not can_improve:
                break
            finer_tolerance = loss * self.tolerance / max(excess, self.tolerance) / EXCITATION
            fitter = dataclasses.replace(fitter, tolerance=finer_tolerance)
            target = self._target
            bricks = fitter.fit(bricks, target)[0]
        return bricks

    def minimise_energy(self) -> Bricks:
        """Return the circuit of the lowest energy, with the penalty on the lower ones."""
        if self.units:
            return self._descend(self._grow_conserving(), _LAST_CONSERVING).trial.on_zeros()
        return self._descend(self._grow_free(), _LAST_FREE).trial.bricks

    def _grow_conserving(self) -> Trial:
        """Grow a circuit from the level's likeliest bit string, by gates that keep its numbers."""
        bits = likeliest_bits(self._target)
        network = SwapNetwork(bits=bits, units=self.units, allowance=self._allowance)
        deepen: _Deepen = self._allowance.deepen
        if len(set(self.units)) > 1 and network.is_affordable:
            starts = [network.shallowest()]
            deepen = network.deepen
        else:
            kinds = self.compressor.fitter.kinds[:2]
            idle = (Bricks.idle(len(bits), kinds, parity, "number") for parity in (0, 1))
            starts = [Trial(bricks=bricks, bits=bits, units=self.units) for bricks in idle]
        trial = min(map(self._approach_target, starts), key=_loss_of).trial
        while not self._suffices(trial) and (deeper := deepen(trial)):
            trial = self._approach_target(deeper).trial
        return trial

    def _grow_free(self) -> Trial:
        """Grow the better of a fitted brick circuit and a dressed staircase."""
        outcomes = []
        for start in self._free_starts():
            if self._suffices(start):
                return start
            outcomes.append(self._descend(start, _ROUGH))
        return self._grow(min(outcomes, key=_loss_of).trial, self._allowance)

    def _grow(self, trial: Trial, allowance: Allowance) -> Trial:
        """Add layers and lower the energy, until that suffices or the depth is used up."""
        while not self._suffices(trial) and (deeper := allowance.deepen(trial)):
            trial = self._descend(deeper, _ROUGH).trial
        return trial

    def _free_starts(self) -> Iterator[Trial]:
        if len(self._target) <= _SHORT_CHAIN:
            yield Trial.of(self.maximise_fidelity(Checkpoint(None), progress=None))
            return
        layers = self._dressing_layers()
        yield self._grow_bricks(layers)
        if not self.lower:
            return
        ground = self.lower[0]
        dressing = ground.bricks
        if len(dressing.kinds) > layers:
            fit = dataclasses.replace(self, search=ground.search, lower=())
            dressing = fit._grow_bricks(layers).bricks
        staircase = dressed_staircase(self._target, dressing, self._allowance)
        if staircase:
            yield staircase

    def _grow_bricks(self, layers: int) -> Trial:
        """Fit two layers to the level's state, and grow them to at most so many."""
        fitter = self.compressor.fitter
        two_layers = dataclasses.replace(fitter, kinds=fitter.kinds[:2], effort=_FIRST_EFFORT)
        compressor = dataclasses.replace(self._compressor, fitter=two_layers)
        _, bricks = compressor.first(Checkpoint(None), progress=None)
        allowance = self._allowance
        depth = allowance.depth_of(fitter.kinds[:layers])
        return self._grow(Trial.of(bricks), dataclasses.replace(allowance, depth=depth))

    def _dressing_layers(self) -> int:
        """Return how many layers may go to the dressing of a staircase."""
        kinds = self.compressor.fitter.kinds
        stairs = (len(self._target) + 1) // 2 * (LayerKind.PLANAR,)
        layers = max(2, int(_DRESSING_SHARE * len(kinds)))
        while layers < len(kinds) and self._allowance.holds((*stairs, *kinds[: layers + 1])):
            layers += 1
        return layers

    def _approach_target(self, trial: Trial) -> Outcome:
        loss = Infidelity(self._target.truncated(self._overlap_truncation))
        goal = self.compressor.fitter.tolerance / 2
        return descend(trial, loss, goal=goal, effort=_ROUGH, pulse=self.pulse)

    def _descend(self, trial: Trial, effort: Effort) -> Outcome:
        return descend(trial, self._loss, goal=self._goal, effort=effort, pulse=self.pulse)

    def _suffices(self, trial: Trial) -> bool:
        return self._descend(trial, Effort(work=0)).loss <= self._goal

    @property
    def _goal(self) -> float:
        """The excess of energy that is aimed at, in units of H's scale."""
        return self.tolerance / 2 / self.scale

    @functools.cached_property
    def _loss(self) -> Excess:
        return Excess(
            operator=self.search.operator,
            level=self.search.energy,
            scale=self.scale,
            lower=[level.state.truncated(self._overlap_truncation) for level in self.lower],
            penalty=self.penalty,
        )

    @property
    def _overlap_truncation(self) -> Truncation:
        return self._compressor.truncation._replace(bond=_OVERLAP_BOND)

    @property
    def _allowance(self) -> Allowance:
        return Allowance(self.compressor.settings["depth"], self.compressor.gate)

    @functools.cached_property
    def _compressor(self) -> Compressor:
        """The compressor, with the target as its source."""
        return dataclasses.replace(
            self.compressor,
            source=Source(self.compressor.source.qubits, state=self._target),
            # A strong term makes a small dropped weight count in the energy.
            truncation=min(self.compressor.truncation, self.search.state.truncation),
        )

    @functools.cached_property
    def _target(self) -> Mps:
        """The level's state, with as much of the lower ones as takes it off their circuits.

        A circuit that makes one branch of a cat state thus leaves the other to the next level.
        """
        states = [*(level.search.state for level in self.lower), self.search.state]
        overlaps = np.array([[level.state.overlap(s) for s in states] for level in self.lower])
        if not self.lower or np.linalg.norm(overlaps[:, -1]) ** 2 < _SLIGHT:
            return self.search.state
        below = overlaps[:, :-1]
        gram = below.conj().T @ below + _SLIGHT * np.eye(len(below))
        amplitudes = np.append(-np.linalg.solve(gram, below.conj().T @ overlaps[:, -1]), 1)
        present = np.flatnonzero(abs(amplitudes) ** 2 > _SLIGHT**2)
        return superposition(amplitudes[present].tolist(), [states[k] for k in present])


def _loss_of(outcome: Outcome) -> float:
    return outcome.loss
