"""Going on from a checkpoint: with the same run, or with a longer one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from vqs_cirq.solve.checkpoints.folder import Checkpoint
from vqs_cirq.solve.checkpoints.steps import Resumption, read_step, write_step
from vqs_cirq.solve.stepping.snapshot import Snapshot
from vqs_cirq.support.digests import digest

# A difference in this does not make another run. It earns a warning.
DEVICE_ERRORS = "device errors"
DURATION = "duration"
# Version 1 does not record its duration. This many of the new output times are tried for it.
_MOST_GUESSES = 2_000


def resume(
    checkpoint: Checkpoint, times: np.ndarray, identity: Callable[[np.ndarray], dict[str, Any]]
) -> tuple[list[Snapshot], Resumption | None]:
    """Claim the folder for the run whose `identity` is this function of its output times.

    Returns the snapshots that it holds, and the state after the last.
    """
    old, earlier = checkpoint.identity(), times
    if old is not None:
        earlier = _earlier_times(checkpoint, old, times)
        if old.get("noise") is not None:
            old.setdefault("source", "a simulator")  # In version 1, only a simulator said so.
        checkpoint.check({k: v for k, v in old.items() if k != DEVICE_ERRORS}, identity(earlier))

    snapshots: list[Snapshot] = []
    states: list[Resumption] = []
    while len(snapshots) < len(earlier) and checkpoint.step(len(snapshots)).exists():
        number = len(snapshots)
        length = float(earlier[number] - earlier[max(number - 1, 0)])
        snapshot, state = read_step(
            checkpoint.step(number), snapshots[-1] if number else None, length
        )
        snapshots.append(snapshot)
        states = [*states[-1:], state]

    last = len(snapshots) - 1
    if snapshots and not np.isclose(earlier[last], times[last], rtol=1e-9, atol=0):
        # The shorter run ended between two output times. Its shots stay on the account.
        states = [states[0]._replace(session=states[1].session)]
        write_step(checkpoint.step(last - 1), snapshots[-2], states[0])
        checkpoint.step(last).unlink()
        snapshots.pop()
    if old is None or earlier is not times:
        # A longer run keeps the marks of how it began. Version 1 has no max_step.
        kept = {key: old.get(key) for key in (DEVICE_ERRORS, "max_step")} if old else {}
        checkpoint.describe(identity(times) | {DURATION: float(times[-1])} | kept)
    return snapshots, states[-1] if states else None


def _earlier_times(checkpoint: Checkpoint, old: dict[str, Any], times: np.ndarray) -> np.ndarray:
    """The output times of the stored run if it is a shorter one with this spacing; or `times`."""
    if old.get("times") == digest(times.tolist()):
        return times
    guesses = [old.get(DURATION)]
    if DURATION not in old:
        # Its first step file has the duration too, as the step with which RK45 would have begun.
        first = checkpoint.step(0)
        stated = [read_step(first, None, 0)[1].integrator.get("step")] if first.exists() else []
        guesses = stated or times[:_MOST_GUESSES].round(12).tolist()
    for duration in guesses:
        if isinstance(duration, int | float) and duration < times[-1]:
            earlier = np.append(times[times < duration * (1 - 1e-9)], duration)
            if digest(earlier.tolist()) == old.get("times"):
                return earlier
    return times
