"""A run whose circuits are fitted to the true states of a small open system."""

from __future__ import annotations

import dataclasses
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.evolution.size import in_spare_levels
from vqs_cirq.algorithms.growth.growth import Growth
from vqs_cirq.algorithms.steady.fit import PurificationFit
from vqs_cirq.algorithms.steady.liouvillian import Liouvillian, trace_distance
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.model.extended import ExtendedAnsatz
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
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

VERSION = 1
METHOD = "fit"
# The trace distances that are aimed at: for the last state, and for those on the way to it.
_TOLERANCE = 2e-4
_TOLERANCE_ON_THE_WAY = 5e-3
# A fit that ends further off than this warns, as an evolution would.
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
        settings = {key: value for key, value in self.growth.settings.items() if key != "threshold"}
        return settings | {"method": METHOD}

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
        self._true = task.liouvillian.states(self._fit.state(np.zeros(0)), self.times)
        self._notes = in_spare_levels(task.problem, np.zeros(0), "The start")
        for note in self._notes:
            warn(note, InputWarning)
        self._rows: list[np.ndarray] = []
        if (path := checkpoint.step(0)) and path.exists():
            with checkpoint.read(path, "fit", VERSION) as content:
                if content["duration"] == self.options.duration:
                    self._restore(content)

    def _restore(self, content: dict[str, Any]) -> None:
        self._fit.append([self._growth.pool[int(pick)] for pick in content["picks"]])
        self._rows = [np.array(row, float) for row in content["angles"]]
        is_whole = len(self._rows) == len(self._true)
        if not is_whole or any(
            row.ndim != 1 or len(row) > len(self._fit.axes) for row in self._rows
        ):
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

    def _fitted_rows(self) -> list[np.ndarray]:
        rows = []
        tolerances = itertools.chain([_TOLERANCE], itertools.repeat(_TOLERANCE_ON_THE_WAY))
        with threads.single_blas:
            for target, tolerance in zip(self._true[:0:-1], tolerances, strict=False):
                self._fit.fit(target, tolerance)
                rows.append(self._fit.angles)
        return [np.zeros(0), *reversed(rows)]

    def _add_output(self, number: int, time: float) -> None:
        if not self._rows:
            self._rows = self._fitted_rows()
            if path := self._checkpoint.step(0):
                self._store(path)
        if not self._fit.axes:  # A backend needs one parameter at least.
            self._fit.append([Axis.of(Pauli(0, 1))])
        row = self._rows[number]
        self.outputs.append(np.pad(row, (0, len(self._fit.axes) - len(row))))

    def _means(self, state: np.ndarray, time: float) -> np.ndarray:
        return np.array([expectation(o, time, state) for o in self._observables.values()])

    def _step_of(self, output: np.ndarray, time: float) -> Step:
        seen = values_at(self._observables, time, self._means(self._fit.state(output), time))
        return Step(
            time=time,
            parameters=output.copy(),
            parameter_names=self._fit.problem.ansatz.names,
            expectations=seen,
            measurement_errors=dict.fromkeys(seen, 0.0),
            residual=np.nan,
        )

    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warning."""
        times = self.options.times[: self.outputs_done]
        states = list(map(self._fit.state, self.outputs))
        distances = np.array(list(map(trace_distance, states, self._true)))

        def curves(rows: list[np.ndarray]) -> dict[str, np.ndarray]:
            return curves_of(self._observables, times, list(map(self._means, rows, times)))

        warnings = []
        if distances.max() > _LIMIT:
            sentence = (
                f"The ansatz cannot reach the true state at t = {times[distances.argmax()]:.3g}: "
                f"an expectation may be off by {2 * distances.max():.2g}. Raise max_parameters, or "
                "leave out the device."
            )
            warnings.append(warn(sentence, AnsatzWarning))
        ansatz = self._fit.problem.ansatz
        assert isinstance(ansatz, ExtendedAnsatz)
        metadata = self._settings | {
            "problem": self._problem.in_words(self._observables),
            "backend": dict(self.options.chosen_backend.describe().settings),
            "notes": self._notes,
        }
        return Result.of(
            times,
            metadata,
            parameters=np.array(self.outputs),
            parameter_names=ansatz.names,
            expectations=curves(states),
            exact=curves(self._true) if self.options.reference else {},
            error_bounds=distances,
            warnings=tuple(warnings),
            ansatz=ansatz.plain(),
        )
