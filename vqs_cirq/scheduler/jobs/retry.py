"""Retries with exponential backoff, which carry a job on any sampler through transient failures."""

from __future__ import annotations

import dataclasses
from typing import Any

import duet

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.faults import Fault
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.samplers import is_simulator, run_batch
from vqs_cirq.scheduler.providers.vendors.catalogue import diagnose
from vqs_cirq.support.errors import InputWarning, SamplerError, VqsError, warn


def is_transient(error: Exception) -> bool:
    """Return whether the same request may well succeed if it is made again."""
    return diagnose(error) not in (None, Fault.LASTING)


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
        """Return what the coroutine function `attempt` returns. It must be safe to repeat."""
        retried = 0
        while True:
            try:
                return await attempt(*arguments)
            except Exception as error:
                may_pass = is_transient(error)
                if isinstance(error, VqsError) and not may_pass:
                    raise
                if not may_pass or retried >= self._most_retries(error):
                    how = f"{retried + 1} times in a row" if may_pass else "for good"
                    raise SamplerError(
                        f"The sampler failed {how}: {type(error).__name__}: {error}"
                    ) from error
            await duet.sleep(self.backoff * min(2**retried, self.longest_wait))
            retried += 1

    def _most_retries(self, error: Exception) -> int:
        if diagnose(error) is Fault.BUSY:
            return self.retries * self.rate_limit_patience
        return self.retries

    async def run(self, sampler: Any, batch: JobBatch) -> list[Counts]:
        """Return the counts of each job of the batch, from a sampler whose jobs have no ids."""
        replies = await self(self._run_once, sampler, batch)
        return batch.count(replies)

    async def _run_once(self, sampler: Any, batch: JobBatch) -> Any:
        """Run the batch. After a failure that may have left it running, forbid another attempt."""
        try:
            return await run_batch(sampler, batch)
        except Exception as error:
            if diagnose(error) is not Fault.CUT_OFF or is_simulator(sampler):
                raise
            failure = f"{type(sampler).__name__} failed with {type(error).__name__}: {error}"
            # The bare class is how a sampler of one's own asks for another attempt.
            if type(error) is not ConnectionError:
                raise SamplerError(
                    f"{failure}. Its job may still run and has no id to fetch it by, so it is not "
                    "sent again. Cancel it at the service. Then run again; with a checkpoint, "
                    "finished jobs are kept."
                ) from error
            if self.retries:
                warn(
                    f"{failure}. The job is sent again, and is paid for twice if it had arrived. "
                    "Give retries=0 to stop instead.",
                    InputWarning,
                )
            raise
