"""A log of the ids of a provider's jobs, by which a run finds them again after a crash.

On the Engine, a job's ids are written down before it is sent.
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
VERSION = 1

# The job may or may not have reached the Engine.
SENT = "sent"
# The job ran, and its reply was usable.
RAN = "ran"
# The job ran, and so was paid for, but its reply was unusable.
SPOILT = "spoilt"
# The job ended with no result, or never reached the Engine.
FAILED = "failed"
STATES = (SENT, RAN, SPOILT, FAILED)


@dataclasses.dataclass
class JobRecord:
    """The record of one batch on the Engine, or on another provider.

    Attributes:
        number: Its place among the run's records, in the order in which they were issued.
        key: Where in the run the batch belongs, and a digest of what it holds.
        snapshot: The snapshot of the processor's configuration that it is pinned to, if any.
        seconds: Its estimated time on a processor.
        state: One of `STATES`.
    """

    number: int
    key: str
    program_id: str
    job_id: str
    snapshot: str
    shots: int
    seconds: float
    state: str = SENT


class JobLog:
    """The job records of a run, each in a file of `folder` if there is one."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        paths = folder.glob("ticket-*.json") if folder else ()
        self.records = sorted(map(_read_record, paths), key=lambda record: record.number)
        self._latest = {record.key: record for record in self.records}
        self._uncharged = {record.number: record for record in self.records}

    def current(self, key: str) -> JobRecord | None:
        """Return the record under which this job has run, or may have."""
        record = self._latest.get(key)
        return record if record and record.state in (SENT, RAN) else None

    def issue(
        self, key: str, batch: JobBatch, snapshot: str = "", provider_id: str = ""
    ) -> JobRecord:
        """Return a new record, once it is on disk. It has fresh ids, or else `provider_id`."""
        if provider_id:
            program_id = ""
            job_id = provider_id
        else:
            program_id = f"vqs-{uuid.uuid4().hex}"
            job_id = f"{program_id}-job"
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
        if self._folder:
            path = self._folder / f"ticket-{record.number:06}.json"
            write_stored(path, "ticket", VERSION, dataclasses.asdict(record))

    def is_charged(self, key: str) -> bool:
        """Return whether the run's spending already includes this job."""
        record = self.current(key)
        return record is not None and record.number not in self._uncharged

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


def _summarise(record: JobRecord) -> dict[str, Any]:
    return {
        "program_id": record.program_id,
        "job_id": record.job_id,
        "snapshot": record.snapshot,
        "shots": record.shots,
    }


def _read_record(path: Path) -> JobRecord:
    with stored(path, "ticket", VERSION) as content:
        return JobRecord(
            number=int(content["number"]),
            key=str(content["key"]),
            program_id=str(content["program_id"]),
            job_id=str(content["job_id"]),
            snapshot=str(content["snapshot"]),
            shots=int(content["shots"]),
            seconds=float(content["seconds"]),
            state=choice("state", content["state"], STATES),
        )
