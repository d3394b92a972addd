"""A log of the ids of a provider's jobs, by which a run finds them again after a crash.

A job's record is written down before the job is sent.
"""

from __future__ import annotations

import dataclasses
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.support.checks import choice
from vqs_cirq.support.stored import stored, write_stored

# The version of the format of a record's file.
VERSION = 2

# The job may or may not have reached the service.
SENT = "sent"
# The job ran, and its reply was usable.
RAN = "ran"
# The job ran, and so was paid for, but its reply was unusable.
SPOILT = "spoilt"
# The job ended with no result, or never reached the service.
FAILED = "failed"
STATES = (SENT, RAN, SPOILT, FAILED)
# In place of an id: the job went out, and the answer with its id has not come.
UNANSWERED = "?"


@dataclasses.dataclass
class JobRecord:
    """The record of one batch at a service.

    Attributes:
        number: Its place among the run's records, in the order in which they were issued.
        key: Where in the run the batch belongs, and a digest of what it holds.
        program_id: The name that it is sent under, by which it can be looked for.
        job_id: Its id. A batch that went in parts has each one's, with commas between them.
        snapshot: The snapshot of the processor's configuration that it is pinned to, if any.
        seconds: Its estimated time on a processor.
        state: One of `STATES`.
        billed: The seconds that the service has reported for it, if any.
    """

    number: int
    key: str
    program_id: str
    job_id: str
    snapshot: str
    shots: int
    seconds: float
    state: str = SENT
    billed: float | None = None

    @property
    def ids(self) -> list[str]:
        """The id of each part. That of a part which has not been sent is empty."""
        return self.job_id.split(",")

    def part_id(self, number: int) -> str:
        """Return the id of one part, which may lie beyond those that have been sent."""
        ids = self.ids
        return ids[number] if number < len(ids) else ""

    def label(self, number: int) -> str:
        """Return the name that a part is sent under."""
        return f"{self.program_id}-{number}"

    @property
    def name(self) -> str:
        """What a user can find it by at the service."""
        names = (self.label(k) if part == UNANSWERED else part for k, part in enumerate(self.ids))
        return ", ".join(filter(None, names))


class JobLog:
    """The job records of a run, each in a file of `folder` if there is one."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        paths = folder.glob("ticket-*.json") if folder else ()
        self.records = sorted(map(_read_record, paths), key=lambda record: record.number)
        self._latest = {record.key: record for record in self.records}
        self._uncharged = {record.number: record for record in self.records}

    def latest(self, key: str) -> JobRecord | None:
        """Return the last record of this job, whatever became of it."""
        return self._latest.get(key)

    def current(self, key: str) -> JobRecord | None:
        """Return the record under which this job has run, or may have."""
        record = self._latest.get(key)
        return record if record and record.state in (SENT, RAN) else None

    def issue(self, key: str, batch: JobBatch, snapshot: str) -> JobRecord:
        """Return a new record once it is on disk, for a service that lets the sender choose ids."""
        program_id = _new_name()
        return self._add(key, batch, program_id, f"{program_id}-job", snapshot)

    def issue_unsent(self, key: str, batch: JobBatch, job_id: str = "") -> JobRecord:
        """Return a new record once it is on disk, for a service that gives the ids itself."""
        return self._add(key, batch, _new_name(), job_id, snapshot="")

    def _add(
        self, key: str, batch: JobBatch, program_id: str, job_id: str, snapshot: str
    ) -> JobRecord:
        record = JobRecord(
            number=self._next_number(),
            key=key,
            program_id=program_id,
            job_id=job_id,
            snapshot=snapshot,
            shots=batch.shots,
            seconds=batch.seconds,
        )
        self.mark(record, SENT)
        self.records.append(record)
        self._latest[key] = record
        self._uncharged[record.number] = record
        return record

    def mark(self, record: JobRecord, state: str) -> None:
        """Record what became of the job."""
        record.state = state
        if path := self.path(record):
            write_stored(path, "ticket", VERSION, dataclasses.asdict(record))

    def name_part(self, record: JobRecord, number: int, job_id: str) -> None:
        """Record the id of one part of a batch."""
        ids = [record.part_id(k) for k in range(max(number + 1, len(record.ids)))]
        ids[number] = job_id
        # A record of version 1 has no name for its further parts to go out under.
        record.program_id = record.program_id or _new_name()
        record.job_id = ",".join(ids)
        self.mark(record, record.state)

    def path(self, record: JobRecord) -> Path | None:
        """Return the record's file, if there is a folder."""
        return self._folder and self._folder / f"ticket-{record.number:06}.json"

    @property
    def under_way(self) -> list[JobRecord]:
        """The records of the jobs that may be waiting or running."""
        return [record for record in self.records if record.state == SENT and record.name]

    def is_charged(self, key: str) -> bool:
        """Return whether the run's spending already includes this job."""
        record = self.current(key)
        return record is not None and record.number not in self._uncharged

    def is_due(self, key: str) -> bool:
        """Return whether this job has been sent, and the run's spending does not yet include it."""
        return self.current(key) is not None and not self.is_charged(key)

    def charge(self, record: JobRecord) -> None:
        """Note that the run's spending now includes this job."""
        self._uncharged.pop(record.number, None)

    def strays(self, keys: Collection[str]) -> list[JobRecord]:
        """Return the uncharged records, apart from the current ones of these keys."""
        return [
            record
            for record in self._uncharged.values()
            if record.key not in keys or self.current(record.key) is not record
        ]

    def _next_number(self) -> int:
        return self.records[-1].number + 1 if self.records else 0

    def state(self) -> int:
        """Return the number below which every record is charged, or never ran."""
        waiting = [record.number for record in self._uncharged.values() if record.state != FAILED]
        return min(waiting, default=self._next_number())

    def restore(self, state: int) -> None:
        """Resume from what `state` returned."""
        self._uncharged = {
            record.number: record for record in self.records if record.number >= state
        }

    def provenance(self) -> dict[str, Any]:
        """Return what a result records: each job that ran, and each that failed."""
        if not self.records:
            return {}
        ran = [record for record in self.records if record.state in (RAN, SPOILT)]
        failed = [record for record in self.records if record.state == FAILED]
        return {
            "jobs": [_summarise(record) for record in ran],
            "failed_jobs": [_summarise(record) for record in failed],
        }


def _new_name() -> str:
    return f"vqs-{uuid.uuid4().hex}"


def _summarise(record: JobRecord) -> dict[str, Any]:
    return {
        "program_id": record.program_id,
        "job_id": record.job_id,
        "snapshot": record.snapshot,
        "shots": record.shots,
    }


def _read_record(path: Path) -> JobRecord:
    with stored(path, "ticket", VERSION) as content:
        billed = content.get("billed")  # Version 1 lacks it.
        return JobRecord(
            number=int(content["number"]),
            key=str(content["key"]),
            program_id=str(content["program_id"]),
            job_id=str(content["job_id"]),
            snapshot=str(content["snapshot"]),
            shots=int(content["shots"]),
            seconds=float(content["seconds"]),
            state=choice("state", content["state"], STATES),
            billed=None if billed is None else float(billed),
        )
