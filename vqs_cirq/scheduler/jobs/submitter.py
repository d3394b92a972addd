"""The base of whatever sends batches to a service whose jobs have ids."""

from __future__ import annotations

import abc

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.job_log import JobRecord


class Submitter(abc.ABC):
    """A sender of batches, which keeps a job log so that no job runs twice.

    Each method is one attempt. It may be called again after any failure, also by a later process.

    Attributes:
        has_queue: Whether `send` leaves a job waiting on another machine, for `run` to collect.
        bills_time: Whether `fetch_seconds` tells what is paid for, and so is always worth asking.
    """

    has_queue = False
    bills_time = False

    async def send(self, key: str, batch: JobBatch) -> None:  # noqa: B027
        """Start the batch unless it has been started, if that can be done without waiting."""

    @abc.abstractmethod
    async def run(self, key: str, batch: JobBatch) -> list[Counts]:
        """Return the counts of each job of the batch. Send it only if it is not under way."""

    @abc.abstractmethod
    async def settle(self, record: JobRecord) -> None:
        """Find out whether a job that the run no longer needs has to be paid for."""

    @abc.abstractmethod
    async def fetch_seconds(self, record: JobRecord) -> float | None:
        """Return the processor time that a finished job took, if the service says."""

    def can_fetch(self, record: JobRecord) -> bool:
        """Return whether a later run could find a job that is under way."""
        return True

    def cancel(self, record: JobRecord) -> bool:
        """Cancel a job that nothing will fetch, and return whether the service has done so."""
        return False
