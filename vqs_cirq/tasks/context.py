"""What the driver gives a task while it runs, and the keywords by which a user controls that."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

from vqs_cirq.backend.protocol import Estimator, Progress, Session, Workload
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.callback import Callback, Step, stops
from vqs_cirq.tasks.checkpoint import Checkpoint


class ControlKeywords(TypedDict, total=False):
    """The fields of `Controls`, for a type checker."""

    checkpoint: PathLike | None
    progress: Progress | None
    callback: Callback | None
    executor: concurrent.futures.Executor | None
    dry_run: bool


@dataclasses.dataclass(frozen=True, kw_only=True)
class Controls:
    """The keywords that every verb has. They say how a task is run, and not what it computes.

    Keyword Args:
        checkpoint: A folder. The same call with the same folder goes on where it stopped, and pays
            for no job twice. An evolution with a longer duration goes on from where it ended.
        progress: Called with the number of steps that are done, and their total.
        callback: Called with a `Step` at each output time, round or state. It ends the work there
            by returning True.
        executor: Runs independent pieces of the work at once: the runs of a verb that makes
            several, or else a sampler's jobs. It may be Dask's.
        dry_run: Whether to send no job, and to return the cost as a `DryRun` instead.
    """

    checkpoint: PathLike | None = None
    progress: Progress | None = None
    callback: Callback | None = None
    executor: concurrent.futures.Executor | None = None
    dry_run: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise VqsError(f"checkpoint must be the path of a folder; got {self.checkpoint!r:.60}.")
        if self.progress is not None and not callable(self.progress):
            raise VqsError("progress must be a callable (done, total).")
        if self.callback is not None and not callable(self.callback):
            raise VqsError("callback must be a callable that takes one Step.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise VqsError("executor must be a concurrent.futures.Executor, or a Dask client.")
        if hasattr(self.executor, "get_executor"):
            # The futures of a Dask client are not those of the standard library.
            object.__setattr__(self, "executor", self.executor.get_executor())  # type: ignore[union-attr]


def without_controls(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of a call that are not those of `Controls`."""
    controls = ControlKeywords.__annotations__
    return {name: value for name, value in keywords.items() if name not in controls}


@dataclasses.dataclass(kw_only=True)
class Context:
    """The surroundings of a running task. A blank one keeps nothing and tells nobody.

    Attributes:
        checkpoint: The folder, locked and claimed for this task.
        share: The share of the backend's budgets that the task may spend.
        is_cut_short: Whether work is left undone, as after a callback has stopped it. A task may
            set it too. The checkpoint is then not marked as finished.
    """

    checkpoint: Checkpoint = dataclasses.field(default_factory=lambda: Checkpoint(None))
    controls: Controls = Controls()
    share: float = 1.0
    is_cut_short: bool = False
    is_executor_used: bool = False

    def session(self, backend: Estimator, workload: Workload) -> Session:
        """Begin work on the backend, with its jobs kept in the checkpoint."""
        executor = self.take_executor() if backend.capabilities.shot_noise else None
        placed = workload._replace(
            jobs=self.checkpoint.jobs,
            share=self.share,
            executor=executor,
            may_stop_early=self.is_watched,
            twirls_through_echoes=legacy.twirls_through_echoes(self.checkpoint),
        )
        return backend.session(placed)

    def take_executor(self) -> concurrent.futures.Executor | None:
        """Return the user's executor, if there is one, and note that it has been put to use."""
        self.is_executor_used = True
        return self.controls.executor

    def report(self, done: int, total: int) -> None:
        """Tell the user how many steps are done."""
        if self.controls.progress is not None:
            self.controls.progress(done, total)

    @property
    def is_watched(self) -> bool:
        """Whether there is a callback, for a task whose steps take work to put together."""
        return self.controls.callback is not None

    def show(self, step: Step) -> bool:
        """Show a step to the callback, and return whether that asks to stop."""
        callback = self.controls.callback
        must_stop = callback is not None and stops(callback, step)
        self.is_cut_short = self.is_cut_short or must_stop
        return must_stop

    def subfolder(self, name: str) -> Path | None:
        """Return the folder for the checkpoint of a part of the work, if there is a checkpoint."""
        folder = self.checkpoint.folder
        return None if folder is None else folder / name
