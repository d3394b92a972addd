"""The choice of a search's route: growth, or DMRG and compression."""

from __future__ import annotations

import dataclasses
import operator

import numpy as np

from vqs_cirq.algorithms.ground.by_dmrg import LevelsByDmrg
from vqs_cirq.algorithms.ground.by_growth import GroundStateByGrowth
from vqs_cirq.algorithms.ground.deflation import Deflation, check_tomography
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.results.levels import Levels
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.task import RoutedTask, Task

# A long chain has more qubits than this. A judgement: growth would take days on so many.
_LONG = 24
# It has more states of its filling than this. A judgement: growth takes minutes on so many.
_MANY_STATES = 1 << 16
# Its terms join qubits at most so many sites apart. A judgement: that admits narrow strips.
_SPAN = 8
# The share of its terms that must keep to that span, so that a ring still counts as a chain.
_LOCAL_SHARE = 0.9


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GroundState(RoutedTask[Minimum]):
    """The task of `ground_state`."""

    target: Target
    options: SearchOptions

    def route(self, earlier: Checkpoint) -> Task[Minimum]:
        if _suits_dmrg(self.target, self.options, earlier):
            return LevelsByDmrg.of(self.target, self.options).then(operator.itemgetter(0))
        return GroundStateByGrowth(target=self.target, options=self.options)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LowestStates(RoutedTask[Levels]):
    """The task of `lowest_states`."""

    target: Target
    options: SearchOptions
    count: int

    def route(self, earlier: Checkpoint) -> Task[Levels]:
        if _suits_dmrg(self.target, self.options, earlier):
            return LevelsByDmrg.of(self.target, self.options, self.count).then(Levels)
        check_tomography(self.count, self.target, self.options)
        return Deflation(target=self.target, options=self.options, count=self.count).then(Levels)


def is_long_chain(target: Target) -> bool:
    """Return whether a matrix product state suits the search better than growth does."""
    spans = [max(term.letters) - min(term.letters) for term in target.terms if term.support]
    is_local = bool(np.quantile([0, *spans], _LOCAL_SHARE) <= _SPAN)
    is_large = not target.filling or target.dimension > _MANY_STATES
    return is_local and is_large and len(target.qubits) > _LONG


def _suits_dmrg(target: Target, options: SearchOptions, earlier: Checkpoint) -> bool:
    if options.depth is not None:
        return True
    has_grown = earlier.setting("method") == "adapt"
    return is_long_chain(target) and not options.taper and not has_grown
