"""The ids of a provider's jobs are written down here, on the Engine before each is sent."""

from __future__ import annotations

import dataclasses
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.support.checks import choice
from vqs_cirq.support.stored import stored, write_stored

VERSION = 1
# A job that is SENT may or may not have reached the Engine. One that is SPOILT ran, and so was
# paid for, but its reply was unusable.
SENT, RAN, SPOILT, FAILED = STATES = "sent", "ran", "spoilt", "failed"


@dataclasses.dataclass
class JobRecord:
    """This records one batch on the Engine, or on another provider.

    `key` says where in the run it belongs, and what it holds.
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
    """This keeps the job records of a run, each in a file of `folder` if there is one."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        paths = folder.glob("ticket-*.json") if folder else ()
        self.records = sorted(map(_read, paths), key=lambda record: record.number)
        self._latest = {record.key: record for record in self.records}
        self._uncharged = {record.number: record for record in self.records}

    def current(self, key: str) -> JobRecord | None:
        """Return the record under which this job has run, or may have."""
        record = self._latest.get(key)
        return record if record and record.state in (SENT, RAN) else None

    def issue(self, key: str, batch: JobBatch, snapshot: str, given: str = "") -> JobRecord:
        """Return a record with new ids, or a provider's `given` one, once it is on disk."""
        name, number = f"vqs-{uuid.uuid4().hex}", self._next_number()
        ids = ("", given) if given else (name, f"{name}-job")
        record = JobRecord(number, key, *ids, snapshot, batch.shots, batch.seconds)
        self.mark(record, SENT)
        self.records.append(record)
        self._latest[key] = self._uncharged[number] = record
        return record

    def mark(self, record: JobRecord, state: str) -> None:
        """Record what became of the job."""
        record.state = state
        if self._folder:
            path = self._folder / f"ticket-{record.number:06}.json"
            write_stored(path, "ticket", VERSION, dataclasses.asdict(record))

    def is_charged(self, key: str) -> bool:
        """Tell whether the run's spending already has this job."""
        record = self.current(key)
        return record is not None and record.number not in self._uncharged

    def charge(self, record: JobRecord) -> None:
        """Note that the run's spending has it now."""
        self._uncharged.pop(record.number, None)

    def strays(self, keys: Collection[str]) -> list[JobRecord]:
        """Return the uncharged records, apart from the current ones of these keys."""
        records = self._uncharged.values()
        return [own for own in records if own.key not in keys or self.current(own.key) is not own]

    def _next_number(self) -> int:
        return self.records[-1].number + 1 if self.records else 0

    def state(self) -> int:
        """Return the number below which every record is charged, or never ran."""
        waiting = (t.number for t in self._uncharged.values() if t.state != FAILED)
        return min(waiting, default=self._next_number())

    def restore(self, state: int) -> None:
        """Go on from `state`."""
        self._uncharged = {t.number: t for t in self.records if t.number >= state}

    def provenance(self) -> dict[str, Any]:
        """Return what a result records: each job that ran, and each that failed."""
        fields = ("program_id", "job_id", "snapshot", "shots")
        return {
            name: [{f: getattr(t, f) for f in fields} for t in self.records if t.state in states]
            for name, states in (("jobs", (RAN, SPOILT)), ("failed_jobs", (FAILED,)))
            if self.records
        }


def _read(path: Path) -> JobRecord:
    with stored(path, "ticket", VERSION) as content:
        texts = {name: str(content[name]) for name in ("key", "program_id", "job_id", "snapshot")}
        shots, seconds = int(content["shots"]), float(content["seconds"])
        state = choice("state", content["state"], STATES)
        return JobRecord(int(content["number"]), **texts, shots=shots, seconds=seconds, state=state)
