"""Every evolution is a `Run`, which goes to its next output time when it is asked to.

The model is the engine of TeNPy's time evolution, which is advanced from outside.
"""

from __future__ import annotations

import abc
import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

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
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, RunContext
from vqs_cirq.backend.protocol import no_progress
from vqs_cirq.results.curves import values_at
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.symbolic.weak_flips import WeakFlips
from vqs_cirq.tasks.callback import Step, stops
from vqs_cirq.tasks.checkpoint import (
    DEVICE_ERRORS,
    Checkpoint,
    as_checkpoint_error,
    open_checkpoint,
)
from vqs_cirq.tasks.identity import Identity, description_of


class Advancing(abc.ABC):
    """This is what all runs share: outputs so far, and a checkpoint that a `with` block holds."""

    options: Options
    outputs_done = 0
    _outputs: list[Any]

    def __enter__(self) -> Self:
        """Claim the checkpoint, and read the outputs that it holds. Nothing is spent."""
        with contextlib.ExitStack() as stack:
            self._checkpoint = stack.enter_context(open_checkpoint(self.options.checkpoint))
            self._resume(self._checkpoint)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    @property
    def is_finished(self) -> bool:
        """This tells whether the last output time has been reached."""
        return self.outputs_done == len(self.options.times)

    @property
    def is_replaying(self) -> bool:
        """This tells whether the next output time comes from the checkpoint."""
        return self.outputs_done < len(self._outputs)

    def advance(self) -> Step:
        """Go to the next output time, and return what is known there."""
        number, time = self.outputs_done, self._time(self.outputs_done)
        if not self.is_replaying:
            self._add_output(number, time)
        self.outputs_done += 1
        if self.is_finished:
            self._checkpoint.finish()
        return self._shown(self._outputs[number], time)

    def _time(self, number: int) -> float:
        return float(self.options.times[number])

    @abc.abstractmethod
    def _resume(self, checkpoint: Checkpoint) -> None: ...

    @abc.abstractmethod
    def _add_output(self, number: int, time: float) -> None: ...

    @abc.abstractmethod
    def _shown(self, output: Any, time: float) -> Step: ...

    @abc.abstractmethod
    def result(self) -> Result:
        """Return the result up to the output time that has been reached."""


