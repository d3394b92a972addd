"""One case of a scan as a task, and the finished result that its checkpoint keeps.

A case's folder is the checkpoint of its verb. Beside that stands result.json, with a digest of each
argument. While those match, the saved result is the answer. Otherwise the verb's checkpoint decides
whether the call goes on from it, as a longer evolution does, or is refused.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.model.ansatz import HasState
from vqs_cirq.results.loading import load_result
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.saving import (
    RESULT_FILE,
    UnstorableError,
    decode_value,
    encode_result,
    open_result_file,
    write_result_file,
)
from vqs_cirq.tasks.checkpoint import Checkpoint, CheckpointError, as_checkpoint_error
from vqs_cirq.tasks.context import Context, ControlKeywords
from vqs_cirq.tasks.fingerprints import fingerprint
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import RoutedTask, Task
from vqs_cirq.tasks.verb import KeywordError, is_verb, task_of

# The key under which a case's result.json has the digests of its arguments.
_ARGUMENTS = "arguments of the case"


class FinishedCase(NamedTuple):
    """The saved outcome of a case, which for a user's function may itself be None."""

    outcome: Any


def name_of(function: Callable[..., Any]) -> str:
    """Return a function's qualified name, without the module, which depends on how it is run."""
    if isinstance(function, functools.partial):
        return name_of(function.func)
    return getattr(function, "__qualname__", type(function).__qualname__)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Case(RoutedTask[Any]):
    """One call of a verb or of a user's function.

    It holds the call, and not the verb's task, since that may hold closures which cannot be sent to
    another process.

    Attributes:
        marks: A digest of each argument, if there is a checkpoint. The result is saved with them.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    marks: Mapping[str, str] | None = None

    def with_marks(self) -> Case:
        """Return the case with the digests of its arguments, as they are now."""
        arguments = dict(self.arguments)
        if isinstance(self.function, functools.partial):
            arguments = {"positional": self.function.args, **self.function.keywords, **arguments}
        identity = Identity.of_arguments(name_of(self.function), arguments)
        marks = dict(identity.arguments)
        if "backend" in arguments and "backend" not in marks:
            backend = identity.backend
            parts = [backend.settings, backend.source, backend.adjustable]
            marks["backend"] = digest(fingerprint(parts))
        return dataclasses.replace(self, marks=marks)

    def check(self) -> None:
        """Refuse arguments that the function would refuse before it does any work."""
        if is_verb(self.function):
            self._task()
        else:
            self._check_signature()

    def route(self, earlier: Checkpoint) -> Task[Any]:
        task = self._task()
        return task if self.marks is None else _ThenSaved(task=task, marks=self.marks)

    def load_finished(self, folder: Path) -> FinishedCase | None:
        """Return the result that the folder holds for these arguments, if it holds one."""
        path = folder / RESULT_FILE
        if not path.exists():
            return None
        with as_checkpoint_error(), open_result_file(path) as content:
            saved_marks = dict(content[_ARGUMENTS])
            if saved_marks == self.marks:
                return FinishedCase(decode_value(content))
        if is_verb(self.function):
            return None
        differing = {name for name, _ in saved_marks.items() ^ (self.marks or {}).items()}
        raise CheckpointError(
            f"The checkpoint {folder} is from another problem: it differs in "
            f"{', '.join(sorted(differing))}. Use another label or folder, or restore those."
        )

    def _task(self) -> Task[Any]:
        if not is_verb(self.function):
            return _Call(function=self.function, arguments=self.arguments)
        for name in self.arguments.keys() & ControlKeywords.__annotations__.keys():
            raise KeywordError(
                f"{name} is for the whole scan, and not for one case. Give it there."
            )
        self._check_positional_names()
        task, _ = task_of(self.function, **self.arguments)
        return task

    def _check_positional_names(self) -> None:
        """Refuse the lack of a positional argument, unless a misspelt keyword may explain it."""
        parameters = inspect.signature(self.function).parameters
        if self.arguments.keys() <= parameters.keys():
            self._check_signature()

    def _check_signature(self) -> None:
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            return  # Some built-in functions do not tell theirs.
        try:
            signature.bind(**self.arguments)
        except TypeError as error:
            raise KeywordError(
                f"{name_of(self.function)} cannot be called: {error}. Give each of its arguments "
                "by name, in the case or for the whole scan."
            ) from error


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _Call(Task[Any]):
    """The call of a user's function, which gets no controls and keeps no work under way."""

    function: Callable[..., Any]
    arguments: Mapping[str, Any]

    def identity(self) -> Identity:
        # Only a finished result is tied to the arguments, so that a failed case can be corrected.
        return Identity(verb=name_of(self.function), backend=Description(), arguments={})

    def cost(self, share: float) -> DryRun:
        raise VqsError(
            f"{name_of(self.function)} is no verb of this package, and cannot tell its cost "
            "without being run. Scan the verb itself, or leave out dry_run."
        )

    def execute(self, context: Context) -> Any:
        return self.function(**self.arguments)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _ThenSaved(Task[Any]):
    """A task whose outcome is saved in its checkpoint, if its work is finished."""

    task: Task[Any]
    marks: Mapping[str, str]

    def resolve(self, earlier: Checkpoint) -> Task[Any]:
        return dataclasses.replace(self, task=self.task.resolve(earlier))

    def identity(self) -> Identity:
        return self.task.identity()

    def execute(self, context: Context) -> Any:
        outcome = self.task.execute(context)
        folder = context.checkpoint.folder
        if folder is None or context.is_cut_short:
            return outcome
        try:
            content = encode_result(outcome)
        except UnstorableError as error:
            warn(f"The checkpoint cannot keep a case's result. {error}", InputWarning)
            return outcome
        write_result_file(folder, {**content, _ARGUMENTS: self.marks})
        # The saved form is returned from the first run on. Its gates are then the same each time,
        # and a later checkpoint that is given its state knows that again.
        loaded = load_result(folder)
        if _has_state(outcome) and not _has_state(loaded):
            # An angle could not be stored. The verb's checkpoint still holds the work.
            (folder / RESULT_FILE).unlink()
            return outcome
        return loaded


def _has_state(outcome: Any) -> bool:
    if not isinstance(outcome, HasState):
        return False
    try:
        outcome.to_state()
    except VqsError:
        return False
    return True
