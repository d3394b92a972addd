"""The verb `scan`: one verb for many cases, such as fields, sizes or realisations of disorder."""

from __future__ import annotations

import concurrent.futures
import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

from vqs_cirq.algorithms.scanning import Scanning
from vqs_cirq.backend.protocol import Progress
from vqs_cirq.results.labels import label_text
from vqs_cirq.results.scan import Scan
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.tasks.callback import Callback
from vqs_cirq.tasks.context import Controls
from vqs_cirq.tasks.driver import price_task, run_task
from vqs_cirq.tasks.verb import is_verb

Label = TypeVar("Label", bound=Hashable)


def scan(
    verb: Callable[..., object],
    cases: Mapping[Label, Mapping[str, object]],
    *,
    executor: concurrent.futures.Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
    callback: Callback | None = None,
    dry_run: bool = False,
    **shared: object,
) -> Scan:
    """Call a verb once for each case, and gather the results.

    Every case's arguments are checked before any is run. If a case fails, the others are still run.
    Its error is raised after them, and has their results as its attribute `finished`.

    Cases that share a sampled backend have equal shares of its budgets. Their shot noise is
    independent, and is the same in turn as on an executor.

    Args:
        verb: A verb such as `evolve` or `ground_state`, or any function of yours. A function is
            called with its arguments alone, and a checkpoint knows it by its name.
        cases: For each label, the keyword arguments that differ. A label may be any hashable, such
            as a number, a text or a tuple. Positional arguments are given by name too.
        executor: Runs the cases at once, on threads, on processes or on a Dask client.
        checkpoint: A folder, in which each case keeps its work and its finished result. Cases may
            be added, removed and reordered. One whose arguments have changed is refused, unless
            its verb can go on, as with a longer duration.
        progress: Called with the number of cases that are done, and their total.
        callback: Called with each `Step` of each case, whose number is the step's `member`. By
            returning True it ends that case.
        dry_run: Whether to send no job, and to return the cost of all cases as a `DryRun` instead.
        shared: The keyword arguments of all cases. A case's keyword overrides one of these.

    Returns:
        A mapping from label to result, with `to_frame()`, `mean()`, `plot()` and `save()`.

    >>> import vqs_cirq as vqs
    >>> cases = {field: {"dynamics": vqs.RealTime(f"{field} X0")} for field in (0.5, 1.0)}
    >>> shared = {"ansatz": vqs.hamiltonian_ansatz("X0", 1), "initial": [0]}
    >>> runs = vqs.scan(vqs.evolve, cases, **shared, duration=1, dt=1, observables={"z": "Z0"})
    >>> runs[0.5].expectations["z"].round(3)  # cos(t)
    array([1.  , 0.54])
    >>> runs.to_frame()[["case", "time", "z"]].round(3)
       case  time      z
    0   0.5   0.0  1.000
    1   0.5   1.0  0.540
    2   1.0   0.0  1.000
    3   1.0   1.0 -0.416
    """
    controls = Controls(
        checkpoint=checkpoint,
        progress=progress,
        callback=callback,
        executor=executor,
        dry_run=dry_run,
    )
    if not callable(verb):
        raise VqsError(f"scan takes a verb such as vqs.evolve, or a function; got {verb!r:.60}.")
    _check_cases(cases)
    if isinstance(verb, functools.partial) and is_verb(verb.func) and not verb.args:
        shared = verb.keywords | shared
        verb = verb.func
    shared = _reusable(shared)
    task = Scanning(
        function=verb,
        cases={label: shared | _reusable(arguments) for label, arguments in cases.items()},
        shared_backend=shared.get("backend"),
    )
    if dry_run:
        return price_task(task)  # type: ignore[return-value]
    return run_task(task, controls)


def _check_cases(cases: Any) -> None:
    example = "such as {0.5: {'temperature': 0.5}}"
    if not isinstance(cases, Mapping) or not cases:
        raise VqsError(f"cases must map at least one label to its keyword arguments, {example}.")
    for label, arguments in cases.items():
        if not isinstance(arguments, Mapping) or not all(isinstance(n, str) for n in arguments):
            raise VqsError(
                f"The case {label_text(label):.60} must be a dict of keyword arguments, {example}."
            )


def _reusable(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments with a list for each iterator, which its first reader would use up."""
    return {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in arguments.items()
    }
