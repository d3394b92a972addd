"""Variational time evolution: M θ̇ = V, integrated from one output time to the next.

The equations are those of Yuan, Endo, Zhao, Li and Benjamin, Quantum 3, 191 (arXiv 1812.08767).
`Evolution` is the task, and `Run` is that task at work on a backend.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.evolution.reference import with_reference
from vqs_cirq.algorithms.evolution.report import make_result
from vqs_cirq.algorithms.evolution.size import (
    cautions,
    in_spare_levels,
    starved,
    with_residuals,
    workload_of,
)
from vqs_cirq.algorithms.evolution.start import HandOver, Start
from vqs_cirq.algorithms.evolution.step_files import stored_outputs, write_step
from vqs_cirq.algorithms.growth.exact import ExactGrowth
from vqs_cirq.algorithms.growth.growth import Growth
from vqs_cirq.algorithms.growth.measured import MeasuredGrowth
from vqs_cirq.algorithms.stepping.events import Event, RunAnsatz
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.algorithms.stepping.output import ErrorBudget, Output
from vqs_cirq.algorithms.stepping.stepper import Stepper
from vqs_cirq.algorithms.stepping.time_scale import TimeScale
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, RunContext
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Session, Workload
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Dynamics, at_output_times
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.state import initial_values
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.results.curves import values_at
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem, problem_of
from vqs_cirq.symbolic.weak_flips import WeakFlips
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import (
    DEVICE_ERRORS,
    Checkpoint,
    as_checkpoint_error,
)
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.task import Task

_COST_OF_CHANGING_CIRCUITS = (
    "The circuits change as the ansatz grows or jumps, so the cost is not known beforehand: this "
    "is that of the first circuits throughout. A budget or a time_budget sets a limit."
)
_COST_OF_CHOSEN_STEPS = (
    "The method chooses its own steps, and takes more than these where its error asks for them. A "
    "budget or a time_budget sets a limit."
)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Evolution(Task[Result]):
    """The evolution of one ansatz, to which most verbs come down.

    Attributes:
        verb: The function that the user called, to which the checkpoint belongs.
        start: The problem, and the parameter values at time 0.
        growth: How the ansatz may grow, if it may.
        jumps: Makes the event that lets the state jump, for a trajectory.
        is_quiet: Whether warnings are only kept in the result, for a verb that makes many runs.
        was_method_open: Whether the user left the method to be chosen.
    """

    verb: str
    start: Start
    options: Options
    growth: Growth | None = None
    jumps: Callable[[RunAnsatz], Event] | None = None
    is_quiet: bool = False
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

    @functools.cached_property
    def observables(self) -> dict[str, WiredOperator]:
        """The user's observables, on the problem's wires."""
        return self.start.stated.wired(self.options.observables)

    @functools.cached_property
    def time_scale(self) -> TimeScale:
        """How fast the problem moves."""
        return self.options.time_scale(self.start.stated)

    @functools.cached_property
    def has_residuals(self) -> bool:
        """Whether the run measures McLachlan's distance."""
        return with_residuals(self.start.problem, self.options)

    @functools.cached_property
    def weak_flips(self) -> WeakFlips:
        """The bit flips that imaginary time could amplify, which the run watches."""
        return WeakFlips(self.start.problem, self.time_scale.duration)

    @functools.cached_property
    def workload(self) -> Workload:
        """What the run expects to ask of its backend."""
        problem = self.start.problem
        done = self.options.classical_outputs
        return workload_of(problem, self.options, self.time_scale, done)._replace(
            is_changing=self.growth is not None or problem.is_damped,
            around=self.start.around,
        )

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
            return self.start.chosen(may_rest=not capabilities.is_precompiled)
        if not earlier.choice("start"):
            return self.start
        with as_checkpoint_error("It may be from another problem. Use another folder."):
            return self.start.restored(earlier.choice("start"))

    def identity(self) -> Identity:
        options = self.options
        arguments = options.described(self.start.given)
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

    def check_first_plans(self, session: Session) -> None:
        """Compile what the run begins by measuring, and refuse what the budget cannot pay for."""
        problem = self.start.problem
        if self.growth and self.options.chosen_backend.capabilities.shot_noise:
            problem = self.growth.with_pool(problem)
        session.check(problem, self.observables | self.weak_flips.observables, self.has_residuals)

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


