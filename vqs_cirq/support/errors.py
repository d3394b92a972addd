"""The package's exceptions and warnings."""

from __future__ import annotations


class VqsError(Exception):
    """Bad input, or a problem that cannot be solved as it was stated."""


class SamplerError(VqsError):
    """A sampler failed for good, or sent a reply that does not fit the job."""


class AnsatzWarning(UserWarning):
    """The residual shows that the ansatz cannot follow the dynamics."""
