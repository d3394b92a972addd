"""Independent pieces of work are handed to an executor here, Dask's included."""

from __future__ import annotations

import concurrent.futures
import uuid
from collections.abc import Callable, Generator, Mapping
from typing import TypeVar

from vqs_cirq.support.errors import SamplerError, VqsError, in_turn

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


def as_finished(
    tasks: Mapping[_Key, Callable[[], _Result]], executor: concurrent.futures.Executor | None
) -> Generator[tuple[_Key, _Result], None, None]:
    """Yield each task's result as it comes. A failure is raised once the others are through."""
    if executor is None:
        yield from in_turn(tasks)
        return
    futures = {executor.submit(_once, task, uuid.uuid4().hex): key for key, task in tasks.items()}
    failure: BaseException | None = None
    try:
        for future in concurrent.futures.as_completed(futures):
            if future.cancelled():
                failure = failure or SamplerError("The executor cancelled a job.")
            elif future.exception() is None:
                yield futures[future], future.result()
            else:
                failure = failure or future.exception()
    finally:
        for future in futures:
            future.cancel()
    if isinstance(failure, Exception) and not isinstance(failure, VqsError):
        raise SamplerError(
            f"The executor failed: {type(failure).__name__}: {failure}. For other processes, give "
            "each function of time as a sympy expression or a module's function."
        ) from failure
    if failure:
        raise failure


def _once(task: Callable[[], _Result], nonce: str) -> _Result:
    """Run the task. Dask takes calls with equal arguments for one, so each gets a nonce."""
    return task()
