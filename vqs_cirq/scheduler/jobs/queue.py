"""Submission to a service that gives each job its id, such that each job runs exactly once.

The id is known only once the service has answered, and that answer can be lost. So a job's record
is written first, with a label that goes out with the job. After any failure the job is fetched by
its id, or else looked for by its label. It is sent again only if the service has ended it, has
declined it, or has no job of that label. If the service cannot tell, the run stops and says so.
"""

from __future__ import annotations

import abc
import collections
import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.faults import Fault, JobFailed, JobNotFound
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import FAILED, RAN, SENT, SPOILT, UNANSWERED, JobLog, JobRecord
from vqs_cirq.scheduler.jobs.submitter import Submitter
from vqs_cirq.support.errors import InputWarning, SamplerError, VqsError, warn

# The counts of one row, by bit string. Bit 0 is on the right.
Table = Mapping[str, int]


class Queue(abc.ABC):
    """The calls of one service's client. Errors of the client pass through them.

    Attributes:
        source: The service, in words.
        most_rows: The most rows that `submit` takes, or None for any number.
        is_remote: Whether a job outlives this process.
        can_search: Whether `find` works.
        bills_time: Whether `billed_seconds` works.
    """

    source: str
    most_rows: int | None = None
    is_remote = True
    can_search = False
    bills_time = False

    @abc.abstractmethod
    def submit(self, jobs: Sequence[Job], label: str) -> str:
        """Start these sweeps as one job of the service, and return its id."""

    @abc.abstractmethod
    def wait(self, job_id: str, jobs: Sequence[Job]) -> list[Table]:
        """Return the counts of each row of these sweeps, once their job has run.

        Raises:
            JobFailed: If it has ended with no result.
            JobNotFound: If the service does not know it.
        """

    def find(self, label: str) -> list[str]:
        """Return the ids of the jobs that were sent with this label."""
        raise NotImplementedError

    def billed_seconds(self, job_id: str) -> float:
        """Return the processor time that is billed for a job that has ended."""
        raise NotImplementedError

    def cancel(self, job_id: str) -> bool:
        """Cancel a job, and return whether the service can do that."""
        return False


@contextlib.contextmanager
def reading_answer() -> Iterator[None]:
    """Take an answer to a submission that cannot be read for one that was lost."""
    try:
        yield
    except (LookupError, TypeError, ValueError) as error:
        raise ConnectionAbortedError(f"The answer cannot be read: {error!r}") from error


def resolved_rows(job: Job) -> list[cirq.Circuit]:
    """Return the circuit of each row, for a service that takes no sweeps."""
    return [cirq.resolve_parameters(job.circuit, point).unfreeze() for point in job.points]


def measured_qubits(job: Job) -> list[cirq.Qid]:
    """Return the qubit of each of the job's bits."""
    measurements = filter(cirq.is_measurement, job.circuit.all_operations())
    by_key = {cirq.measurement_key_name(measurement): measurement for measurement in measurements}
    return [qubit for key in job.keys for qubit in by_key[key].qubits]


def table_of(bits: np.ndarray) -> Table:
    """Return the counts of bits by (shot, bit)."""
    shots = np.asarray(bits, int)[:, ::-1].tolist()
    return collections.Counter("".join(map(str, shot)) for shot in shots)


def table_by_key(measurements: Mapping[str, Any], job: Job) -> Table:
    """Return the counts of one row, from the bits by (shot, qubit) of each measurement key."""
    return table_of(np.hstack([measurements[key] for key in job.keys]))


