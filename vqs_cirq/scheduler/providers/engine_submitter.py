"""Submission to Google's Quantum Engine, such that each job runs exactly once.

A broken stream fails every waiting call but cancels no job. So a job gets its ids before it is
sent, and after any failure it is first looked for under them. If it is not found, it is sent under
the same ids, which the Engine would refuse to run a second time.
"""

from __future__ import annotations

import http
import re
from collections.abc import Sequence
from typing import Any

import cirq
import cirq_google
from cirq_google.engine import engine_client

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.job_log import FAILED, RAN, SENT, SPOILT, JobLog, JobRecord
from vqs_cirq.scheduler.jobs.submitter import Submitter
from vqs_cirq.support.errors import SamplerError

# The text of cirq-google's error for a job that has ended with no result.
_ENDED = re.compile(r"^Job \S+ (on processor .* )?failed")
# The part of that text which says that the job was cancelled.
_CANCELLED = "failed in state CANCELLED"


async def send(sampler: cirq_google.ProcessorSampler, batch: JobBatch, **ids: str) -> Any:
    """Start the batch as one Engine job. The sampler's `run_batch` joins only equal sweeps."""
    programs = [job.circuit for job in batch.jobs]
    sweeps = [job.sweep for job in batch.jobs]
    processor: Any = sampler.processor
    return await processor.run_sweep_async(
        program=programs if len(programs) > 1 else programs[0],
        params=sweeps if len(programs) > 1 else sweeps[0],
        repetitions=batch.repetitions,
        run_name="" if sampler.snapshot_id else sampler.run_name,
        snapshot_id=sampler.snapshot_id,
        device_config_name=sampler.device_config_name,
        **ids,
    )


def split_by_job(batch: JobBatch, results: Sequence[cirq.Result]) -> list[Sequence[cirq.Result]]:
    """Split the Engine's results, which come in one list. The last job gets all that is left."""
    parts = []
    start = 0
    for job in batch.jobs[:-1]:
        end = start + len(job.values)
        parts.append(results[start:end])
        start = end
    parts.append(results[start:])
    return parts


class EngineSubmitter(Submitter):
    """A submitter of jobs to the processor and the configuration of `sampler`."""

    def __init__(self, sampler: cirq_google.ProcessorSampler, job_log: JobLog) -> None:
        self._sampler = sampler
        self._job_log = job_log
        self._processor: Any = sampler.processor

    async def run(self, key: str, batch: JobBatch) -> list[Counts]:
        record, reply = await self._fetch_or_send(key, batch)
        try:
            counts = batch.count(split_by_job(batch, reply))
        except SamplerError:
            self._job_log.mark(record, SPOILT)
            raise
        self._job_log.mark(record, RAN)
        return counts

    async def settle(self, record: JobRecord) -> None:
        if record.state != SENT:
            return
        try:
            reply = await self._fetch(record)
        except RuntimeError as error:
            if not _ENDED.search(str(error)):
                raise
            reply = None
        self._job_log.mark(record, FAILED if reply is None else RAN)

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
        return (timing.completed_time - timing.started_time).total_seconds() or None
