"""A run whose circuits are fitted to the true states of a small open system."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.algorithms.evolution.cautions import in_spare_levels
from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.evolution.report import plain_ansatz
from vqs_cirq.algorithms.growth.growth import Growth
from vqs_cirq.algorithms.steady.fit import PurificationFit
from vqs_cirq.algorithms.steady.liouvillian import Liouvillian, trace_distance
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.results.curves import curves_of, values_at
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.exact.dense import expectation
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.stored import write_stored
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity, description_of
from vqs_cirq.tasks.task import Task

# The version of the file in which a checkpoint keeps the fits.
VERSION = 1
# The method that a result and a checkpoint record.
METHOD = "fit"
# The trace distance that the last state's fit aims at. A judgement: a lower one takes more gates.
_TOLERANCE = 2e-4
# The same for the states on the way to it, which need only be good enough to draw.
_TOLERANCE_ON_THE_WAY = 5e-3
# A fit that ends at a larger trace distance warns, as an evolution would. A judgement: twice the
# looser of those aims.
_LIMIT = 0.01


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PurificationFits(Task[Result]):
    """The task of fitting a growing purification to the true state at each output time."""

    problem: Problem
    liouvillian: Liouvillian
    options: Options
    growth: Growth

    @property
    def settings(self) -> dict[str, Any]:
        """What a result records, and a checkpoint must match."""
        settings = {**self.growth.settings, "method": METHOD}
        settings.pop("threshold", None)  # A fit grows to its tolerance instead.
        return settings

    def identity(self) -> Identity:
        return Identity(
            verb="steady_state",
            backend=description_of(self.options.chosen_backend),
            arguments=self.settings,
            problem=self.problem,
            observables=self.problem.wired(self.options.observables),
            times=self.options.times,
            duration=float(self.options.duration),
        )

    def execute(self, context: Context) -> Result:
        return run_to_end(FittedRun(self, context.checkpoint), context)


class FittedRun(Advancing):
    """The fits at work. They go from the last state to the first, so the last is the shortest."""

    outputs: list[np.ndarray]

    def __init__(self, task: PurificationFits, checkpoint: Checkpoint) -> None:
        super().__init__(task.options.times)
        self.options = task.options
        self._checkpoint = checkpoint
        self._problem = task.problem
        self._growth = task.growth
        self._settings = task.settings
        self._observables = task.problem.wired(task.options.observables)
        self._fit = PurificationFit(task.problem, task.growth)
        start = self._fit.state(np.zeros(0))
        self._true_states = task.liouvillian.states(start, self.times)
        self._notes = in_spare_levels(task.problem, np.zeros(0), "The start")
        for note in self._notes:
            warn(note, InputWarning)
        self._rows: list[np.ndarray] = []
        path = checkpoint.step(0)
        if path is not None and path.exists():
            with checkpoint.read(path, "fit", VERSION) as content:
                if content["duration"] == self.options.duration:
                    self._restore(content)

    def _restore(self, content: dict[str, Any]) -> None:
        self._fit.append([self._growth.pool[int(pick)] for pick in content["picks"]])
        self._rows = [np.array(row, float) for row in content["angles"]]
        has_all_times = len(self._rows) == len(self._true_states)
        fits_axes = all(row.ndim == 1 and len(row) <= len(self._fit.axes) for row in self._rows)
        if not (has_all_times and fits_axes):
            raise ValueError("its angles do not fit its times and rotations")
        if not np.isfinite(np.concatenate(self._rows)).all():
            raise ValueError("an angle is not finite")

    def _store(self, path: Path) -> None:
        content = {
            "duration": self.options.duration,
            "picks": list(map(self._growth.pool.index, self._fit.axes)),
            "angles": [row.tolist() for row in self._rows],
        }
        write_stored(path, "fit", VERSION, content)

    def _fit_all_times(self) -> list[np.ndarray]:
        """Return the angles at each output time. The start needs none."""
        rows = []
        tolerance = _TOLERANCE
        with threads.single_blas:
            for target in reversed(self._true_states[1:]):
                self._fit.fit(target, tolerance)
                rows.append(self._fit.angles)
                tolerance = _TOLERANCE_ON_THE_WAY
        return [np.zeros(0), *reversed(rows)]

    def _add_output(self, number: int, time: float) -> None:
        if not self._rows:
            self._rows = self._fit_all_times()
            path = self._checkpoint.step(0)
            if path is not None:
                self._store(path)
        row = self._rows[number]
        self.outputs.append(np.pad(row, (0, len(self._fit.axes) - len(row))))

    def _means(self, state: np.ndarray, time: float) -> np.ndarray:
        observables = self._observables.values()
        return np.array([expectation(observable, time, state) for observable in observables])

    def _curves(self, states: list[np.ndarray], times: np.ndarray) -> dict[str, np.ndarray]:
        return curves_of(self._observables, times, list(map(self._means, states, times)))

    def _step_of(self, output: np.ndarray, time: float) -> Step:
        means = self._means(self._fit.state(output), time)
        expectations = values_at(self._observables, time, means)
        return Step(
            time=time,
            parameters=output.copy(),
            parameter_names=self._fit.problem.ansatz.names,
            expectations=expectations,
            measurement_errors=dict.fromkeys(expectations, 0.0),
            residual=np.nan,
        )

    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warning."""
        times = self.options.times[: self.outputs_done]
        states = list(map(self._fit.state, self.outputs))
        distances = np.array(list(map(trace_distance, states, self._true_states)))
        warnings = []
        if distances.max() > _LIMIT:
            sentence = (
                f"The ansatz cannot reach the true state at t = {times[distances.argmax()]:.3g}: "
                f"an expectation may be off by {2 * distances.max():.2g}. Raise max_parameters, or "
                "leave out the device."
            )
            warnings.append(warn(sentence, AnsatzWarning))
        metadata = {
            **self._settings,
            "problem": self._problem.in_words(self._observables),
            "backend": dict(self.options.chosen_backend.describe().settings),
            "notes": self._notes,
        }
        return Result.of(
            times,
            metadata,
            parameters=np.array(self.outputs),
            parameter_names=self._fit.problem.ansatz.names,
            expectations=self._curves(states, times),
            exact=self._curves(self._true_states, times) if self.options.reference else {},
            error_bounds=distances,
            warnings=tuple(warnings),
            ansatz=plain_ansatz(self._fit.problem),
        )
