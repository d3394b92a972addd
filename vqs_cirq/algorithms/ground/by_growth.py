"""Low states by ADAPT-VQE (Grimsley, Economou, Barnes and Mayhall, arXiv 1812.11173).

    |ψ⟩ = exp(−iθₙGₙ/2) ⋯ exp(−iθ₁G₁/2) |bit string⟩

Each round appends the rotations G of a pool that lower ⟨H⟩ most, and optimises all angles. Circuits
from several bit strings race (descent.py). A wanted total spin is imposed by a penalty on the
others, which rises until the state that wins has that spin.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from typing import Any, ClassVar, Self

from vqs_cirq.algorithms.ground.cost import SEARCH_WORKLOAD, price_search
from vqs_cirq.algorithms.ground.descent import Descent, End, leader, race
from vqs_cirq.algorithms.ground.report import Level, Reporter, warn_of_doubts
from vqs_cirq.algorithms.ground.search import NOTHING_LOWER, Lower, Search
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.support.checks import whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.legacy import SearchRules
from vqs_cirq.tasks.task import Outcome, Task

# A wrong spin is first raised by H's scale, and by this factor more whenever it still wins.
# A judgement: a larger factor takes fewer searches, and a higher penalty makes longer circuits.
_STIFFER = 4
# The most searches for one level. The last penalty is then millions of times H's scale.
_MOST_RISES = 12
# ⟨S²⟩ may differ by this much from S(S + 1): a quarter of the least gap to another spin's value.
_SPIN_EXCESS = 0.25
# On a sampler it may differ by so many standard errors more.
_SIGMAS = 3
_SECONDS_PER_HOUR = 3600
_LONG_JOB = (
    "This can be a long job: {:,.0f} hours or more. Ask for fewer levels, qubits or orbitals; or "
    "for a chain or a narrow strip, give a depth."
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GrownLevels(Task[Outcome]):
    """What the tasks share that grow a circuit for each of the lowest `count` levels."""

    verb: ClassVar[str]
    target: Target
    options: SearchOptions
    count: int = 1
    rules: SearchRules = dataclasses.field(default_factory=SearchRules)

    def __post_init__(self) -> None:
        whole("max_parameters", self.options.max_parameters)

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """What a result records of how it was made."""
        target = self.target
        chip = self.options.chip
        return {
            "method": "adapt",
            "tolerance": target.tolerance,
            "spin": "any" if target.spin is None else float(target.spin),
            "filling": list(target.filling.values()),
            "max_parameters": int(self.options.max_parameters),
            "device": chip.name if chip else "none",
        }

    def resolve(self, earlier: Checkpoint) -> Self:
        rules = SearchRules.of(earlier)
        target = self.target
        if target.is_padded and not rules.is_strict:
            target = Target.of(
                target.hamiltonian,
                electrons=None,
                spin=None,
                tolerance=self.options.tolerance,
                raises_spare_levels=False,
            )
        return dataclasses.replace(self, target=target, rules=rules)

    def identity(self) -> Identity:
        options = self.options
        couplers = digest(repr(options.chip.couplers)) if options.chip else None
        arguments = {**self.settings, "device errors": couplers}
        if options.taper:
            arguments["taper"] = True
        if self.count > 1:
            arguments["count"] = self.count
        return Identity(
            verb=self.verb,
            backend=description_of(options.chosen_backend),
            arguments=arguments,
            problem=self.target.stated,
            observables=self.target.stated.wired(options.observables),
            choices=self.rules.choices,
        )

    def cost(self, share: float) -> DryRun:
        return price_search(self.target, self.options, count=self.count, share=share)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GroundStateByGrowth(GrownLevels[Minimum]):
    """The task of `ground_state`, unless DMRG suits it better."""

    verb = "ground_state"

    def execute(self, context: Context) -> Minimum:
        with threads.single_blas:
            minimum = Searcher(self, context).find_lowest().minimum
        warn_of_doubts([minimum])
        return minimum


class Searcher:
    """A task at work, which finds one level after another in one session on the backend.

    Attributes:
        is_stopped: Whether the callback has ended the last search before its end.
    """

    def __init__(self, task: GrownLevels[Any], context: Context) -> None:
        self._task = task
        self._context = context
        self.session = context.session(task.options.chosen_backend, SEARCH_WORKLOAD)
        self._reporter = Reporter(
            target=task.target,
            options=task.options,
            count=task.count,
            session=self.session,
            settings=task.settings,
            rules=task.rules,
        )
        self._round_files = map(context.checkpoint.step, itertools.count())
        self._rounds_done = 0
        self._spin_penalty = task.target.scale
        self.is_stopped = False

    def find_lowest(self, lower: Lower = NOTHING_LOWER) -> Level:
        """Return the lowest level of the wanted spin, once the `lower` ones are raised."""
        for _ in range(_MOST_RISES):
            level = self._search(lower)
            if self.is_stopped or not level.minimum.converged or self._has_spin(level.minimum):
                return level
            self._spin_penalty *= _STIFFER
        return level.with_doubt("The state has not the wanted spin. Raise tolerance.")

    def _search(self, lower: Lower) -> Level:
        """Run one race at the present penalties, and measure its winner."""
        task = self._task
        target = task.target
        search = Search.of(target, self._spin_penalty, task.options, self.session, lower)
        if not self._rounds_done:
            self._warn_if_long(search)
        self._run_race(search.descents)
        if any(descent.end is End.UNPAID for descent in search.descents):
            # A larger budget must be able to go on with the checkpoint.
            self._context.is_cut_short = True
        level = self._reporter.measure_level(search)
        doubt = task.rules.doubt_of_spare_levels(
            level.minimum.energy, tolerance=target.tolerance, is_padded=target.is_padded
        )
        return level.with_doubt(doubt) if doubt else level

    def _warn_if_long(self, search: Search) -> None:
        hours = self._task.count * search.seconds / _SECONDS_PER_HOUR
        if hours > 1 and self._task.options.chosen_backend.capabilities.state_vectors:
            warn(_LONG_JOB.format(hours), InputWarning)

    def _run_race(self, descents: list[Descent]) -> None:
        context = self._context
        for _ in race(descents, self._round_files):
            self._rounds_done += 1
            context.report(self._rounds_done, self._rounds_done + 1)
            if context.is_watched and context.show(self._step_of(leader(descents))):
                self.is_stopped = True
                return
        context.report(self._rounds_done, self._rounds_done)

    def _step_of(self, descent: Descent) -> Step:
        last = descent.last
        energy = last.energy + self._task.target.offset
        return Step(
            time=self._rounds_done,
            parameters=last.angles.copy(),
            parameter_names=tuple(f"g{number}" for number in range(len(last.picks))),
            expectations={"energy": energy, "variance": last.variance},
            measurement_errors={"energy": last.error},
            residual=last.variance,
        )

    def _has_spin(self, minimum: Minimum) -> bool:
        """Return whether other spins, whose S² differs by 1 or more, weigh too little to matter.

        They can lower ⟨H⟩ by as much as their penalty adds.
        """
        target = self._task.target
        if target.spin is None:
            return True
        assert minimum.result is not None
        excess = abs(minimum.spin_squared - target.spin * (target.spin + 1))
        if minimum.shots or not self._task.rules.is_strict:
            standard_error = minimum.result.expectation_errors["spin_squared"][-1]
            return bool(excess < _SPIN_EXCESS + _SIGMAS * standard_error)
        penalty = self._spin_penalty * excess / (2 * target.spin + 2)
        return bool(excess < _SPIN_EXCESS and penalty < 2 * target.tolerance)
