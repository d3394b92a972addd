"""One trajectory is a task for any executor, and this module says what is kept of it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.evolution.run import Evolution, Run
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.stored import decode_array, encode_array, write_stored
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.legacy import VERSION
from vqs_cirq.tasks.task import Task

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


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TrajectoryRun(Task[Trajectory]):
    """The task of one trajectory.

    Attributes:
        evolution: It observes the user's observables, and then the rate of each jump.
        names: Those of the user's observables.
        keeps_steps: Whether a callback is to be shown the steps, once the trajectory is done.
    """

    evolution: Evolution
    names: tuple[str, ...]
    number: int
    keeps_steps: bool

    def resolve(self, earlier: Checkpoint) -> TrajectoryRun:
        return dataclasses.replace(self, evolution=self.evolution.resolve(earlier))

    def identity(self) -> Identity:
        return self.evolution.identity()

    def cost(self, share: float) -> DryRun:
        return self.evolution.cost(share)

    def execute(self, context: Context) -> Trajectory:
        with threads.serial():
            run = Run(self.evolution, context)
            steps = [run.advance() for _ in run.times]
            result = run.result()
        return Trajectory(
            expectations=self._users_rows(result.expectations),
            measurement_errors=self._users_rows(result.measurement_errors),
            residuals=result.residuals,
            distances=result.error_estimates,
            jumps=[list(jump) for jump in run.jumps.state()["made"]],
            parameters=len(result.parameter_names),
            shots=dict(result.shots_by_use),
            warnings=list(result.warnings),
            steps=tuple(map(self._with_users_names, steps)) if self.keeps_steps else (),
        )

    def _users_rows(self, curves: Mapping[str, np.ndarray]) -> np.ndarray:
        rows = [curves[str(k)] for k in range(len(self.names))]
        return np.reshape(rows, (-1, len(self.evolution.options.times)))

    def _with_users_names(self, step: Step) -> Step:
        """Name the user's observables, which come first, and leave out the rates after them."""
        errors = step.measurement_errors.values()
        return dataclasses.replace(
            step,
            expectations=dict(zip(self.names, step.expectations.values(), strict=False)),
            measurement_errors=dict(zip(self.names, errors, strict=False)),
            member=self.number,
        )
