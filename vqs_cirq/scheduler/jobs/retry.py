"""This module runs one job on any sampler, through transient failures."""

from __future__ import annotations

import dataclasses
from typing import Any

import duet
from google.api_core import exceptions as google_errors

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.samplers import run_batch
from vqs_cirq.support.errors import SamplerError, VqsError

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
# A job that fails on the server raises a bare RuntimeError, with its code in the text.
_PASSING_CODES = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")
# A rate limit lasts for minutes, so it gets this many times the retries. No wait is longer than
# this many times the first, which is half a minute by default.
_PATIENCE, _LONGEST_WAIT = 4, 64


def _is_rate_limit(error: Exception) -> bool:
    return any(isinstance(own, google_errors.TooManyRequests) for own in (error, error.__cause__))


def is_transient(error: Exception) -> bool:
    """Tell whether the same job may well succeed if it is sent again."""
    if isinstance(error, RuntimeError) and any(f" {c}:" in str(error) for c in _PASSING_CODES):
        return True
    # The Engine's client wraps the server's error in one of its own.
    return isinstance(error, _TRANSIENT) or isinstance(error.__cause__, _TRANSIENT)


@dataclasses.dataclass(frozen=True)
class Retry:
    """A transient failure is tried `retries` more times, after `backoff` seconds, doubling."""

    retries: int = 5
    backoff: float = 0.5

    async def __call__(self, attempt: Any, *arguments: Any) -> Any:
        """Return what the coroutine function `attempt` returns."""
        number = 0
        while True:
            try:
                return await attempt(*arguments)
            except VqsError:
                raise
            except Exception as error:
                transient = is_transient(error)
                if not transient or number >= self.retries * _PATIENCE ** _is_rate_limit(error):
                    how = f"{number + 1} times in a row" if transient else "for good"
                    raise SamplerError(
                        f"The sampler failed {how}: {type(error).__name__}: {error}"
                    ) from error
            await duet.sleep(self.backoff * min(2**number, _LONGEST_WAIT))
            number += 1

    async def run(self, sampler: Any, batch: JobBatch) -> list[Counts]:
        """Return the counts of each job of the batch."""
        replies = await self(run_batch, sampler, batch)
        return batch.count(replies)
