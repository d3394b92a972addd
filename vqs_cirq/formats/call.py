"""The value that a problem file is read into: a verb, with its keyword arguments."""

from __future__ import annotations

import abc
import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.tasks.driver import price_task
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import is_verb, task_of


class Unopened(abc.ABC):
    """An argument that needs a connection, such as a backend. Reading a file contacts nothing."""

    @abc.abstractmethod
    def open(self, connections: Connections) -> Any:
        """Return the argument itself."""


@dataclasses.dataclass
class Connections:
    """The open arguments of one call. They are closed with the `stack`."""

    stack: contextlib.ExitStack
    _by_identity: dict[int, Any] = dataclasses.field(default_factory=dict)

    def open(self, argument: Any) -> Any:
        """Return the argument with all that is unopened in it open, each of those once."""
        if type(argument) is dict:
            return {key: self.open(entry) for key, entry in argument.items()}
        if not isinstance(argument, Unopened):
            return argument
        if id(argument) not in self._by_identity:
            self._by_identity[id(argument)] = argument.open(self)
        return self._by_identity[id(argument)]


@dataclasses.dataclass(frozen=True, eq=False)
class Call:
    """A verb with its keyword arguments. It must be `opened` before it is run or priced."""

    verb: Callable[..., Any]
    arguments: Mapping[str, Any]

    @property
    def name(self) -> str:
        """The verb's name. A composition has that of the verb which it is built on."""
        return self.verb.__name__

    def takes(self, keyword: str) -> bool:
        """Return whether the verb has an argument of this name."""
        return keyword in keywords_of(self.verb)

    def with_arguments(self, **arguments: Any) -> Call:
        """Return the call with these arguments added or replaced."""
        return Call(self.verb, {**self.arguments, **arguments})

    def offering(self, **arguments: Any) -> Call:
        """Return the call with those of these arguments that the verb takes."""
        return self.with_arguments(**taken_by(self.verb, arguments))

    @contextlib.contextmanager
    def opened(self) -> Iterator[Call]:
        """Yield the call with its backends and executors open, and close them afterwards."""
        with contextlib.ExitStack() as stack:
            yield Call(self.verb, Connections(stack).open(dict(self.arguments)))

    def task(self) -> Task[Any]:
        """Return the task that the verb makes of the arguments."""
        task, _ = task_of(self.verb, **self.arguments)
        return task

    def run(self) -> Any:
        """Call the verb, which hands its task to the driver."""
        return self.verb(**self.arguments)

    def price(self) -> DryRun:
        """Return the cost, from the driver's dry run. A plain function sends no job."""
        if self.takes("dry_run"):
            return self.with_arguments(dry_run=True).run()
        return price_task(self.task()) if is_verb(self.verb) else DryRun({})


def keywords_of(verb: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the verb's named arguments, in their order."""
    return {
        name: parameter
        for name, parameter in inspect.signature(verb).parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }


def taken_by(verb: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the arguments that the verb takes."""
    keywords = keywords_of(verb)
    return {name: value for name, value in arguments.items() if name in keywords}
