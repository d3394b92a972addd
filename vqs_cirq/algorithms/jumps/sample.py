"""What any sample of trajectories needs: its seeds, and the order in which they are gathered."""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

import numpy as np

from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context

_Trajectory = TypeVar("_Trajectory")


def settle_seed(seed: int | None, earlier: Checkpoint) -> int:
    """Return the user's seed, or else the checkpoint's, or else a new one."""
    if seed is None:
        seed = earlier.choice("seed")
    return secrets.randbits(63) if seed is None else seed


def seed_of_fork(seed: int, number: int) -> int:
    """Return the seed of the backend that one trajectory gets."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0])


def gather_in_order(
    finished: Generator[tuple[int, _Trajectory], None, None],
    *,
    count: int,
    context: Context,
    steps_of: Callable[[_Trajectory, int], Iterable[Step]],
) -> list[_Trajectory]:
    """Return all trajectories, or those up to the one at which the callback stops.

    They are shown in their order, since the quickest to finish are those with the fewest jumps.

    Args:
        finished: Yields each trajectory with its number.
        steps_of: What the callback is shown of a trajectory with this number.
    """
    gathered: list[_Trajectory] = []
    waiting = {}
    with contextlib.closing(finished):
        for done, (number, trajectory) in enumerate(finished, start=1):
            waiting[number] = trajectory
            context.report(done, count)
            while (due := len(gathered)) in waiting:
                gathered.append(waiting.pop(due))
                if context.is_watched and any(map(context.show, steps_of(gathered[due], due))):
                    context.is_cut_short = len(gathered) < count
                    return gathered
    return gathered
