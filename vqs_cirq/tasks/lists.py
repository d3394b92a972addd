"""Lists of independent tasks, as an ensemble, a correlation and a scan are."""

from __future__ import annotations

import abc
import concurrent.futures
import copyreg
import dataclasses
import functools
import os
import socket
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import cirq

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.executors import Failure, as_finished, as_finished_or_failed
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
        number: What a callback is shown as `Step.member`; by default its place in the list.
    """

    task: Task[Any]
    folder: str
    share: float
    number: int | None = None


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


class _Finished(NamedTuple):
    """A member's outcome, and the warnings that another process has held back for the user."""

    outcome: Any
    warnings: Sequence[tuple[str, type[Warning]]] = ()


def run_members(
    members: Sequence[Member],
    context: Context,
    executor: concurrent.futures.Executor | None,
    repeats_warnings: bool = True,
) -> Generator[tuple[int, Any], None, None]:
    """Yield the place and the outcome of each member as it is finished.

    In turn, each member reports its progress. On an executor, the finished members are counted.
    With `repeats_warnings`, the warnings of a member in another process are issued again.
    """
    calls = _calls_of(members, context, is_parallel=executor is not None)
    for done, (place, finished) in enumerate(as_finished(calls, executor), start=1):
        if repeats_warnings:
            _issue_warnings(finished)
        if executor is not None:
            context.report(done, len(members))
        yield place, finished.outcome


def try_members(
    members: Sequence[Member], context: Context, executor: concurrent.futures.Executor | None
) -> Iterator[tuple[int, Any]]:
    """Yield the place of each member, and its outcome or its `Failure`. Every member is run."""
    calls = _calls_of(members, context, is_parallel=executor is not None)
    for place, finished in as_finished_or_failed(calls, executor):
        if isinstance(finished, Failure):
            yield place, finished
        else:
            _issue_warnings(finished)
            yield place, finished.outcome


def repeat_warnings(outcome: Any) -> None:
    """Issue the warnings that a result keeps, for a user who has not seen it being made."""
    for sentence in _warnings_in(outcome):
        warn(sentence, AnsatzWarning)


def _calls_of(
    members: Sequence[Member], context: Context, is_parallel: bool
) -> dict[int, Callable[[], _Finished]]:
    calls: dict[int, Callable[[], _Finished]] = {}
    for place, member in enumerate(members):
        controls = Controls(checkpoint=context.subfolder(member.folder))
        share = context.share * member.share
        if is_parallel:
            calls[place] = functools.partial(
                _run_on_executor, member.task, controls, share, sender=_this_process()
            )
            continue
        number = place if member.number is None else member.number
        callback = functools.partial(_show_member, context, number)
        controls = dataclasses.replace(
            controls,
            progress=context.controls.progress,
            callback=callback if context.is_watched else None,
        )
        calls[place] = functools.partial(_run_in_turn, member.task, controls, share)
    return calls


def _show_member(context: Context, number: int, step: Step) -> bool:
    return context.show(dataclasses.replace(step, member=number))


def _run_in_turn(task: Task[Any], controls: Controls, share: float) -> _Finished:
    return _Finished(run_task(task, controls, share))


def _run_on_executor(
    task: Task[Any], controls: Controls, share: float, sender: tuple[str, int]
) -> _Finished:
    # The executor fills the cores already.
    with threads.serial():
        if sender == _this_process():
            return _Finished(run_task(task, controls, share))
        with warnings.catch_warnings(record=True, action="default") as caught:
            outcome = run_task(task, controls, share)
    categories = {str(entry.message): _portable(entry.category) for entry in caught}
    # The threads of one worker share its record of warnings, and may take each other's.
    for sentence in _warnings_in(outcome):
        categories.setdefault(sentence, AnsatzWarning)
    return _Finished(outcome, list(categories.items()))


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _portable(category: type[Warning]) -> type[Warning]:
    """Return the nearest class of a warning that every process can import."""
    modules = ("builtins", AnsatzWarning.__module__)
    return next(base for base in category.__mro__ if base.__module__ in modules)


def _warnings_in(outcome: Any) -> list[str]:
    results = outcome if isinstance(outcome, list) else [outcome]
    return [sentence for result in results for sentence in getattr(result, "warnings", ())]


def _issue_warnings(finished: _Finished) -> None:
    for sentence, category in finished.warnings:
        warn(sentence, category)


def _reduce_pauli_sum(pauli_sum: cirq.PauliSum) -> tuple[Any, ...]:
    return cirq.PauliSum.from_pauli_strings, (list(pauli_sum),)


# Cirq's PauliSum holds a lambda, which pickle refuses, so it goes to other processes as its terms.
copyreg.pickle(cirq.PauliSum, _reduce_pauli_sum)
