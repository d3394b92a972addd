"""Each job runs exactly once on Google's Engine through this module.

A broken stream fails every waiting call but cancels no job. So a job gets its ids before it is
sent, and after any failure it is first looked for under them. If it is not found, it is sent under
the same ids, which the Engine would refuse to run a second time.
"""

from __future__ import annotations

import http
import re
from typing import Any

import cirq_google
from cirq_google.engine import engine_client

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.job_log import FAILED, RAN, SENT, SPOILT, JobLog, JobRecord
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.scheduler.jobs.samplers import by_job, send
from vqs_cirq.support.errors import SamplerError

# The texts of cirq-google's errors for a job that has ended with no result.
_ENDED, _CANCELLED = re.compile(r"^Job \S+ (on processor .* )?failed"), "failed in state CANCELLED"


class EngineSubmitter:
    """This takes jobs to the processor and the configuration of `sampler`."""

    def __init__(
        self, sampler: cirq_google.ProcessorSampler, job_log: JobLog, retry: Retry
    ) -> None:
        self._sampler, self._job_log, self._retry = sampler, job_log, retry
        self._processor: Any = sampler.processor

    async def run(self, key: str, batch: JobBatch) -> list[Counts]:
        """Return the counts of each job of the batch."""
        record, reply = await self._retry(self._attempt, key, batch)
        try:
            counts = batch.count(by_job(batch, reply))
        except SamplerError:
            self._job_log.mark(record, SPOILT)
            raise
        self._job_log.mark(record, RAN)
        return counts

    async def settle(self, record: JobRecord) -> None:
        """Find out whether a job that the run no longer needs has run."""

        async def attempt() -> None:
            try:
                found = await self._fetch(record)
            except RuntimeError as error:
                if not _ENDED.search(str(error)):
                    raise
                found = None
            self._job_log.mark(record, FAILED if found is None else RAN)

        if record.state == SENT:
            await self._retry(attempt)

    async def _attempt(self, key: str, batch: JobBatch) -> tuple[JobRecord, Any]:
        job_log, snapshot = self._job_log, self._sampler.snapshot_id
        earlier = job_log.current(key)
        record = earlier or job_log.issue(key, batch, snapshot)
        reply, is_sent = None, False
        try:
            if earlier:
                reply = await self._fetch(record)
            if reply is None:
                record.snapshot, is_sent = snapshot, True
                ids = {"program_id": record.program_id, "job_id": record.job_id}
                reply = await (await send(self._sampler, batch, **ids)).results_async()
        except RuntimeError as error:
            if _ENDED.search(str(error)):
                job_log.mark(record, FAILED)
                # Ctrl-C cancels the jobs under way. One that is cancelled while we wait stops us.
                if _CANCELLED in str(error) and not is_sent:
                    return await self._attempt(key, batch)
            raise
        return record, reply

    async def _fetch(self, record: JobRecord) -> Any:
        """Return the job's results once it has ended, or nothing if the Engine never saw it."""
        processor = self._processor
        ids = processor.project_id, record.program_id, record.job_id
        job = cirq_google.EngineJob(*ids, processor.context)
        try:
            return await job.results_async()
        except engine_client.EngineException as error:
            if getattr(error.__cause__, "code", None) != http.HTTPStatus.NOT_FOUND:
                raise
            return None

    async def seconds(self, record: JobRecord) -> float | None:
        """Return how long the processor took for the job, if the Engine says."""
        processor = self._processor
        try:
            job = await processor.context.client.get_job_async(
                processor.project_id, record.program_id, record.job_id, False
            )
        except (engine_client.EngineException, ConnectionError, TimeoutError):
            return None  # The counts are safe, and the other jobs correct the estimate.
        timing = job.execution_status.timing
        started, completed = timing.started_time, timing.completed_time
        return (completed - started).total_seconds() if started and completed else None