class Run(Advancing):
    """An `Evolution` at work. Making one compiles and reads the checkpoint, and spends no shot."""

    outputs: list[Output]

    def __init__(self, task: Evolution, context: Context) -> None:
        super().__init__(task.options.times)
        self._task = task
        self._checkpoint = context.checkpoint
        self._session = context.session(task.options.chosen_backend, task.workload)
        self._notes = self._warn_before_start()
        task.check_first_plans(self._session)

        control = task.options.new_control()
        self._ansatz = self._new_ansatz(is_adaptive=control.is_adaptive)
        self.jumps = task.jumps(self._ansatz) if task.jumps else Event()
        self._stepper = Stepper(self._ansatz, control, len(self.times), [self.jumps])
        self._hand_over = HandOver()
        # A step's file keeps the state of each of these, under its name.
        self._parts: dict[str, Any] = {
            "integrator": control,
            "session": self._session,
            "ansatz": self._ansatz,
            "error_growth": self._stepper.error_growth,
            "jumps": self.jumps,
            "hand_over": self._hand_over,
        }
        self._point: PathPoint | None = None
        self._resume()

    def _warn_before_start(self) -> list[str]:
        task = self._task
        problem = task.start.problem
        notes = cautions(
            problem,
            task.options,
            task.time_scale,
            task.workload,
            self._session.budget,
            has_checkpoint=self._checkpoint.folder is not None,
        )
        notes += in_spare_levels(problem, task.start.values, "The start")
        if not task.is_quiet:
            for note in notes:
                warn(note, InputWarning)
        return notes

    def _new_ansatz(self, is_adaptive: bool) -> RunAnsatz:
        task = self._task
        capabilities = task.options.chosen_backend.capabilities
        context = RunContext(
            capabilities=capabilities,
            session=self._session,
            time_scale=task.time_scale,
            solver=task.options.chosen_solver,
            observables=task.observables,
            initial=task.start.values,
            residuals=task.has_residuals,
            is_adaptive=is_adaptive,
            weak_flips=task.weak_flips,
        )
        if task.growth is None:
            return RunAnsatz(task.start.problem, context)
        growing = MeasuredGrowth if capabilities.shot_noise else ExactGrowth
        return growing(task.start.problem, context, task.growth)

    def _resume(self) -> None:
        self.outputs, state = stored_outputs(self._checkpoint, self.times)
        if self.outputs:
            with as_checkpoint_error("Delete the file of its last step."):
                for name, part in self._parts.items():
                    part.restore(state.get(name))
        reached = self._time(len(self.outputs) - 1)
        # Until an output has been measured, all is cheap to do again.
        is_handed_over = self._hand_over.time is not None and reached > self._hand_over.time
        if self._task.options.classical_outputs and not is_handed_over:
            self._follow_classically()
        if self.outputs:
            self._point = PathPoint.of(self.outputs[-1], self._time(len(self.outputs) - 1))

    def _follow_classically(self) -> None:
        """Take the first outputs from the exact backend, as if from a checkpoint."""
        task = self._task
        if task.start.problem.is_damped:
            raise VqsError("A trajectory cannot be handed over. Leave out hand_over.")
        classical_task = Evolution(
            verb=task.verb,
            start=Start.as_given(task.start.problem, task.start.values),
            options=task.options.before_hand_over(task.has_residuals or task.growth is not None),
            growth=task.growth,
            is_quiet=True,
        )
        classical = Run(classical_task, Context())
        while classical.outputs_done < task.options.classical_outputs:
            classical.advance()
            if classical._ansatz.is_slow:
                break
        for name in ("ansatz", "error_growth"):
            self._parts[name].restore(classical._parts[name].state())
        self.outputs = classical.outputs
        self._hand_over.time = self._time(classical.outputs_done - 1)
        for number, output in enumerate(self.outputs):
            write_step(self._checkpoint, number, self._time(number), output, self._parts)

    @property
    def _reported_problem(self) -> Problem:
        """The problem whose parameters the user sees."""
        return self._ansatz.field.problem if self._task.growth else self._task.start.stated

    def _add_output(self, number: int, time: float) -> None:
        if self._point is None:
            self._point = self._ansatz.start(0.0, self._task.start.values)
            error_budget = ErrorBudget()
            note = "" if self._task.is_quiet else starved(self._ansatz.field, self._point)
            if note:
                self._notes.append(warn(note, InputWarning))
        else:
            self._point, error_budget = self._stepper.advance(self._point, time, number)
        self._ansatz.recorded()
        self.outputs.append(self._ansatz.field.output(self._point, error_budget))
        write_step(self._checkpoint, number, time, self.outputs[-1], self._parts)

    def _step_of(self, output: Output, time: float) -> Step:
        values = self._task.start.whole(output.values).copy()
        expectations = values_at(self._task.observables, time, output.expectations)
        return Step(
            time=time,
            parameters=values,
            parameter_names=tuple(self._reported_problem.ansatz.names[: len(values)]),
            expectations=expectations,
            measurement_errors=dict(zip(expectations, output.errors.tolist(), strict=True)),
            residual=float(np.maximum(output.residual.value, 0)),
        )

    def result(self) -> Result:
        task = self._task
        outputs = self.outputs[: self.outputs_done]
        result = make_result(
            self._ansatz,
            task.options.chosen_backend,
            times=self.times[: len(outputs)],
            outputs=outputs,
            metadata=self._settings(),
        )
        result = task.start.reported(result)
        doubts = [*self._session.warnings(), *result.warnings]
        if task.is_quiet:
            return dataclasses.replace(result, warnings=tuple(doubts))
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        if DEVICE_ERRORS in self._checkpoint.changes:
            doubts.append(self._checkpoint.changes[DEVICE_ERRORS])
        if task.options.reference:
            problem = self._reported_problem
            result = with_reference(result, problem, task.observables, task.time_scale)
            new_notes = result.metadata["notes"][len(self._notes) :]
            doubts += [warn(note, InputWarning) for note in new_notes]
        return dataclasses.replace(result, warnings=tuple(doubts))

    def _settings(self) -> dict[str, Any]:
        """Return what the result records of how it was made."""
        options = self._task.options
        growth = self._task.growth
        settings = {
            **(growth.settings if growth else {}),
            **options.settings(),
            "backend": {**options.chosen_backend.describe().settings, **self._session.provenance()},
            "notes": self._notes,
        }
        if self._hand_over.time is not None:
            settings["hand_over"] = self._hand_over.time
        return settings
