"""The quantum-jump (Monte Carlo wave function) method, with a variational state between jumps.

ρ(t) is the mean of |ψ⟩⟨ψ| over trajectories that follow H − (i/2)·Σ L†L, and jump to Lₖ|ψ⟩ at the
rate ⟨Lₖ†Lₖ⟩ (Dalibard, Castin and Mølmer, Phys. Rev. Lett. 68, 580). The variational form is that
of Endo, Sun, Li, Benjamin and Yuan, arXiv 1812.08778.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Generator
from typing import Any

import numpy as np

from vqs_cirq.algorithms.evolution.reference import with_reference
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.evolution.start import Start
from vqs_cirq.algorithms.growth.growth import Growth, GrowthOptions
from vqs_cirq.algorithms.jumps.events import Jumps
from vqs_cirq.algorithms.jumps.mean import mean_result
from vqs_cirq.algorithms.jumps.operators import between_jumps, rate_operator, wires_of
from vqs_cirq.algorithms.jumps.sample import gather_in_order, seed_of_fork, settle_seed
from vqs_cirq.algorithms.jumps.trajectory import Trajectory, TrajectoryRun
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.time_scale import rate_for_spectra
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.model.dynamics import Lindblad
from vqs_cirq.model.operators.forms import named_operators
from vqs_cirq.model.operators.pauli import mask_of
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.driver import price_task
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.lists import Member, run_members
from vqs_cirq.tasks.task import Task


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Trajectories(Task[Result]):
    """The task of `evolve_trajectories`: a list of `TrajectoryRun`s, each stored once it is done.

    Attributes:
        problem: The start, under the whole Lindbladian.
        asked_growth: How the ansatz may grow, if it may. `resolve` makes `growth` of it.
        wants_residuals: Whether the user has asked for residuals, which growth may need anyway.
        seed: Fixes the jumps. `resolve` draws one if it is None.
        notes: What the user was told before the run.
    """

    problem: Problem
    values: np.ndarray
    options: Options
    count: int
    seed: int | None
    asked_growth: GrowthOptions | None
    wants_residuals: bool
    notes: list[str]
    growth: Growth | None = None

    @functools.cached_property
    def _between_jumps(self) -> Problem:
        assert isinstance(self.problem.dynamics, Lindblad)
        damped = between_jumps(self.problem.dynamics, self.problem.system)
        return Problem(self.problem.ansatz, damped)

    @functools.cached_property
    def _jump_operators(self) -> list[Operator]:
        assert isinstance(self.problem.dynamics, Lindblad)
        return list(self.problem.dynamics.jump_operators)

    @property
    def _growth_settings(self) -> dict[str, Any]:
        return self.growth.settings if self.growth else {}

    def resolve(self, earlier: Checkpoint) -> Trajectories:
        seed = settle_seed(self.seed, earlier)
        growth = None
        if self.asked_growth is not None:
            problem = self._between_jumps
            growth = Growth.of(problem, self.values, self.asked_growth, self.options, earlier)
        return dataclasses.replace(self, seed=seed, growth=growth)

    def identity(self) -> Identity:
        arguments = {
            **self.options.describe(self.values),
            "residuals": self.wants_residuals,
            "growth": self.growth is not None,
            **self._growth_settings,
            "seed": self.seed,
        }
        return Identity(
            verb="evolve_trajectories",
            backend=description_of(self.options.chosen_backend),
            arguments=arguments,
            problem=self.problem,
            observables=self.problem.wired(self.options.observables),
            times=self.options.times,
            duration=float(self.options.duration),
            repeats=self.count,
            choices={"seed": self.seed, **(self.growth.choices if self.growth else {})},
        )

    def cost(self, share: float) -> DryRun:
        first = self._member(0, self._options_of_a_run(), keeps_steps=False)
        cost_of_one = price_task(first.task, share * first.share)
        return DryRun.sum([cost_of_one] * self.count)

    def execute(self, context: Context) -> Result:
        trajectories = gather_in_order(
            self._finish_each(context),
            count=self.count,
            context=context,
            steps_of=lambda trajectory, number: trajectory.steps,
        )
        return self._mean(trajectories)

    def _options_of_a_run(self) -> Options:
        """Return the options that observe the rates of the jumps too, with every curve numbered."""
        rates = [rate_operator(jump, self.problem.system) for jump in self._jump_operators]
        operators = [*named_operators(self.options.observables).values(), *rates]
        numbered = {str(k): operator for k, operator in enumerate(operators)}
        return dataclasses.replace(self.options, observables=numbered, reference=False)

    def _member(self, number: int, options: Options, keeps_steps: bool) -> Member:
        """Return the task of the trajectory of this number."""
        assert self.seed is not None
        problem = self._between_jumps
        wired_jumps = [jump.wired(problem.system) for jump in self._jump_operators]
        evolution = Evolution(
            verb="evolve_adaptive" if self.growth else "evolve",
            start=Start.as_given(problem, self.values),
            options=options,
            growth=self.growth,
            jumps=functools.partial(Jumps, problem, wired_jumps, (self.seed, number)),
            is_quiet=True,
        )
        run = TrajectoryRun(
            evolution=evolution,
            names=tuple(map(str, self.options.observables or {})),
            number=number,
            keeps_steps=keeps_steps,
        )
        return Member(run, folder=f"jobs/{number}", share=1 / self.count)

    def _finish_each(self, context: Context) -> Generator[tuple[int, Trajectory], None, None]:
        """Yield each trajectory, from the checkpoint or else as it is finished and stored."""
        checkpoint = context.checkpoint
        executor = context.take_executor() or self.options.chosen_backend.capabilities.executor
        shared = self._options_of_a_run()
        missing = {}
        for number in range(self.count):
            # Every fork is drawn, so that a resumed run gives each trajectory the same noise.
            options = shared.forked(seed_of_fork(self.seed or 0, number))
            trajectory = Trajectory.load(
                checkpoint, number, self.options, len(self._jump_operators)
            )
            if trajectory is not None:
                yield number, trajectory
            else:
                missing[number] = self._member(number, options, keeps_steps=context.is_watched)
        numbers = list(missing)
        # The members report nothing themselves: a finished one is shown and counted by `_gather`.
        unwatched = Context(checkpoint=checkpoint, share=context.share)
        finished = run_members(list(missing.values()), unwatched, executor, repeats_warnings=False)
        for position, trajectory in finished:
            number = numbers[position]
            path = checkpoint.step(number)
            if path is not None:
                trajectory.save(path, float(self.options.duration))
            yield number, trajectory

    def _mean(self, trajectories: list[Trajectory]) -> Result:
        problem = self.problem
        options = self.options
        observables = problem.wired(options.observables)
        time_scale = options.time_scale(problem)
        metadata = {
            **options.settings(),
            **self._growth_settings,
            "problem": problem.in_words(observables),
            **rate_for_spectra(problem, time_scale),
            "notes": self.notes,
            "backend": dict(options.chosen_backend.describe().settings),
            "residuals": self.wants_residuals,
            "seed": self.seed,
            "trajectories": len(trajectories),
        }
        wired_jumps = [jump.wired(problem.system) for jump in self._jump_operators]
        jump_masks = [mask_of(wires_of(jump)) for jump in wired_jumps]
        result = mean_result(trajectories, options.times, observables, jump_masks, metadata)
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        if options.reference:
            return with_reference(result, problem, observables, time_scale, self.values)
        return result
