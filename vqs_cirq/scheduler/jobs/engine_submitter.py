"""Submission to Google's Quantum Engine, such that each job runs exactly once.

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
from vqs_cirq.scheduler.jobs.samplers import send, split_by_job
from vqs_cirq.support.errors import SamplerError

# The text of cirq-google's error for a job that has ended with no result.
_ENDED = re.compile(r"^Job \S+ (on processor .* )?failed")
# The part of that text which says that the job was cancelled.
_CANCELLED = "failed in state CANCELLED"


class EngineSubmitter:
    """A submitter of jobs to the processor and the configuration of `sampler`."""

    def __init__(
        self, sampler: cirq_google.ProcessorSampler, job_log: JobLog, retry: Retry
    ) -> None:
        self._sampler = sampler
        self._job_log = job_log
        self._retry = retry
        self._processor: Any = sampler.processor

    async def run(self, key: str, batch: JobBatch) -> list[Counts]:
        """Return the counts of each job of the batch."""
        record, reply = await self._retry(self._fetch_or_send, key, batch)
        try:
            counts = batch.count(split_by_job(batch, reply))
        except SamplerError:
            self._job_log.mark(record, SPOILT)
            raise
        self._job_log.mark(record, RAN)
        return counts

    async def settle(self, record: JobRecord) -> None:
        """Find out whether a job that the run no longer needs has run."""

        async def attempt() -> None:
            try:
                reply = await self._fetch(record)
            except RuntimeError as error:
                if not _ENDED.search(str(error)):
                    raise
                reply = None
            self._job_log.mark(record, FAILED if reply is None else RAN)

        if record.state == SENT:
            await self._retry(attempt)

    async def _fetch_or_send(self, key: str, batch: JobBatch) -> tuple[JobRecord, Any]:
        """Return the batch's record and results. Send it only if the Engine has not seen it."""
        snapshot = self._sampler.snapshot_id
        earlier = self._job_log.current(key)
        record = earlier or self._job_log.issue(key, batch, snapshot)
        is_sent_now = False
        try:
            reply = await self._fetch(record) if earlier else None
            if reply is None:
                record.snapshot = snapshot
                is_sent_now = True
                engine_job = await send(
                    self._sampler, batch, program_id=record.program_id, job_id=record.job_id
                )
                reply = await engine_job.results_async()
        except RuntimeError as error:
            if _ENDED.search(str(error)):
                self._job_log.mark(record, FAILED)
                # Ctrl-C cancels the jobs under way, so those of an earlier run are sent again.
                # One that is cancelled while we wait stops us.
                if _CANCELLED in str(error) and not is_sent_now:
                    return await self._fetch_or_send(key, batch)
            raise
        return record, reply

    async def _fetch(self, record: JobRecord) -> Any:
        """Return the job's results once it has ended, or None if the Engine never saw it."""
        engine_job = cirq_google.EngineJob(
            project_id=self._processor.project_id,
            program_id=record.program_id,
            job_id=record.job_id,
            context=self._processor.context,
        )
        try:
            return await engine_job.results_async()
        except engine_client.EngineException as error:
            if getattr(error.__cause__, "code", None) != http.HTTPStatus.NOT_FOUND:
                raise
            return None

    async def fetch_seconds(self, record: JobRecord) -> float | None:
        """Return how long the processor took for the job, if the Engine says."""
        try:
            job = await self._processor.context.client.get_job_async(
                project_id=self._processor.project_id,
                program_id=record.program_id,
                job_id=record.job_id,
                return_run_context=False,
            )
        except (engine_client.EngineException, ConnectionError, TimeoutError):
            return None  # The counts are safe, and the other jobs correct the estimate.
        timing = job.execution_status.timing
        if not (timing.started_time and timing.completed_time):
            return None
        return (timing.completed_time - timing.started_time).total_seconds()
