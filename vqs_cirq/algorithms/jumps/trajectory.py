"""One quantum trajectory: its task, which any executor can run, and what is kept of it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.integrate

from vqs_cirq.algorithms.evolution.engine import Run
from vqs_cirq.algorithms.evolution.run import Evolution
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.support.kernels import threads
from vqs_cirq.support.stored import decode_array, encode_array, write_stored
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.legacy import VERSION, with_unmitigated
from vqs_cirq.tasks.task import Task

# The fields of a `Trajectory` that are stored as arrays.
_ARRAYS = (
    "expectations",
    "measurement_errors",
    "unmitigated",
    "residuals",
    "distances",
    "expected_jumps",
)


class Trajectory(NamedTuple):
    """A finished trajectory. Its arrays go by time, after an axis of observables where needed.

    Attributes:
        distances: The estimate of the distance from the true trajectory with these jumps.
        jumps: The time and the operator's number of each.
        expected_jumps: ∫⟨L†L⟩ dt, by time and operator.
        parameters: How many its ansatz has in the end.
        steps: For a callback, if there is one. They are not stored.
    """

    expectations: np.ndarray
    measurement_errors: np.ndarray
    unmitigated: np.ndarray
    residuals: np.ndarray
    distances: np.ndarray
    jumps: list[list[float]]
    expected_jumps: np.ndarray
    parameters: int
    shots: dict[str, int]
    warnings: list[str]
    steps: tuple[Step, ...] = ()

    def save(self, path: Path, duration: float) -> None:
        """Write what `load` reads."""
        content = self._asdict()
        del content["steps"]
        for name in _ARRAYS:
            content[name] = encode_array(content[name])
        content["duration"] = duration
        write_stored(path, "trajectory", VERSION, content)

    @classmethod
    def load(
        cls, checkpoint: Checkpoint, number: int, options: Options, operators: int
    ) -> Trajectory | None:
        """Return the stored trajectory of this number, unless it is missing or of a shorter run."""
        path = checkpoint.step(number)
        if path is None or not path.exists():
            return None
        time_count = len(options.times)
        curves_shape = (len(options.observables or {}), time_count)
        with checkpoint.read(path, "trajectory", VERSION) as content:
            if content["duration"] != options.duration:
                return None
            # Where the rates were not kept, no jump is known to be lacking.
            no_jumps = np.zeros((time_count, operators))
            completed = {"expected_jumps": encode_array(no_jumps), **with_unmitigated(content)}
            arrays = {name: decode_array(completed[name]) for name in _ARRAYS}
            return cls(
                expectations=arrays["expectations"].reshape(curves_shape),
                measurement_errors=arrays["measurement_errors"].reshape(curves_shape),
                unmitigated=arrays["unmitigated"].reshape(curves_shape),
                residuals=arrays["residuals"].reshape(time_count),
                distances=arrays["distances"].reshape(time_count),
                jumps=[[float(time), int(operator)] for time, operator in content["jumps"]],
                expected_jumps=arrays["expected_jumps"].reshape(no_jumps.shape),
                parameters=int(content["parameters"]),
                shots={use: int(shots) for use, shots in content["shots"].items()},
                warnings=list(map(str, content["warnings"])),
            )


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
        jumps = run.jumps.state()
        return Trajectory(
            expectations=self._users_rows(result.expectations),
            measurement_errors=self._users_rows(result.measurement_errors),
            unmitigated=self._users_rows(result.unmitigated),
            residuals=result.residuals,
            distances=result.error_estimates,
            jumps=[list(jump) for jump in jumps["made"]],
            expected_jumps=self._by_time(jumps["expected"], result.expectations),
            parameters=len(result.parameter_names),
            shots=dict(result.shots_by_use),
            warnings=list(result.warnings),
            steps=tuple(map(self._with_users_names, steps)) if self.keeps_steps else (),
        )

    def _by_time(self, totals: Sequence[float], curves: Mapping[str, np.ndarray]) -> np.ndarray:
        """Spread each operator's ∫⟨L†L⟩ dt over the output times, as its rates at those suggest."""
        times = self.evolution.options.times
        expected = np.zeros((len(times), len(totals)))
        for operator, total in enumerate(totals):
            rates = np.maximum(curves[str(len(self.names) + operator)].real, 0)
            integral = scipy.integrate.cumulative_trapezoid(rates, times, initial=0)
            shape = integral if integral[-1] > 0 else times
            if total:
                expected[:, operator] = total * shape / shape[-1]
        return expected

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
