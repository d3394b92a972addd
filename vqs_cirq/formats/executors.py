"""This module opens the executor that a problem file names."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from vqs_cirq.support.checks import extra
from vqs_cirq.support.errors import SamplerError


@contextlib.contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """Yield the executor of the Dask scheduler at this address, if there is one."""
    if address is None:
        yield None
        return
    distributed = extra("distributed", "A Dask scheduler", '"dask[distributed]"')
    try:
        client = distributed.Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SamplerError(f"Cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
