"""Lists of independent tasks, as an ensemble, a correlation and a scan are."""

from __future__ import annotations

import abc
import concurrent.futures
import contextlib
import dataclasses
import functools
import os
import socket
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.executors import as_finished
from vqs_cirq.support.errors import AnsatzWarning, InputWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.context import Context, Controls
from vqs_cirq.tasks.driver import price_task, run_task
from vqs_cirq.tasks.task import Outcome, Task


class Member(NamedTuple):
    """One task of a list.

    Attributes:
        folder: The name of its checkpoint, within that of the list.
        share: Its share of the budgets that the list may spend.
    """

    task: Task[Any]
    folder: str
    share: float


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TaskList(Task[Outcome]):
    """A task that is made of independent ones. Its cost is the sum of theirs."""

    # Whether members get forked backends in turn too, and so the same noise as on an executor.
    always_forks: ClassVar[bool] = True

    @abc.abstractmethod
    def members(self, forks: bool) -> Sequence[Member]:
        """Return the tasks. With `forks`, each is to get a `forked` backend."""

    @abc.abstractmethod
    def combine(self, outcomes: list[Any]) -> Outcome:
        """Return the outcome of the list, from those of its members in their order."""

    def default_executor(self) -> concurrent.futures.Executor | None:
        """Return the executor for the members, if the user gives none."""
        return None

    def cost(self, share: float) -> DryRun:
        members = self.members(forks=False)
        return DryRun.sum(price_task(member.task, share * member.share) for member in members)

    def execute(self, context: Context) -> Outcome:
        executor = choose_executor(context, self.default_executor())
        members = self.members(forks=self.always_forks or executor is not None)
        outcomes = dict(run_members(members, context, executor))
        return self.combine([outcomes[number] for number in range(len(members))])


def choose_executor(
    context: Context, default: concurrent.futures.Executor | None = None
) -> concurrent.futures.Executor | None:
    """Return the executor for a list's members, or None if they are to run in turn."""
    executor = context.take_executor() or default
    if executor is not None and context.is_watched:
        warn(
            "The runs are made in turn, since a callback cannot stop one on an executor. Leave "
            "out the callback to run them at once.",
            InputWarning,
        )
        return None
    return executor


def run_members(
    members: Sequence[Member],
    context: Context,
    executor: concurrent.futures.Executor | None,
    repeats_warnings: bool = True,
) -> Iterator[tuple[int, Any]]:
    """Yield the number and the outcome of each member as it is finished.

    In turn, each member reports its progress. On an executor, the finished members are counted.
    With `repeats_warnings`, the warnings of a member in another process are issued here again.
    """
    calls = {}
    for number, member in enumerate(members):
        controls = Controls(checkpoint=context.subfolder(member.folder))
        if executor is None:
            callback = functools.partial(_show_member, context, number)
            controls = dataclasses.replace(
                controls,
                progress=context.controls.progress,
                callback=callback if context.is_watched else None,
            )
        share = context.share * member.share
        calls[number] = functools.partial(
            _run_member, member.task, controls, share, is_parallel=executor is not None
        )
    for done, (number, (process, outcome)) in enumerate(as_finished(calls, executor), start=1):
        if repeats_warnings and process != _this_process():
            _repeat_warnings(outcome)
        if executor is not None:
            context.report(done, len(members))
        yield number, outcome


def _show_member(context: Context, number: int, step: Step) -> bool:
    return context.show(dataclasses.replace(step, member=number))


def _run_member(
    task: Task[Any], controls: Controls, share: float, is_parallel: bool
) -> tuple[tuple[str, int], Any]:
    # The executor fills the cores already.
    with threads.serial() if is_parallel else contextlib.nullcontext():
        return _this_process(), run_task(task, controls, share)


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _repeat_warnings(outcome: Any) -> None:
    """Issue the warnings that a result keeps, since the user has not seen another process's."""
    for result in outcome if isinstance(outcome, list) else [outcome]:
        for sentence in getattr(result, "warnings", ()):
            warn(sentence, AnsatzWarning)
