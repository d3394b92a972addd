"""The choice of effort: the bond and the modes rise until the errors are small, or work ends."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.graphs.contraction import Contraction, Level
from vqs_cirq.simulators.graphs.costs import Cost
from vqs_cirq.simulators.graphs.uncertainty import UNKNOWN, Comparison, Reading, Uncertainty
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.memory import format_bytes

# The bond dimensions that are tried in turn. Each is far enough above the last for their values to
# differ by about the error.
BONDS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
# The modes that are tried in turn, each with the bond of the boundaries. On square lattices the two
# leave similar errors at these ratios.
LOOPS = ((1, 1), (4, 6), (9, 12), (16, 20), (25, 32), (36, 48), (49, 64), (64, 96))
# The first bond, and the place in `LOOPS` of the first modes, if the limits allow them. A
# judgement: lower levels can agree with each other while both are far off.
_FIRST_BOND = 4
_FIRST_LOOPS = 3
# The place in `LOOPS` above which two bonds are compared at the modes before the last, which saves
# the dearest sweep but one. A judgement: so many modes show what a wider bond adds.
_AMPLE_LOOPS = 4
# The share of the limit on time that the first level may take, so that the rest goes where needed.
_FIRST_SHARE = 0.25
# A part of the error is not worth more work below this share of the other part. A judgement.
_MINOR_SHARE = 0.25
# The seconds of one step from which it is announced. A judgement: a user then starts to wonder.
_LONG_SECONDS = 120

# An observable, as the coefficient of each of its strings.
Terms = Mapping[Pauli, complex]


class Rung(NamedTuple):
    """A place in the list of bonds, and one in `LOOPS`."""

    bond: int
    loops: int


class Outcome(NamedTuple):
    """The observables at the last level, with what ended the refinement.

    Attributes:
        truncation: The largest error by truncation, as a share of the observable's Σ|coefficient|.
        loops: Likewise for the loops.
        seconds: The forecast of all the work that was done.
        next_cost: That of the step which the larger of the two needs, or None if there is none.
    """

    values: np.ndarray
    errors: np.ndarray
    level: Level
    truncation: float
    loops: float
    is_converged: bool
    seconds: float = 0.0
    next_cost: Cost | None = None


@dataclasses.dataclass(kw_only=True)
class Refinement:
    """The search for the least effort at which some observables meet a tolerance."""

    contraction: Contraction
    observables: Sequence[Terms]
    tolerance: float
    limit: Cost
    largest_bond: int | None

    def __post_init__(self) -> None:
        # On a dense graph even the plan of a sweep takes long, so the state is priced before it.
        least = self.contraction.cost([Level(min(self.largest_bond or 2, 2), *LOOPS[0])])
        if least.seconds > self.limit.seconds or least.memory > self.limit.memory:
            raise self._refusal(least)
        self._uncertainty = Uncertainty(self.contraction)
        self._bonds = list(BONDS)
        if self.largest_bond is not None:
            lower = [bond for bond in BONDS if 4 * bond <= 3 * self.largest_bond]
            self._bonds = [*lower, self.largest_bond]
        self._loops = LOOPS if self.contraction.loopy_parts else LOOPS[:1]
        self._spent = 0.0

    def run(self) -> Outcome:
        """Climb until the tolerance is met, or until no useful step is within the limits."""
        rung = self._first_rung()
        while True:
            outcome = self._evaluate(rung)
            if outcome.is_converged:
                return outcome
            steps = self._useful_steps(rung, outcome)
            affordable = [step for step in steps if step and self._is_affordable(step)]
            if not affordable:
                return outcome._replace(next_cost=self._cost(steps[0]) if steps[0] else None)
            rung = affordable[0]

    def _first_rung(self) -> Rung:
        bond = sum(bond <= _FIRST_BOND for bond in self._bonds) - 1
        rung = Rung(bond, min(_FIRST_LOOPS, len(self._loops) - 1))
        while not self._is_affordable(rung, _FIRST_SHARE) and max(rung) > 1:
            is_bond_lowered = rung.bond > rung.loops
            rung = Rung(rung.bond - is_bond_lowered, rung.loops - (not is_bond_lowered))
        if not self._is_affordable(rung):
            raise self._refusal(self._cost(rung))
        return rung

    def _useful_steps(self, rung: Rung, outcome: Outcome) -> list[Rung | None]:
        """Return the next rung for each part of the error that matters, with the larger first."""
        wider = rung._replace(bond=rung.bond + 1)
        more_modes = rung._replace(loops=rung.loops + 1)
        is_cut = any(self.contraction.states[outcome.level.bond].discarded.values())
        parts = [
            (outcome.truncation, wider if is_cut and wider.bond < len(self._bonds) else None),
            (outcome.loops, more_modes if more_modes.loops < len(self._loops) else None),
        ]
        parts.sort(key=lambda part: -part[0])
        return [step for error, step in parts if error >= _MINOR_SHARE * parts[0][0]]

    def _comparison(self, rung: Rung) -> Comparison:
        def level(bond: int, loops: int) -> Level | None:
            return Level(self._bonds[bond], *self._loops[loops]) if min(bond, loops) >= 0 else None

        return Comparison(
            level=Level(self._bonds[rung.bond], *self._loops[rung.loops]),
            narrower=level(rung.bond - 1, rung.loops - (rung.loops > _AMPLE_LOOPS)),
            fewer_modes=level(rung.bond, rung.loops - 1),
            fewest_modes=level(rung.bond, rung.loops - 2) if rung.loops > _FIRST_LOOPS else None,
        )

    def _cost(self, rung: Rung) -> Cost:
        return self.contraction.cost(level for level in self._comparison(rung) if level)

    def _is_affordable(self, rung: Rung, share: float = 1.0) -> bool:
        cost = self._cost(rung)
        is_in_time = self._spent + cost.seconds <= share * self.limit.seconds
        return is_in_time and cost.memory <= self.limit.memory

    def _evaluate(self, rung: Rung) -> Outcome:
        comparison = self._comparison(rung)
        level = comparison.level
        seconds = self._cost(rung).seconds
        if seconds > _LONG_SECONDS:
            warn(
                f"This is a long job: the tensor network will take about {seconds:,.0f} s at the "
                f"bond dimension {level.bond} with {level.modes} modes. Lower max_seconds, or "
                "raise the tolerance, to shorten it.",
                InputWarning,
            )
        self._spent += seconds
        values, truncation, loops = self._combine(self._uncertainty.read(comparison))
        sizes = np.array([_size(terms) for terms in self.observables])
        errors = np.minimum(np.hypot(truncation, loops), UNKNOWN * sizes)
        scales = np.where(sizes > 0, sizes, 1)
        return Outcome(
            values=values,
            errors=errors,
            level=level,
            truncation=float(np.max(truncation / scales)),
            loops=float(np.max(loops / scales)),
            is_converged=bool(np.all(errors <= self.tolerance * sizes)),
            seconds=self._spent,
        )

    def _combine(self, reading: Reading) -> Reading:
        """Return the observables from their strings. Errors add, since they may share a sign."""
        place_of = {string: place for place, string in enumerate(self.contraction.strings)}
        values = []
        truncation = np.zeros(len(self.observables))
        loops = np.zeros(len(self.observables))
        for number, terms in enumerate(self.observables):
            means = []
            for string, coefficient in terms.items():
                places = [place_of[factor] for factor in self.contraction.factors[string]]
                means.append(reading.values[places].prod())
                truncation[number] += abs(coefficient) * reading.truncation[places].sum()
                loops[number] += abs(coefficient) * reading.loops[places].sum()
            values.append(np.dot(list(terms.values()), means))
        return Reading(np.array(values), truncation, loops)

    def _refusal(self, cost: Cost) -> VqsError:
        degree = max(degree for _, degree in self.contraction.graph.degree)
        return VqsError(
            f"The smallest tensor network that can judge its error takes at least "
            f"{in_words(cost)}, and "
            f"the limits are {in_words(self.limit)}. Its cost grows exponentially with the "
            f"partners that a qubit has in two-qubit gates, which are up to {degree} here. Route "
            "the circuit on a sparser graph, ask for fewer strings, or raise max_seconds or "
            "memory_limit."
        )


def in_words(cost: Cost) -> str:
    """Return a cost such as `90 s and 1.5 GB`."""
    return f"{cost.seconds:.3g} s and {format_bytes(math.ceil(cost.memory))}"


def _size(terms: Terms) -> float:
    """Return Σ|coefficient| without the constant, which bounds what an observable can vary by."""
    return sum(abs(coefficient) for string, coefficient in terms.items() if string.support)
