"""The ids of the Engine's jobs, written down before each is sent."""

from __future__ import annotations

import dataclasses
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any

from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.support.checks import choice
from vqs_cirq.support.stored import stored, write_stored

VERSION = 1
# A job that is SENT may or may not have reached the Engine. One that is SPOILT ran, and so was
# paid for, but its reply was unusable.
SENT, RAN, SPOILT, FAILED = STATES = "sent", "ran", "spoilt", "failed"


@dataclasses.dataclass
class Ticket:
    """One job on the Engine. `key` says where in the run it belongs, and what it holds."""

    number: int
    key: str
    program_id: str
    job_id: str
    snapshot: str
    shots: int
    seconds: float
    state: str = SENT


class Journal:
    """The tickets of a run, each in a file of `folder` if there is one."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.tickets = sorted(
            map(_read, folder.glob("ticket-*.json") if folder else ()), key=lambda t: t.number
        )
        self._latest = {ticket.key: ticket for ticket in self.tickets}
        self._uncharged = {ticket.number: ticket for ticket in self.tickets}

    def current(self, key: str) -> Ticket | None:
        """The ticket under which this job has run, or may have."""
        ticket = self._latest.get(key)
        return ticket if ticket and ticket.state in (SENT, RAN) else None

    def issue(self, key: str, job: Job, snapshot: str) -> Ticket:
        """New ids, which are on disk when this returns."""
        name, number = f"vqs-{uuid.uuid4().hex}", self._next_number()
        ticket = Ticket(number, key, name, f"{name}-job", snapshot, job.shots, job.seconds)
        self.mark(ticket, SENT)
        self.tickets.append(ticket)
        self._latest[key] = self._uncharged[number] = ticket
        return ticket

    def mark(self, ticket: Ticket, state: str) -> None:
        """Record what became of the job."""
        ticket.state = state
        if self._folder:
            path = self._folder / f"ticket-{ticket.number:06}.json"
            write_stored(path, "ticket", VERSION, dataclasses.asdict(ticket))

    def is_charged(self, key: str) -> bool:
        """Whether the run's spending already has this job."""
        ticket = self.current(key)
        return ticket is not None and ticket.number not in self._uncharged

    def charge(self, ticket: Ticket) -> None:
        """Note that the run's spending has it now."""
        self._uncharged.pop(ticket.number, None)

    def strays(self, keys: Collection[str]) -> list[Ticket]:
        """The uncharged tickets, apart from the current ones of these keys."""
        return [
            ticket
            for ticket in self._uncharged.values()
            if ticket.key not in keys or self.current(ticket.key) is not ticket
        ]

    def _next_number(self) -> int:
        return self.tickets[-1].number + 1 if self.tickets else 0

    def state(self) -> int:
        """The number below which every ticket is charged, or never ran."""
        waiting = (t.number for t in self._uncharged.values() if t.state != FAILED)
        return min(waiting, default=self._next_number())

    def restore(self, state: int) -> None:
        """Go on from `state`."""
        self._uncharged = {t.number: t for t in self.tickets if t.number >= state}

    def provenance(self) -> dict[str, Any]:
        """What a result records: each job that ran, and each that failed."""
        fields = ("program_id", "job_id", "snapshot", "shots")
        return {
            name: [{f: getattr(t, f) for f in fields} for t in self.tickets if t.state in states]
            for name, states in (("jobs", (RAN, SPOILT)), ("failed_jobs", (FAILED,)))
            if self.tickets
        }


def _read(path: Path) -> Ticket:
    with stored(path, "ticket", VERSION) as content:
        return Ticket(
            int(content["number"]),
            str(content["key"]),
            str(content["program_id"]),
            str(content["job_id"]),
            str(content["snapshot"]),
            shots=int(content["shots"]),
            seconds=float(content["seconds"]),
            state=choice("state", content["state"], STATES),
        )
