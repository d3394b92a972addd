"""Independent calls, made in turn or on an executor, which may be Dask's."""

from __future__ import annotations

import concurrent.futures
import contextlib
import pickle
import uuid
from collections.abc import Callable, Generator, Mapping
from typing import NamedTuple, TypeVar

from vqs_cirq.support.errors import SamplerError, VqsError, run_in_turn

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


class Failure(NamedTuple):
    """The error that a call has raised, in place of its result."""

    error: BaseException


def as_finished(
    calls: Mapping[_Key, Callable[[], _Result]], executor: concurrent.futures.Executor | None
) -> Generator[tuple[_Key, _Result], None, None]:
    """Yield each call's key and result as it comes.

    On an executor, a failure is raised once the other calls are through.
    """
    if executor is None:
        yield from run_in_turn(calls)
        return
    errors = []
    with contextlib.closing(_on_executor(calls, executor)) as outcomes:
        for key, outcome in outcomes:
            if isinstance(outcome, Failure):
                errors.append(outcome.error)
            else:
                yield key, outcome
    if not errors:
        return
    if isinstance(errors[0], Exception) and not isinstance(errors[0], VqsError):
        raise _blame_executor(errors[0])
    raise errors[0]


def as_finished_or_failed(
    calls: Mapping[_Key, Callable[[], _Result]], executor: concurrent.futures.Executor | None
) -> Generator[tuple[_Key, _Result | Failure], None, None]:
    """Yield each call's key, and its result or its `Failure`. Every call is made."""
    if executor is not None:
        yield from _on_executor(calls, executor)
        return
    for key, call in calls.items():
        outcome: _Result | Failure
        try:
            outcome = call()
        except Exception as error:
            outcome = Failure(error)
        yield key, outcome


def _on_executor(
    calls: Mapping[_Key, Callable[[], _Result]], executor: concurrent.futures.Executor
) -> Generator[tuple[_Key, _Result | Failure], None, None]:
    """Yield each call's outcome. If the caller leaves off, those that still wait are cancelled."""
    keys: dict[concurrent.futures.Future[_Result], _Key] = {}
    try:
        for key, call in calls.items():
            keys[executor.submit(_call_once, call, uuid.uuid4().hex)] = key
        for future in concurrent.futures.as_completed(keys):
            yield keys[future], _outcome_of(future)
    finally:
        for future in keys:
            future.cancel()


def _call_once(call: Callable[[], _Result], nonce: str) -> _Result:
    """Make the call. Dask takes calls with equal arguments for one, so each gets a nonce."""
    return call()


def _outcome_of(future: concurrent.futures.Future[_Result]) -> _Result | Failure:
    if future.cancelled():
        return Failure(SamplerError("The executor cancelled a job."))
    error = future.exception()
    if error is None:
        return future.result()
    return Failure(_blame_executor(error) if _is_executors_fault(error) else error)


def _is_executors_fault(error: BaseException) -> bool:
    """Return whether a worker has died, or a call could not be sent to it."""
    if isinstance(error, concurrent.futures.BrokenExecutor | pickle.PickleError):
        return True
    # Python raises these two for a local function, or an object such as a lock.
    is_unpicklable = "pickle" in str(error) or "local object" in str(error)
    return isinstance(error, AttributeError | TypeError) and is_unpicklable


def _blame_executor(cause: BaseException) -> SamplerError:
    error = SamplerError(
        f"The executor failed: {type(cause).__name__}: {cause}. For other processes, give "
        "each function of time as a sympy expression or a module's function."
    )
    error.__cause__ = cause
    return error