class QueueSubmitter(Submitter):
    """A submitter of batches to a `Queue`. `diagnose` tells what an error of its client means.

    A batch with more rows than the service takes at once goes in parts, under one record.
    """

    def __init__(
        self, queue: Queue, job_log: JobLog, diagnose: Callable[[Exception], Fault | None]
    ) -> None:
        self._queue = queue
        self._job_log = job_log
        self._diagnose = diagnose
        self._own_ids: set[str] = set()
        self.has_queue = queue.is_remote
        self.bills_time = queue.bills_time

    async def send(self, key: str, batch: JobBatch) -> None:
        self._send(key, batch)

    async def run(self, key: str, batch: JobBatch) -> list[Counts]:
        return self.counts(key, batch)

    def counts(self, key: str, batch: JobBatch) -> list[Counts]:
        """Return what `run` does, for a caller that is no coroutine."""
        record = self._send(key, batch)
        tables: list[Table] = []
        for number, part in enumerate(_split_into_parts(batch, self._queue.most_rows)):
            job_id = record.ids[number]
            try:
                tables += self._queue.wait(job_id, part)
            except JobFailed as failure:
                self._close_failed(record, number, batch)
                # One that is cancelled while we wait stops us. An earlier run's is sent again.
                if failure.is_cancelled and job_id not in self._own_ids:
                    return self.counts(key, batch)
                failure.args = (f"The job {job_id} of {self._queue.source} {failure}",)
                raise
            except JobNotFound as error:
                self._give_up_lost(record, number, error)
                return self.counts(key, batch)
        return self._count(record, batch, tables)

    def _send(self, key: str, batch: JobBatch) -> JobRecord:
        """Start each part of the batch that is not under way, and return the batch's record."""
        record = self._job_log.current(key) or self._job_log.issue_unsent(key, batch)
        for number, part in enumerate(_split_into_parts(batch, self._queue.most_rows)):
            if record.part_id(number) == UNANSWERED:
                self._look_for(record, number)
            if not record.part_id(number):
                self._submit(record, number, part)
        return record

    def _submit(self, record: JobRecord, number: int, part: Sequence[Job]) -> None:
        self._job_log.name_part(record, number, UNANSWERED)
        try:
            job_id = self._queue.submit(part, record.label(number))
        except Exception as error:
            self._after_failed_submission(record, number, error)
            raise
        self._own_ids.add(job_id)
        self._job_log.name_part(record, number, job_id)

    def _after_failed_submission(self, record: JobRecord, number: int, error: Exception) -> None:
        """Record that the part was not taken, if that is sure. Otherwise the next attempt asks."""
        queue = self._queue
        fault = self._diagnose(error)
        if queue.can_search and not isinstance(error, VqsError):
            # A client may make further requests once the job is in, and one of those may fail.
            if fault not in (None, Fault.LASTING):
                return
            with contextlib.suppress(Exception):
                self._look_for(record, number)
        elif fault is Fault.CUT_OFF and queue.is_remote:
            raise self._unknown_fate(record, f" ({type(error).__name__}: {error})") from error
        else:
            self._job_log.name_part(record, number, "")
        if not any(record.ids):
            self._job_log.mark(record, FAILED)

    def _look_for(self, record: JobRecord, number: int) -> None:
        """Record the id of a part whose submission got no answer, or that it never arrived."""
        queue = self._queue
        if queue.is_remote and not queue.can_search:
            raise self._unknown_fate(record)
        found = queue.find(record.label(number)) if queue.can_search else []
        self._job_log.name_part(record, number, found[0] if found else "")

    def _unknown_fate(self, record: JobRecord, cause: str = "") -> SamplerError:
        return SamplerError(
            f"The job {record.program_id} went out to {self._queue.source}, and no answer came"
            f"{cause}. It may still run, and cannot be looked for, so it is not sent again. Cancel "
            f"it there if it has arrived. Then {self._how_to_send_again(record)}."
        )

    def _how_to_send_again(self, record: JobRecord) -> str:
        path = self._job_log.path(record)
        return f"delete {path} and make the same call" if path else "run with a new backend"

    def _give_up_lost(self, record: JobRecord, number: int, error: JobNotFound) -> None:
        """Refuse to go on without a job that may be elsewhere. One that ran here is just gone."""
        queue = self._queue
        job_id = record.ids[number]
        if queue.is_remote:
            raise SamplerError(
                f"The job {job_id} is not known to {queue.source}. If it was sent from another "
                "account or instance, go on with that one. If it has been deleted, "
                f"{self._how_to_send_again(record)}, which pays for it again."
            ) from error
        warn(f"No job can be fetched from {queue.source}, so {job_id} is run again.", InputWarning)
        self._job_log.name_part(record, number, "")

    def _close_failed(self, record: JobRecord, number: int, batch: JobBatch) -> None:
        """Close the record of a batch with a failed part. The other parts pass to a new record."""
        ids = record.ids
        record.job_id = ids[number]
        if self._queue.bills_time:
            with contextlib.suppress(Exception):  # Most failures are free, and report nothing.
                record.billed = self._queue.billed_seconds(ids[number])
        ids[number] = ""
        if any(ids):
            self._job_log.issue_unsent(record.key, batch, job_id=",".join(ids))
        self._job_log.mark(record, FAILED)

    def _count(self, record: JobRecord, batch: JobBatch, tables: list[Table]) -> list[Counts]:
        remaining = iter(tables)
        counts = []
        try:
            for job in batch.jobs:
                # A table that is missing becomes None, which is refused as any wrong one is.
                counts.append(job.count_tables([next(remaining, None) for _ in job.values]))
        except ValueError as error:
            self._job_log.mark(record, SPOILT)
            raise SamplerError(
                f"The reply of {self._queue.source} to {record.job_id} is unusable: {error}."
            ) from error
        self._job_log.mark(record, RAN)
        return counts

    async def settle(self, record: JobRecord) -> None:
        if record.state != SENT:
            return
        for number, job_id in enumerate(record.ids):
            if job_id == UNANSWERED and self._queue.can_search:
                self._look_for(record, number)
        self._job_log.mark(record, RAN if any(record.ids) else FAILED)

    async def fetch_seconds(self, record: JobRecord) -> float | None:
        if not self._queue.bills_time:
            return None
        return sum(map(self._queue.billed_seconds, record.ids))

    def can_fetch(self, record: JobRecord) -> bool:
        queue = self._queue
        return queue.can_search or not queue.is_remote or UNANSWERED not in record.ids

    def cancel(self, record: JobRecord) -> bool:
        try:
            for number, job_id in enumerate(record.ids):
                if job_id == UNANSWERED:
                    self._look_for(record, number)
            cancelled = [self._queue.cancel(job_id) for job_id in record.ids if job_id]
        except Exception:
            return False  # The error that has stopped the run matters more, and names this job.
        if all(cancelled):
            self._job_log.mark(record, FAILED)
        return all(cancelled)


def _split_into_parts(batch: JobBatch, most_rows: int | None) -> list[list[Job]]:
    """Return the batch's rows in order, as the sweeps of each of the service's jobs."""
    if most_rows is None:
        return [list(batch.jobs)]
    parts: list[list[Job]] = []
    room = 0
    for job in batch.jobs:
        values = job.values
        while len(values):
            if not room:
                parts.append([])
                room = most_rows
            taken = values[:room]
            parts[-1].append(dataclasses.replace(job, values=taken))
            values = values[room:]
            room -= len(taken)
    return parts
