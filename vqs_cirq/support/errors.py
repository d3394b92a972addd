"""The package's exceptions and warnings."""

from __future__ import annotations

import inspect
import warnings


class VqsError(Exception):
    """Bad input, or a problem that cannot be solved as it was stated."""


class SamplerError(VqsError):
    """A sampler failed for good, or sent a reply that does not fit the job."""


class AnsatzWarning(UserWarning):
    """The curve may be wrong. The text names the cause: ansatz, solver, step, shots or device."""


class InputWarning(UserWarning):
    """The input was taken as it stands, but may not be what was meant, or may cost much."""


def warn(message: str, category: type[Warning]) -> str:
    """Warn at the first caller outside the package, and return the message."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("vqs_cirq."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
    return message
