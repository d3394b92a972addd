"""The executor of a Dask scheduler that a problem file names."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

from vqs_cirq.formats.call import Connections, Unopened
from vqs_cirq.support.checks import import_extra
from vqs_cirq.support.errors import SamplerError

# The wait for a scheduler's answer, in seconds. A judgement: a longer one lets a cluster finish
# starting, and delays the report of a wrong address.
_TIMEOUT = 20


@dataclasses.dataclass(frozen=True)
class ExecutorSpec(Unopened):
    """The address of a Dask scheduler, as the `executor` of a verb."""

    address: str

    def open(self, connections: Connections) -> Any:
        return connections.stack.enter_context(executor_at(self.address))


@contextlib.contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    """Yield the executor of the Dask scheduler at this address, if there is one."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "A Dask scheduler", '"dask[distributed]"')
    try:
        client = distributed.Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SamplerError(f"Cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
