"""Tasks: the work of a verb as frozen, keyword-only data.

A verb checks its arguments and returns a task. The driver (driver.py) then asks the task, in turn:

    resolve    What does each argument that was left open stand for?
    cost       For a dry run: what would the work cost?
    identity   What tells this work from any other, for the checkpoint?
    execute    Do it.

A new task needs only its fields and `execute`. The model is the `Task` of Stim's sinter.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity

Outcome = TypeVar("Outcome")
Converted = TypeVar("Converted")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Task(abc.ABC, Generic[Outcome]):
    """The work of one call of a verb. The fields of a subclass are all that decides its outcome."""

    def resolve(self, earlier: Checkpoint) -> Task[Outcome]:
        """Return the task with its open arguments settled, as they were for the `earlier` work.

        That may be a task of another class, where a verb has several routes. Nothing is spent.
        """
        return self

    def identity(self) -> Identity:
        """Return what a checkpoint must match: by default, the class's name and every field."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return Identity.of_arguments(type(self).__name__, fields)

    def cost(self, share: float) -> DryRun:
        """Return the jobs, shots and time of the work, with this share of the backend's budgets."""
        fields = (getattr(self, field.name) for field in dataclasses.fields(self))
        if any(isinstance(field, Estimator) and field.capabilities.shot_noise for field in fields):
            raise VqsError(
                f"{type(self).__name__} cannot tell its cost beforehand. Limit it by the backend's "
                "budget or time_budget."
            )
        return DryRun({})

    @abc.abstractmethod
    def execute(self, context: Context) -> Outcome:
        """Do the work."""

    def then(self, convert: Callable[[Outcome], Converted]) -> Task[Converted]:
        """Return the same work, with its outcome passed through a function that spends nothing."""
        return _ConvertedTask(task=self, convert=convert)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class RoutedTask(Task[Outcome]):
    """A task that chooses another to do its work, once it has seen the checkpoint."""

    @abc.abstractmethod
    def route(self, earlier: Checkpoint) -> Task[Outcome]:
        """Return the task that does the work."""

    def resolve(self, earlier: Checkpoint) -> Task[Outcome]:
        return self.route(earlier).resolve(earlier)

    def execute(self, context: Context) -> Outcome:
        return self.resolve(context.checkpoint).execute(context)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _ConvertedTask(Task[Converted]):
    task: Task[Any]
    convert: Callable[[Any], Converted]

    def resolve(self, earlier: Checkpoint) -> Task[Converted]:
        return dataclasses.replace(self, task=self.task.resolve(earlier))

    def identity(self) -> Identity:
        return self.task.identity()

    def cost(self, share: float) -> DryRun:
        return self.task.cost(share)

    def execute(self, context: Context) -> Converted:
        return self.convert(self.task.execute(context))
