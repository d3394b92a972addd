"""One trajectory is a task for any executor, and this module says what is kept of it."""

from __future__ import annotations

import dataclasses
import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.evolution.run import Run, completed
from vqs_cirq.algorithms.growth.growth import Growth
from vqs_cirq.algorithms.jumps.events import Jumps
from vqs_cirq.algorithms.jumps.operators import between_jumps, rate_operator
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Lindblad
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.stored import decode_array, encode_array, write_stored
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.legacy import VERSION

_ARRAYS = ("expectations", "measurement_errors", "residuals", "distances")


class Trajectory(NamedTuple):
    """A trajectory has arrays by time, after an axis of observables where there is one.

    Attributes:
        distances: The estimate of the distance from the true trajectory with these jumps.
        jumps: The time and the operator's number of each.
        steps: For a callback, if there is one. They are not stored.
    """

    expectations: np.ndarray
    measurement_errors: np.ndarray
    residuals: np.ndarray
    distances: np.ndarray
    jumps: list[list[float]]
    parameters: int
    shots: dict[str, int]
    warnings: list[str]
    steps: tuple[Step, ...] = ()

    def save(self, path: Path, duration: float) -> None:
        """Write what `load` reads."""
        arrays = {name: encode_array(getattr(self, name)) for name in _ARRAYS}
        fields = {name: value for name, value in self._asdict().items() if name != "steps"}
        write_stored(path, "trajectory", VERSION, fields | arrays | {"duration": duration})

    @classmethod
    def load(cls, checkpoint: Checkpoint, number: int, options: Options) -> Trajectory | None:
        """Return the stored trajectory of this number, unless it is missing or of a shorter run."""
        if (path := checkpoint.step(number)) is None or not path.exists():
            return None
        with checkpoint.read(path, "trajectory", VERSION) as content:
            times, observables = len(options.times), len(options.observables or {})
            if content["duration"] != options.duration:
                return None
            shapes = [(observables, times)] * 2 + [(times,)] * 2
            arrays = [
                decode_array(content[n]).reshape(s) for n, s in zip(_ARRAYS, shapes, strict=True)
            ]
            rest: list[Any] = [
                [[float(time), int(number)] for time, number in content["jumps"]],
                int(content["parameters"]),
                {use: int(shots) for use, shots in content["shots"].items()},
                list(map(str, content["warnings"])),
            ]
            return cls._make([*arrays, *rest, ()])


@dataclasses.dataclass(frozen=True)
class Task:
    """A task has all that a trajectory depends on. It can be pickled.

    Attributes:
        share: Of the backend's budgets.
    """

    ansatz: Ansatz
    dynamics: Lindblad
    values: np.ndarray
    options: Options
    growth: Growth | None
    seed: tuple[int, ...]
    share: float
    keeps_steps: bool

    def __call__(self) -> Trajectory:
        system, operators = self.ansatz.system, self.dynamics.jump_operators
        problem = Problem(self.ansatz, between_jumps(self.dynamics, system))
        own = list((self.options.observables or {}).values())
        observed = [*own, *(rate_operator(jump, system) for jump in operators)]
        named = {str(k): operator for k, operator in enumerate(observed)}
        steps: list[Step] = []
        keep = steps.append if self.keeps_steps else None
        options = dataclasses.replace(self.options, observables=named, callback=keep)
        wired = [jump.wired(system) for jump in operators]
        jumps = functools.partial(Jumps, problem, wired, self.seed)
        verb = "evolve_adaptive" if self.growth else "evolve"
        run = Run(verb, problem, self.values, options, self.growth, jumps, self.share, True)
        with threads.serial():
            result = completed(run)
        curves, errors = (
            np.reshape([table[str(k)] for k in range(len(own))], (-1, len(result.times)))
            for table in (result.expectations, result.measurement_errors)
        )
        return Trajectory(
            curves,
            errors,
            result.residuals,
            result.error_estimates,
            list(map(list, run.jumps.state()["made"])),
            len(result.parameter_names),
            dict(result.shots_by_use),
            list(result.warnings),
            tuple(map(self._with_own_names, steps)),
        )

    def _with_own_names(self, step: Step) -> Step:
        """Name the user's observables, which come first, and the rates of the jumps after them."""
        names = list(self.options.observables or {})
        return dataclasses.replace(
            step,
            expectations=dict(zip(names, step.expectations.values(), strict=False)),
            measurement_errors=dict(zip(names, step.measurement_errors.values(), strict=False)),
            member=self.seed[-1],
        )
