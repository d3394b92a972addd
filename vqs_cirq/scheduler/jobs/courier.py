"""Running each job exactly once on Google's Engine.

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

from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.journal import FAILED, RAN, SENT, SPOILT, Journal, Ticket
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.support.errors import SamplerError

# The texts of cirq-google's errors for a job that has ended with no result.
_ENDED, _CANCELLED = re.compile(r"^Job \S+ (on processor .* )?failed"), "failed in state CANCELLED"


class Courier:
    """Takes jobs to the processor and the configuration of `sampler`."""

    def __init__(
        self, sampler: cirq_google.ProcessorSampler, journal: Journal, retry: Retry
    ) -> None:
        self._sampler, self._journal, self._retry = sampler, journal, retry
        self._processor: Any = sampler.processor

    async def run(self, key: str, job: Job) -> Counts:
        """The job's counts."""
        ticket, reply = await self._retry(self._attempt, key, job)
        try:
            counts = job.count(reply)
        except SamplerError:
            self._journal.mark(ticket, SPOILT)
            raise
        self._journal.mark(ticket, RAN)
        return counts

    async def settle(self, ticket: Ticket) -> None:
        """Find out whether a job that the run no longer needs has run."""

        async def attempt() -> None:
            try:
                found = await self._fetch(ticket)
            except RuntimeError as error:
                if not _ENDED.search(str(error)):
                    raise
                found = None
            self._journal.mark(ticket, FAILED if found is None else RAN)

        if ticket.state == SENT:
            await self._retry(attempt)

    async def _attempt(self, key: str, job: Job) -> tuple[Ticket, Any]:
        journal, snapshot = self._journal, self._sampler.snapshot_id
        earlier = journal.current(key)
        ticket = earlier or journal.issue(key, job, snapshot)
        reply, is_sent = None, False
        try:
            if earlier:
                reply = await self._fetch(ticket)
            if reply is None:
                ticket.snapshot, is_sent = snapshot, True
                reply = await self._send(ticket, job)
        except RuntimeError as error:
            if _ENDED.search(str(error)):
                journal.mark(ticket, FAILED)
                # Ctrl-C cancels the jobs under way. One that is cancelled while we wait stops us.
                if _CANCELLED in str(error) and not is_sent:
                    return await self._attempt(key, job)
            raise
        return ticket, reply

    async def _fetch(self, ticket: Ticket) -> Any:
        """The job's results, once it has ended. Nothing if the Engine has never seen it."""
        processor = self._processor
        job = cirq_google.EngineJob(
            processor.project_id, ticket.program_id, ticket.job_id, processor.context
        )
        try:
            return await job.results_async()
        except engine_client.EngineException as error:
            if getattr(error.__cause__, "code", None) != http.HTTPStatus.NOT_FOUND:
                raise
            return None

    async def _send(self, ticket: Ticket, job: Job) -> Any:
        sampler = self._sampler
        sent = await self._processor.run_sweep_async(
            program=job.circuit,
            params=job.sweep,
            repetitions=job.repetitions,
            program_id=ticket.program_id,
            job_id=ticket.job_id,
            run_name="" if sampler.snapshot_id else sampler.run_name,
            snapshot_id=sampler.snapshot_id,
            device_config_name=sampler.device_config_name,
        )
        return await sent.results_async()
