"""Retries with exponential backoff, which carry a job on any sampler through transient failures."""

from __future__ import annotations

import dataclasses
from typing import Any

import duet
from google.api_core import exceptions as google_errors

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.samplers import run_batch
from vqs_cirq.support.errors import SamplerError, VqsError

# The errors after which the same request may well succeed.
_TRANSIENT = (
    google_errors.ServiceUnavailable,
    google_errors.InternalServerError,
    google_errors.BadGateway,
    google_errors.GatewayTimeout,
    google_errors.TooManyRequests,
    google_errors.Aborted,
    google_errors.Cancelled,
    google_errors.DataLoss,
    google_errors.Unknown,
    ConnectionError,
    TimeoutError,
)
# A job that fails on the server raises a bare RuntimeError, with its code in the text. These codes
# are transient.
_TRANSIENT_CODES = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")


def _is_rate_limit(error: Exception) -> bool:
    causes = (error, error.__cause__)
    return any(isinstance(cause, google_errors.TooManyRequests) for cause in causes)


def is_transient(error: Exception) -> bool:
    """Return whether the same job may well succeed if it is sent again."""
    has_transient_code = any(f" {code}:" in str(error) for code in _TRANSIENT_CODES)
    if isinstance(error, RuntimeError) and has_transient_code:
        return True
    # The Engine's client wraps the server's error in another.
    return isinstance(error, _TRANSIENT) or isinstance(error.__cause__, _TRANSIENT)


@dataclasses.dataclass(frozen=True)
class Retry:
    """A policy for transient failures: wait, try again, and double the wait each time.

    Attributes:
        retries: How many more times a call is tried after it first fails.
        backoff: The first wait, in seconds.
        rate_limit_patience: A rate limit lasts for minutes, so it gets this many times the retries.
        longest_wait: The longest wait, in units of the first. It is half a minute by default.
    """

    retries: int = 5
    backoff: float = 0.5
    rate_limit_patience: int = 4
    longest_wait: int = 64

    async def __call__(self, attempt: Any, *arguments: Any) -> Any:
        """Return what the coroutine function `attempt` returns."""
        retried = 0
        while True:
            try:
                return await attempt(*arguments)
            except VqsError:
                raise
            except Exception as error:
                may_pass = is_transient(error)
                if not may_pass or retried >= self._most_retries(error):
                    how = f"{retried + 1} times in a row" if may_pass else "for good"
                    raise SamplerError(
                        f"The sampler failed {how}: {type(error).__name__}: {error}"
                    ) from error
            await duet.sleep(self.backoff * min(2**retried, self.longest_wait))
            retried += 1

    def _most_retries(self, error: Exception) -> int:
        if _is_rate_limit(error):
            return self.retries * self.rate_limit_patience
        return self.retries

    async def run(self, sampler: Any, batch: JobBatch) -> list[Counts]:
        """Return the counts of each job of the batch."""
        replies = await self(run_batch, sampler, batch)
        return batch.count(replies)
