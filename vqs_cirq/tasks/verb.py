"""The decorator that turns a function which makes a task into a verb, which runs that task."""

from __future__ import annotations

import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tasks.context import Controls, without_controls
from vqs_cirq.tasks.driver import price_task, run_task
from vqs_cirq.tasks.task import Outcome, Task

_Arguments = ParamSpec("_Arguments")
_Function = TypeVar("_Function", bound=Callable[..., Any])


class KeywordError(VqsError, TypeError):
    """A wrong or missing keyword. It is also the TypeError that Python itself would raise."""


def verb(
    options: type | None = None,
    *,
    without: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> Callable[[Callable[_Arguments, Task[Outcome]]], Callable[_Arguments, Outcome]]:
    """Make a verb of a function that checks its arguments and returns a task.

    The verb also takes the keywords of `Controls`, which go to the driver and never reach the
    function. Its signature and its docstring show them. `task_of` makes the task alone.

    Args:
        options: A dataclass of further keywords, which the function takes as `**options`.
        without: The names of those keywords, or controls, that this verb has no use for.
        aliases: Further names for keywords, each with the name that it stands for.
    """

    def decorate(make_task: Callable[_Arguments, Task[Outcome]]) -> Callable[_Arguments, Outcome]:
        @functools.wraps(make_task)
        def run(*arguments: Any, **keywords: Any) -> Any:
            task, controls = task_of(run, *arguments, **keywords)
            return price_task(task) if controls.dry_run else run_task(task, controls)

        vars(run).update(make_task=make_task, refused_keywords=set(without), aliases=aliases or {})
        shared = [Controls] if options is None else [options, Controls]
        with_keywords(*shared, without=without)(run)
        vars(run)["__signature__"] = _with_aliases(inspect.signature(run), aliases or {})
        return run

    return decorate


def with_keywords(*shared: type, without: Collection[str] = ()) -> Callable[[_Function], _Function]:
    """Show the fields of these dataclasses in a function's signature and docstring."""

    def decorate(function: _Function) -> _Function:
        vars(function)["__signature__"] = _whole_signature(function, shared, without)
        function.__doc__ = _whole_docstring(function, shared, without)
        return function

    return decorate


def is_verb(function: Any) -> bool:
    """Tell whether `verb` has made this function, and nothing has wrapped it since."""
    make_task = getattr(function, "make_task", None)
    return make_task is not None and function.__wrapped__ is make_task


def task_of(function: Any, /, *arguments: Any, **keywords: Any) -> tuple[Task[Any], Controls]:
    """Return the task that a call of the verb would run, and the controls of that call."""
    for name in function.refused_keywords & keywords.keys():
        raise KeywordError(f"{function.__name__} has no use for {name}. Leave {name} out.")
    check_keywords(inspect.signature(function), keywords)
    keywords = _resolve_aliases(keywords, function.aliases)
    task_keywords = without_controls(keywords)
    controls = Controls(**{name: keywords[name] for name in keywords.keys() - task_keywords.keys()})
    return function.make_task(*arguments, **task_keywords), controls


def _resolve_aliases(keywords: Mapping[str, Any], aliases: Mapping[str, str]) -> dict[str, Any]:
    """Return the keywords with each alias under the name that it stands for."""
    resolved = dict(keywords)
    for alias, name in aliases.items():
        value = resolved.pop(alias, None)
        if value is None:
            continue
        if resolved.get(name) is not None and not _is_same(resolved[name], value):
            raise VqsError(f"{alias} is another name for {name}, and they differ. Give only one.")
        resolved[name] = value
    return resolved


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, str | os.PathLike) and isinstance(second, str | os.PathLike):
        return Path(first) == Path(second)
    return bool(first == second)


def check_keywords(signature: inspect.Signature, keywords: Mapping[str, Any]) -> None:
    """Refuse a keyword that the signature lacks, and the lack of one that it needs."""
    for name in keywords:
        if name not in signature.parameters:
            hint = suggestion(name, signature.parameters)
            raise KeywordError(f"There is no option {name!r}. {hint}")
    for name, parameter in signature.parameters.items():
        is_needed = (
            parameter.kind is parameter.KEYWORD_ONLY and parameter.default is parameter.empty
        )
        if is_needed and name not in keywords:
            raise KeywordError(f"The option {name} is missing. Give it.")


def _whole_signature(
    function: Callable[..., Any], shared: Sequence[type], without: Collection[str]
) -> inspect.Signature:
    signature = inspect.signature(function)
    parameters = {
        name: parameter
        for name, parameter in signature.parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
    }
    for dataclass in shared:
        for name, parameter in inspect.signature(dataclass).parameters.items():
            if name not in without:
                parameters.setdefault(name, parameter)
    outcome = signature.return_annotation
    if isinstance(outcome, str):
        outcome = re.sub(r"^Task\[(.*)\]$", r"\1", outcome)
    return inspect.Signature(list(parameters.values()), return_annotation=outcome)


def _with_aliases(signature: inspect.Signature, aliases: Mapping[str, str]) -> inspect.Signature:
    added = [signature.parameters[name].replace(name=alias) for alias, name in aliases.items()]
    return signature.replace(parameters=[*signature.parameters.values(), *added])


def _whole_docstring(
    function: Callable[..., Any], shared: Sequence[type], without: Collection[str]
) -> str:
    """Append the entries of the shared keywords, but for those that the function describes."""
    docstring = inspect.getdoc(function) or ""
    described = re.findall(r"(?m)^    (\w+): ", docstring)
    entries = [
        entry
        for dataclass in shared
        for name, entry in _keyword_entries(dataclass)
        if name not in without and name not in described
    ]
    return "\n".join([docstring, "", "Keyword Args:", *entries]) if entries else docstring


def _keyword_entries(dataclass: type) -> Iterator[tuple[str, str]]:
    _, _, section = (inspect.getdoc(dataclass) or "").partition("Keyword Args:\n")
    for entry in re.finditer(r"(?m)^    (\w+): .*(?:\n        .*)*", section):
        yield entry[1], entry[0]
