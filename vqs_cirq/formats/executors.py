"""This module opens the executor that a problem file names."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from vqs_cirq.support.errors import SamplerError, VqsError


@contextlib.contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """Yield the executor of the Dask scheduler at this address, if there is one."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError as error:
        raise VqsError('A scheduler needs Dask: pip install "dask[distributed]".') from error
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SamplerError(f"Cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