class Run(Advancing):
    """A run evolves a problem from `values`. Within a `with` block it can be advanced.

    Args:
        verb: The function that the user called, to which the checkpoint belongs.
        growth: How the ansatz may grow.
        jumps: Makes the event that lets the state jump.
        share: The share of the backend's budget that this run may spend.
        is_quiet: Whether warnings are only kept in the result, for a verb that makes many runs.
    """

    _outputs: list[Output]

    def __init__(
        self,
        verb: str,
        problem: Problem,
        values: np.ndarray,
        options: Options,
        growth: Growth | None = None,
        jumps: Callable[[RunAnsatz], Event] = lambda _: Event(),
        share: float = 1.0,
        is_quiet: bool = False,
    ) -> None:
        self._start, self.options = Start.as_given(problem, values), options
        self._growth, self._jumps, self._share, self._is_quiet = growth, jumps, share, is_quiet
        self._observables = problem.wired(options.observables)
        self._time_scale = options.time_scale(problem)
        self._point: PathPoint | None = None
        self._verb = verb

    def _resume(self, checkpoint: Checkpoint) -> None:
        is_automatic = self.options.method.strip().lower() == "auto"
        if is_automatic and (method := checkpoint.choice("method")):
            self.options = dataclasses.replace(self.options, method=method)
        self._start = self._chosen_start()
        self._prepare(checkpoint)
        checkpoint.claim(self._identity(is_automatic))
        self._outputs, state = stored_outputs(checkpoint, self.options.times)
        if self._outputs:
            with as_checkpoint_error("Delete the file of its last step."):
                for name, part in self._parts.items():
                    part.restore(state.get(name))
        reached = self._time(len(self._outputs) - 1)
        # Until an output has been measured, all is cheap to do again.
        is_handed_over = self._hand_over.time is not None and reached > self._hand_over.time
        if self.options.classical_outputs and not is_handed_over:
            self._follow_classically()
        if self._outputs:
            self._point = PathPoint.of(self._outputs[-1], self._time(len(self._outputs) - 1))

    def _chosen_start(self) -> Start:
        """Return the start that the checkpoint's work began from, or else the best one."""
        start, checkpoint = self._start, self._checkpoint
        capabilities = self.options.chosen_backend.capabilities
        if self._growth or self.options.keep_angles or not capabilities.shot_noise:
            return start
        if checkpoint.verb is None or not start.stated.has_circuit:
            return start.chosen(may_rest=not capabilities.is_precompiled)
        with as_checkpoint_error("It may be from another problem. Use another folder."):
            return start.restored(state) if (state := checkpoint.choice("start")) else start

    def _follow_classically(self) -> None:
        """Take the first outputs from the exact backend, as if from a checkpoint."""
        (problem, values, *_), count = self._start, self.options.classical_outputs
        if problem.is_damped:
            raise VqsError("A trajectory cannot be handed over. Leave out hand_over.")
        residuals = self._ansatz.field.context.residuals or bool(self._growth)
        options = self.options.before_hand_over(residuals)
        with Run(self._verb, problem, values, options, self._growth, is_quiet=True) as exact:
            while exact.outputs_done < count and not (exact._outputs and exact._ansatz.is_slow):
                exact.advance()
        for name in ("ansatz", "error_growth"):
            self._parts[name].restore(exact._parts[name].state())
        self._outputs, self._hand_over.time = exact._outputs, self._time(exact.outputs_done - 1)
        for number, output in enumerate(self._outputs):
            write_step(self._checkpoint, number, self._time(number), output, self._parts)

    def _prepare(self, checkpoint: Checkpoint) -> None:
        problem, options, growth = self._start.problem, self.options, self._growth
        backend, control = options.chosen_backend, options.new_control()
        capabilities, residuals = backend.capabilities, with_residuals(problem, options)
        workload = workload_of(problem, options, self._time_scale, options.classical_outputs)
        workload = workload._replace(jobs=checkpoint.jobs, share=self._share)
        is_changing, around = bool(growth) or problem.is_damped, self._start.around
        session = backend.session(workload._replace(is_changing=is_changing, around=around))
        self._notes = cautions(problem, options, self._time_scale, workload, session.budget)
        self._notes += in_spare_levels(problem, self._start.values, "The start")
        for note in () if self._is_quiet else self._notes:
            warn(note, InputWarning)
        weak_flips = WeakFlips(problem, self._time_scale.duration)
        first = growth.with_pool(problem) if growth and capabilities.shot_noise else problem
        session.check(first, self._observables | weak_flips.observables, residuals)
        context = RunContext(
            capabilities=capabilities,
            session=session,
            time_scale=self._time_scale,
            solver=options.chosen_solver,
            observables=self._observables,
            initial=self._start.values,
            residuals=residuals,
            is_adaptive=control.is_adaptive,
            weak_flips=weak_flips,
        )
        kind = MeasuredGrowth if capabilities.shot_noise else ExactGrowth
        self._ansatz = kind(problem, context, growth) if growth else RunAnsatz(problem, context)
        self.jumps = self._jumps(self._ansatz)
        self._stepper = Stepper(self._ansatz, control, len(options.times), [self.jumps])
        self._hand_over = HandOver()
        self._parts: dict[str, Any] = {"integrator": control, "session": session}
        self._parts |= {"ansatz": self._ansatz, "error_growth": self._stepper.error_growth}
        self._parts |= {"jumps": self.jumps, "hand_over": self._hand_over}

    def _identity(self, is_automatic: bool) -> Identity:
        options, growth, start = self.options, self._growth, self._start
        choices = {"method": options.new_control().integrator.name} if is_automatic else {}
        choices |= growth.choices if growth else {}
        return Identity(
            self._verb,
            description_of(options.chosen_backend),
            options.described(start.given) | (growth.settings if growth else {}),
            start.stated,
            self._observables,
            options.times,
            duration=float(options.duration),
            choices=choices | ({"start": start.state()} if start.is_changed else {}),
        )

    @property
    def _reported(self) -> Problem:
        """This is the problem whose parameters the user sees."""
        return self._ansatz.field.problem if self._growth else self._start.stated

    def _add_output(self, number: int, time: float) -> None:
        if self._point is None:
            self._point, error_budget = self._ansatz.start(0.0, self._start.values), ErrorBudget()
            if not self._is_quiet and (note := starved(self._ansatz.field, self._point)):
                self._notes.append(warn(note, InputWarning))
        else:
            self._point, error_budget = self._stepper.advance(self._point, time, number)
        self._ansatz.recorded()
        self._outputs.append(self._ansatz.field.output(self._point, error_budget))
        write_step(self._checkpoint, number, time, self._outputs[-1], self._parts)

    def _shown(self, output: Output, time: float) -> Step:
        values, names = self._start.whole(output.values).copy(), self._reported.ansatz.names
        seen = values_at(self._observables, time, output.expectations)
        errors = dict(zip(seen, output.errors.tolist(), strict=True))
        residual = float(np.maximum(output.residual.value, 0))
        return Step(time, values, tuple(names[: len(values)]), seen, errors, residual)

    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warnings."""
        options, field, growth = self.options, self._ansatz.field, self._growth
        outputs: Sequence[Output] = self._outputs[: self.outputs_done]
        backend = {**options.chosen_backend.describe().settings, **field.session.provenance()}
        settings = (growth.settings if growth else {}) | options.settings()
        settings |= {"backend": backend, "notes": self._notes}
        if self._hand_over.time is not None:
            settings["hand_over"] = self._hand_over.time
        times = options.times[: len(outputs)]
        result = make_result(self._ansatz, options.chosen_backend, times, outputs, settings)
        result, kept = self._start.reported(result), field.session.warnings()
        if self._is_quiet:
            return dataclasses.replace(result, warnings=(*kept, *result.warnings))
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        changes = [own for key, own in self._checkpoint.changes.items() if key == DEVICE_ERRORS]
        if options.reference:
            result = with_reference(result, self._reported, self._observables, self._time_scale)
            notes = result.metadata["notes"][len(self._notes) :]
            changes += [warn(note, InputWarning) for note in notes]
        return dataclasses.replace(result, warnings=(*kept, *result.warnings, *changes))


def completed(run: Advancing) -> Result:
    """Advance the run to its end, or until its callback stops it, and return its result."""
    callback, total = run.options.callback, len(run.options.times)
    progress = run.options.progress or no_progress
    with run:
        while not run.is_finished:
            if not run.is_replaying:
                progress(run.outputs_done, total)
            step = run.advance()
            if callback and stops(callback, step):
                break
        progress(run.outputs_done, run.outputs_done)
    return run.result()
