"""The check of a verb's `backend` argument, whose default is the exact simulator."""

from __future__ import annotations

from typing import Any, cast

from vqs_cirq.backend.protocol import Backend, Estimator
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.support.errors import VqsError

_DEFAULT_BACKEND = Exact()


def checked_estimator(backend: Any) -> Estimator:
    """Return the backend of a verb that asks only for observables."""
    if backend is None:
        return _DEFAULT_BACKEND
    if isinstance(backend, type) or not _implements(backend, Estimator):
        raise VqsError(
            "The backend must be Exact() or Sampled(sampler, device, shots=...); "
            f"got {type(backend).__name__}."
        )
    return backend


def checked_backend(backend: Any) -> Backend:
    """Return the backend of a verb that asks for M and V."""
    estimator = checked_estimator(backend)
    if not _implements(estimator, Backend):
        raise VqsError(
            f"{type(backend).__name__} estimates observables alone, and this needs M and V. Use "
            "Exact() or Sampled(...) here, and give the result to measure with that estimator."
        )
    return cast(Backend, estimator)


def _implements(backend: Any, protocol: type) -> bool:
    # Python checks a protocol by reading every property, even of a subclass. That asks the system
    # for its free memory, which takes longer than a small evaluation does.
    return protocol in type(backend).__mro__ or isinstance(backend, protocol)
