"""The loop over output times."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from vqs_cirq.solve.stepping.checkpoint import Checkpoint
from vqs_cirq.solve.stepping.integrators import adaptive_steps, fixed_step
from vqs_cirq.solve.stepping.motion import Snapshot
from vqs_cirq.support.errors import VqsError

# Called with the number of output times done, and their total.
Progress = Callable[[int, int], None]


class Mover(Protocol):
    """A velocity field that can also take snapshots, and be saved between them."""

    def __call__(self, time: float, values: np.ndarray) -> np.ndarray: ...

    def snapshot(self, time: float, values: np.ndarray) -> Snapshot:
        """What is recorded at an output time. Its values are the ones to go on from."""
        ...

    def state(self) -> Any:
        """Plain data for a checkpoint."""
        ...

    def restore(self, state: Any, time: float, snapshot: Snapshot) -> None:
        """Go on from `state`, which was saved with this snapshot."""
        ...


def follow(
    mover: Mover,
    values: np.ndarray,
    times: np.ndarray,
    method: tuple[str, float],
    checkpoint: Checkpoint | None,
    progress: Progress | None,
) -> list[Snapshot]:
    """A snapshot at each time. `method` is the integrator's name and RK45's tolerance."""
    snapshots, state = checkpoint.read() if checkpoint else ([], None)
    step = float(times[-1])
    if state is not None:
        try:
            step = float(state["step"])
            mover.restore(state["mover"], float(times[len(snapshots) - 1]), snapshots[-1])
        except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
            raise VqsError("The checkpoint's last step is damaged. Delete that file.") from error
    for number in range(len(snapshots), len(times)):
        if progress:
            progress(number, len(times))
        end = float(times[number])
        if number:
            start, values = float(times[number - 1]), snapshots[-1].values
            if method[0] == "rk45":
                values, step = adaptive_steps(mover, start, end, values, method[1], step)
            else:
                values = fixed_step(method[0], mover, start, end, values)
        snapshots.append(mover.snapshot(end, values))
        if checkpoint:
            checkpoint.write(number, snapshots[-1], {"step": step, "mover": mover.state()})
    if progress:
        progress(len(times), len(times))
    return snapshots
