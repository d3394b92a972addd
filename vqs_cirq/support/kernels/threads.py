"""One pool of threads for the kernels and for BLAS, so that the two never compete."""

from __future__ import annotations

import concurrent.futures
import contextlib
import contextvars
import functools
import math
import os
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
import threadpoolctl

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_is_serial = contextvars.ContextVar("is_serial", default=False)


def thread_count() -> int:
    """Return how many threads to use. `NUMBA_NUM_THREADS` sets it."""
    if _is_serial.get():
        return 1
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@functools.cache
def _pool(process: int) -> concurrent.futures.ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return concurrent.futures.ThreadPoolExecutor(max(thread_count() - 1, 1))


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _SingleBlas:
    """Context in which BLAS wakes no threads, which would spin on the cores that kernels use.

    The setting is the whole process's, so the last thread to leave puts it back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._earlier_counts: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                counts = ((library, library.num_threads) for library in _blas().lib_controllers)
                self._earlier_counts = [(library, count) for library, count in counts if count != 1]
                for library, _ in self._earlier_counts:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, count in self._earlier_counts:
                    library.set_num_threads(count)


single_blas = _SingleBlas()


@contextlib.contextmanager
def serial() -> Iterator[None]:
    """Compute in this thread alone, so that rounding is the same however many cores there are."""
    token = _is_serial.set(True)
    try:
        with single_blas:
            yield
    finally:
        _is_serial.reset(token)


def spread(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Call `function` on each item at once. The calling thread takes the first."""
    if len(items) == 1:
        return [function(items[0])]
    others = [_pool(os.getpid()).submit(function, item) for item in items[1:]]
    try:
        return [*map(function, items[:1]), *(other.result() for other in others)]
    finally:
        concurrent.futures.wait(others)


def share_out(function: Callable[[int], None], count: int) -> None:
    """Call `function` on each number below `count`. A thread that is free takes the next."""
    numbers = queue.SimpleQueue[int]()
    for number in range(count):
        numbers.put(number)

    def next_number() -> int | None:
        try:
            return numbers.get_nowait()
        except queue.Empty:
            return None

    def work(_: int) -> None:
        try:
            for number in iter(next_number, None):
                function(number)
        finally:
            # After a failure or an interruption, the other threads are to find nothing left.
            while next_number() is not None:
                pass

    spread(work, range(max(min(thread_count(), count), 1)))


def products(left: np.ndarray, right: np.ndarray, threads: int) -> np.ndarray:
    """Return left @ right.T. With one array on both sides, BLAS does a symmetric rank-k update."""
    length = left.shape[1]
    stride = math.ceil(length / threads)
    parts = [slice(start, start + stride) for start in range(0, length, stride)]
    with single_blas:
        first, *others = spread(lambda part: left[:, part] @ right[:, part].T, parts)
    return sum(others, start=first)
