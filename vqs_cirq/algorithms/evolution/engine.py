"""The engine of one evolution, which joins backend, ansatz, stepper and checkpoint."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from vqs_cirq.algorithms.evolution.cautions import (
    caution_of_budget,
    cautions_of_size,
    in_spare_levels,
)
from vqs_cirq.algorithms.evolution.loop import Advancing
from vqs_cirq.algorithms.evolution.reference import with_reference
from vqs_cirq.algorithms.evolution.report import make_result
from vqs_cirq.algorithms.evolution.setup import EvolutionSetup
from vqs_cirq.algorithms.evolution.start import HandOver, Start
from vqs_cirq.algorithms.evolution.step_files import read_steps, write_step
from vqs_cirq.algorithms.growth.exact import ExactGrowth
from vqs_cirq.algorithms.growth.measured import MeasuredGrowth
from vqs_cirq.algorithms.stepping.events import Event, RunAnsatz
from vqs_cirq.algorithms.stepping.output import ErrorBudget, Output
from vqs_cirq.algorithms.stepping.stepper import Stepper
from vqs_cirq.algorithms.stepping.vector_field import PathPoint, RunContext
from vqs_cirq.results.curves import values_at
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import (
    DEVICE_ERRORS,
    as_checkpoint_error,
)
from vqs_cirq.tasks.context import Context


class Run(Advancing):
    """An evolution at work. Making one compiles and reads the checkpoint, and spends no shot."""

    outputs: list[Output]

    def __init__(self, setup: EvolutionSetup, context: Context) -> None:
        super().__init__(setup.options.times)
        self._setup = setup
        self._checkpoint = context.checkpoint
        self._session = context.session(setup.options.chosen_backend, setup.workload)
        self._notes = self._warn_before_start()
        setup.check_first_plans(self._session)

        control = setup.options.new_control()
        self._ansatz = self._new_ansatz(is_adaptive=control.is_adaptive)
        self.jumps = setup.jumps(self._ansatz) if setup.jumps else Event()
        self._stepper = Stepper(self._ansatz, control, outputs=len(self.times), events=[self.jumps])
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
        setup = self._setup
        problem = setup.start.problem
        notes = cautions_of_size(
            problem,
            setup.options,
            setup.time_scale,
            setup.workload,
            self._session.budget,
            has_residuals=setup.has_residuals,
            has_checkpoint=self._checkpoint.folder is not None,
        )
        notes += in_spare_levels(problem, setup.start.values, "The start")
        if not setup.is_quiet:
            for note in notes:
                warn(note, InputWarning)
        return notes

    def _new_ansatz(self, is_adaptive: bool) -> RunAnsatz:
        setup = self._setup
        capabilities = setup.options.chosen_backend.capabilities
        context = RunContext(
            capabilities=capabilities,
            session=self._session,
            time_scale=setup.time_scale,
            solver=setup.options.chosen_solver,
            observables=setup.observables,
            initial=setup.start.values,
            residuals=setup.has_residuals,
            is_adaptive=is_adaptive,
            weak_flips=setup.weak_flips,
        )
        if setup.growth is None:
            return RunAnsatz(setup.start.problem, context)
        growing_ansatz = MeasuredGrowth if capabilities.shot_noise else ExactGrowth
        return growing_ansatz(setup.start.problem, context, setup.growth)

    def _resume(self) -> None:
        self.outputs, state = read_steps(self._checkpoint, self.times)
        if self.outputs:
            with as_checkpoint_error("Delete the file of its last step."):
                for name, part in self._parts.items():
                    part.restore(state.get(name))
        reached = self._time(len(self.outputs) - 1)
        # Until an output has been measured, all is cheap to do again.
        is_handed_over = self._hand_over.time is not None and reached > self._hand_over.time
        if self._setup.options.classical_outputs and not is_handed_over:
            self._follow_classically()
        if self.outputs:
            self._point = PathPoint.of(self.outputs[-1], self._time(len(self.outputs) - 1))

    def _follow_classically(self) -> None:
        """Take the first outputs from the exact backend, as if from a checkpoint."""
        setup = self._setup
        if setup.start.problem.is_damped:
            raise VqsError("A trajectory cannot be handed over. Leave out hand_over.")
        classical_setup = EvolutionSetup(
            start=Start.as_given(setup.start.problem, setup.start.values),
            options=setup.options.before_hand_over(setup.has_residuals or setup.growth is not None),
            growth=setup.growth,
            is_quiet=True,
        )
        classical = Run(classical_setup, Context())
        while classical.outputs_done < setup.options.classical_outputs:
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
        return self._ansatz.field.problem if self._setup.growth else self._setup.start.stated

    def _add_output(self, number: int, time: float) -> None:
        if self._point is None:
            self._point = self._ansatz.start(0.0, self._setup.start.values)
            error_budget = ErrorBudget()
            if not self._setup.is_quiet:
                for note in caution_of_budget(self._ansatz.field, self._point):
                    self._notes.append(warn(note, InputWarning))
        else:
            self._point, error_budget = self._stepper.advance(self._point, time, number)
        self._ansatz.recorded()
        self.outputs.append(self._ansatz.field.output(self._point, error_budget))
        write_step(self._checkpoint, number, time, self.outputs[-1], self._parts)

    def _step_of(self, output: Output, time: float) -> Step:
        values = self._setup.start.with_resting(output.values).copy()
        expectations = values_at(self._setup.observables, time, output.expectations)
        return Step(
            time=time,
            parameters=values,
            parameter_names=tuple(self._reported_problem.ansatz.names[: len(values)]),
            expectations=expectations,
            measurement_errors=dict(zip(expectations, output.errors.tolist(), strict=True)),
            residual=float(np.maximum(output.residual.value, 0)),
        )

    def result(self) -> Result:
        setup = self._setup
        outputs = self.outputs[: self.outputs_done]
        result = make_result(
            self._ansatz,
            setup.options.chosen_backend,
            times=self.times[: len(outputs)],
            outputs=outputs,
            metadata=self._settings(),
        )
        result = setup.start.report(result)
        warnings = [*self._session.warnings(), *result.warnings]
        if setup.is_quiet:
            return dataclasses.replace(result, warnings=tuple(warnings))
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        if DEVICE_ERRORS in self._checkpoint.changes:
            warnings.append(self._checkpoint.changes[DEVICE_ERRORS])
        if setup.options.reference:
            problem = self._reported_problem
            result = with_reference(result, problem, setup.observables, setup.time_scale)
            new_notes = result.metadata["notes"][len(self._notes) :]
            warnings += [warn(note, InputWarning) for note in new_notes]
        return dataclasses.replace(result, warnings=tuple(warnings))

    def _settings(self) -> dict[str, Any]:
        """Return what the result records of how it was made."""
        options = self._setup.options
        growth = self._setup.growth
        settings = {
            **(growth.settings if growth else {}),
            **options.settings(),
            "backend": {**options.chosen_backend.describe().settings, **self._session.provenance()},
            "notes": self._notes,
        }
        if self._hand_over.time is not None:
            settings["hand_over"] = self._hand_over.time
        return settings
