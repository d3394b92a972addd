"""Variational time evolution: M θ̇ = V, integrated from one output time to the next.

The equations are those of Yuan, Endo, Zhao, Li and Benjamin, Quantum 3, 191 (arXiv 1812.08767).
`Evolution` is the task. Its data is an `EvolutionSetup`, and a `Run` does its work on a backend.
"""

from __future__ import annotations

import dataclasses
from typing import Any

from vqs_cirq.algorithms.evolution.engine import Run
from vqs_cirq.algorithms.evolution.loop import run_to_end
from vqs_cirq.algorithms.evolution.setup import EvolutionSetup
from vqs_cirq.algorithms.evolution.start import Start
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, at_output_times
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.state import initial_values
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.results.result import Result
from vqs_cirq.symbolic.problem import problem_of
from vqs_cirq.tasks.checkpoint import (
    Checkpoint,
    as_checkpoint_error,
)
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.task import Task

# The notes of a dry run whose cost is no more than a first estimate.
_COST_OF_CHANGING_CIRCUITS = (
    "The circuits change as the ansatz grows or jumps, so the cost is not known beforehand: this "
    "is that of the first circuits throughout. A budget or a time_budget sets a limit."
)
_COST_OF_CHOSEN_STEPS = (
    "The method chooses its own steps, and takes more than these where its error asks for them. A "
    "budget or a time_budget sets a limit."
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Evolution(EvolutionSetup, Task[Result]):
    """The evolution of one ansatz, to which most verbs come down.

    Attributes:
        verb: The function that the user called, to which the checkpoint belongs.
        was_method_open: Whether the user left the method to be chosen.
    """

    verb: str
    was_method_open: bool = False

    @classmethod
    def of_fixed_ansatz(
        cls,
        verb: str,
        ansatz: AnsatzLike | TrialState,
        dynamics: Dynamics,
        initial: Values | None,
        options: Options,
    ) -> Evolution:
        """Check the user's problem, and return the evolution of an ansatz that does not grow."""
        dynamics = at_output_times(dynamics, options.times)
        problem = problem_of(ansatz, dynamics, options.principle, options.metric)
        values = problem.ansatz.values(initial_values(ansatz, initial))
        problem.wired(options.observables)  # It refuses an observable that does not fit.
        return cls(verb=verb, start=Start.as_given(problem, values), options=options)

    def resolve(self, earlier: Checkpoint) -> Evolution:
        options = self.options
        is_method_open = options.method.strip().lower() == "auto"
        if is_method_open and earlier.choice("method"):
            options = dataclasses.replace(options, method=earlier.choice("method"))
        return dataclasses.replace(
            self,
            start=self._choose_start(earlier),
            options=options,
            was_method_open=is_method_open or self.was_method_open,
        )

    def _choose_start(self, earlier: Checkpoint) -> Start:
        """Return the start that the checkpoint's work began from, or else the best one."""
        capabilities = self.options.chosen_backend.capabilities
        if self.growth or self.options.keep_angles or not capabilities.shot_noise:
            return self.start
        if earlier.verb is None or not self.start.stated.has_circuit:
            return self.start.best_for_sampling(may_rest=not capabilities.is_precompiled)
        if not earlier.choice("start"):
            return self.start
        with as_checkpoint_error("It may be from another problem. Use another folder."):
            return self.start.from_state(earlier.choice("start"))

    def identity(self) -> Identity:
        options = self.options
        arguments = options.describe(self.start.stated_values)
        choices: dict[str, Any] = {}
        if self.was_method_open:
            choices["method"] = options.new_control().integrator.name
        if self.growth:
            arguments |= self.growth.settings
            choices |= self.growth.choices
        if self.start.is_changed:
            choices["start"] = self.start.state()
        return Identity(
            verb=self.verb,
            backend=description_of(options.chosen_backend),
            arguments=arguments,
            problem=self.start.stated,
            observables=self.observables,
            times=options.times,
            duration=float(options.duration),
            choices=choices,
        )

    def cost(self, share: float, assumes_noise: bool = False) -> DryRun:
        session = self.options.chosen_backend.session(self.workload._replace(share=share))
        self.check_first_plans(session)
        cost = DryRun(session.budget.forecast(assumes_noise))
        if cost.parts and self.workload.is_changing:
            return cost.with_note(_COST_OF_CHANGING_CIRCUITS)
        if cost.parts and self.options.new_control().is_adaptive:
            return cost.with_note(_COST_OF_CHOSEN_STEPS)
        return cost

    def execute(self, context: Context) -> Result:
        return run_to_end(Run(self, context), context)
