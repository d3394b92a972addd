"""ADAPT-VQE (Grimsley et al., arXiv 1812.11173) from several starts, which race.

A descent repeats two things from one start: it appends the rotations that promise most, and then
minimises ⟨H⟩ over all angles. A state with the weight w on its sector's ground state E₀ has

    ⟨H⟩ − E₀ ≤ σ·√((1 − w)/w),

where σ² is its variance. That bounds how low a descent may still get, and so which to advance.
"""

from __future__ import annotations

import dataclasses
import enum
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from vqs_cirq.algorithms.ground.sectors.starts import Determinant
from vqs_cirq.algorithms.growth.pool import Pool


class Round(NamedTuple):
    """A circuit after one round of growth and optimisation.

    Attributes:
        picks: The place in the pool of each of its rotations. Later rounds only append to them.
        variance: ⟨H²⟩ − ⟨H⟩², or NaN if it was not measured.
        error: The standard error of the energy.
    """

    picks: tuple[int, ...]
    angles: np.ndarray
    energy: float
    variance: float
    error: float = 0.0


class End(enum.Enum):
    """Why a descent goes no further.

    Attributes:
        CONVERGED: It has reached an eigenstate, within the tolerance.
        STALLED: No rotation lowers the energy, though the state is no eigenstate.
        FULL: It has as many rotations as are allowed.
        UNPAID: The budget cannot pay for another round.
    """

    CONVERGED = enum.auto()
    STALLED = enum.auto()
    FULL = enum.auto()
    UNPAID = enum.auto()


@dataclasses.dataclass(eq=False)
class Descent:
    """ADAPT-VQE from one start. A subclass says how a round is computed or measured.

    Attributes:
        reach: How many times σ the energy is expected to fall at most.
        tolerance: How far above an eigenvalue the energy may end.
        most: The largest number of rotations.
        rounds: The circuit after each round, beginning with the bare start.
        end: Why the descent has ended, or None while it can go on.
    """

    reach: ClassVar[float]
    start: Determinant
    pool: Pool
    tolerance: float
    most: int

    def __post_init__(self) -> None:
        self.rounds = [Round((), np.zeros(0), self.start.energy, self.start.variance)]
        self.end: End | None = None

    @property
    def last(self) -> Round:
        """The circuit as it stands."""
        return self.rounds[-1]

    @property
    def floor(self) -> float:
        """The lowest energy that the descent may still be expected to reach."""
        spread = 0 if self.end is End.CONVERGED else math.sqrt(max(self.last.variance, 0))
        return self.last.energy - self.reach * spread

    def advance(self, file: Path | None) -> None:
        """Add a round, or set `end`. Work that would be lost in a crash is kept in `file`."""
        raise NotImplementedError

    def penalty_in(self, done: Round) -> float:
        """Return how much of a round's energy is known to be penalty."""
        return 0.0

    def repeats(self, other: Descent) -> bool:
        """Return whether the two are known to have come to the same state."""
        return False

    def shortened(self) -> list[Round]:
        """Return rounds that end in a circuit as good as the last, with as few gates as it can."""
        return self.rounds


def race(descents: list[Descent], files: Iterator[Path | None]) -> Iterator[Descent]:
    """Advance whichever descent may end lowest, and yield it, until none can beat the leader.

    This is branch and bound, with `floor` for the bound. A descent that joins a lower one is
    taken off the list.
    """
    while True:
        best = leader(descents)
        contenders = [best, *rivals(descents, best)]
        running = [descent for descent in contenders if descent.end is None]
        if not running:
            return
        chosen = min(running, key=lambda descent: descent.floor)
        chosen.advance(next(files))
        twins = [other for other in descents if other is chosen or chosen.repeats(other)]
        for twin in sorted(twins, key=lambda descent: descent.last.energy)[1:]:
            descents.remove(twin)
        yield chosen


def leader(descents: Sequence[Descent]) -> Descent:
    """Return the one with the lowest energy so far."""
    return min(descents, key=lambda descent: descent.last.energy)


def rivals(descents: Sequence[Descent], best: Descent) -> list[Descent]:
    """Return those that may yet end lower than `best` by more than the tolerance."""
    mark = best.last.energy - max(best.tolerance, best.last.error)
    return [other for other in descents if other is not best and other.floor < mark]
