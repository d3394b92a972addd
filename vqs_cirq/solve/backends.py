"""The backends that a run can take."""

from __future__ import annotations

from typing import Any

from vqs_cirq.scheduler.sampled import Sampled
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.support.errors import VqsError

Backend = Exact | Sampled
_DEFAULT = Exact()


def checked_backend(backend: Any) -> Backend:
    """The backend, or the default one."""
    if not isinstance(backend, Exact | Sampled | None):
        raise VqsError(
            "The backend must be Exact() or Sampled(sampler, device, shots=...); "
            f"got {type(backend).__name__}."
        )
    return backend or _DEFAULT
