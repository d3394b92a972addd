"""One pool of threads for the kernels and for BLAS, so that the two never compete."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numba
import numpy as np
import threadpoolctl

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count() -> int:
    """How many threads to use. `NUMBA_NUM_THREADS` sets it."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@functools.cache
def _pool(process: int) -> concurrent.futures.ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return concurrent.futures.ThreadPoolExecutor(max(thread_count() - 1, 1))


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_blas() -> Iterator[None]:
    """Keep BLAS from waking threads of its own, which would spin on the cores that we use."""
    libraries = [(library, library.num_threads) for library in _blas().lib_controllers]
    changed = [(library, count) for library, count in libraries if count != 1]
    for library, _ in changed:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in changed:
            library.set_num_threads(count)


def spread(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`function` on each item at once. The calling thread takes the first."""
    others = [_pool(os.getpid()).submit(function, item) for item in items[1:]]
    try:
        return [*map(function, items[:1]), *(other.result() for other in others)]
    finally:
        concurrent.futures.wait(others)


def products(left: np.ndarray, right: np.ndarray, threads: int) -> np.ndarray:
    """left @ right.T. With one array on both sides, BLAS does a symmetric rank-k update."""
    stride = -(-left.shape[1] // threads)
    parts = [slice(start, start + stride) for start in range(0, left.shape[1], stride)]
    with single_blas():
        first, *others = spread(lambda part: left[:, part] @ right[:, part].T, parts)
    return sum(others, start=first)
