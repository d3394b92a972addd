"""An offline sampler, whose jobs go out as files and whose counts come back as files.

docs/offline.md describes the files.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.scheduler.jobs.samplers import Provider
from vqs_cirq.scheduler.providers.circuit_files import SUFFIXES, circuit_texts
from vqs_cirq.support.checks import choice
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import JobsPending, VqsError
from vqs_cirq.support.files import PathLike, read_json, write_atomically

# The file that lists the jobs whose counts are missing.
MANIFEST = "manifest.json"
# The version of its format.
VERSION = 1

# One job of the manifest: the file of its circuit, its shots, and the file for its counts.
_Entry = dict[str, Any]


def offline_sampler(folder: PathLike, *, format: str = "qasm3") -> OfflineSampler:
    """Return a sampler that writes its jobs as files, for a machine that cannot be called.

    The folder's `manifest.json` lists the jobs that wait, each with its `circuit`, its `shots` and
    the file for its `counts`. That is a JSON object from bit string to count. While counts are
    missing a run raises `JobsPending`, and the same call goes on once they are there.

    Args:
        folder: Where the files go. Give each run a folder of its own.
        format: `"qasm2"` or `"qasm3"`, whose counts have bit 0 on the right, as Qiskit's do; or
            `"cirq"`, whose counts have the first qubit that is measured on the left.

    Returns:
        The sampler, for `Sampled`.

    >>> import vqs_cirq as vqs
    >>> backend = vqs.Sampled(vqs.offline_sampler("jobs"), shots=1000, mitigation=())
    >>> try:
    ...     vqs.equation(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("Y0"), [1], backend=backend)
    ... except vqs.JobsPending as pending:
    ...     print("manifest.json" in str(pending))
    True
    """
    return OfflineSampler(Path(folder), choice("format", format, SUFFIXES))


class OfflineSampler(Provider):
    """A sampler that writes circuits and reads counts as files. Make one with `offline_sampler`."""

    source = "an offline machine"
    noisy = True
    is_offline = True

    def __init__(self, folder: Path, kind: str) -> None:
        self.folder = folder
        self._kind = kind

    def counts(self, key: str, batch: JobBatch, job_log: JobLog) -> list[Counts]:
        entries_by_job = [
            self._write_circuits(f"{key}-{number}", job) for number, job in enumerate(batch.jobs)
        ]
        needed = [entry for entries in entries_by_job for entry in entries]
        listed = {entry["counts"]: entry for entry in self._read_manifest() + needed}
        waiting = [entry for entry in listed.values() if not self._has_counts(entry)]
        if not all(self._has_counts(entry) for entry in needed):
            self._write_manifest(waiting)
            raise JobsPending(
                f"The counts of {len(waiting):,} circuits are missing, such as "
                f"{waiting[0]['counts']}. Run the jobs of {self.folder / MANIFEST}, save their "
                "counts beside them, and then run the same again."
            )
        counts = [
            self._read_counts(job, entries)
            for job, entries in zip(batch.jobs, entries_by_job, strict=True)
        ]
        self._write_manifest(waiting)
        return counts

    def _has_counts(self, entry: _Entry) -> bool:
        return (self.folder / entry["counts"]).exists()

    def _write_circuits(self, key: str, job: Job) -> list[_Entry]:
        """Write each row's circuit, under a name that no other circuit or other shots can have."""
        account = key.partition("-")[0]
        entries = []
        for row, text in enumerate(circuit_texts(job, self._kind)):
            name = f"{account}-{digest([key, row, text, job.repetitions])}"
            entry: _Entry = {
                "circuit": f"{name}.{SUFFIXES[self._kind]}",
                "shots": job.repetitions,
                "counts": f"{name}.counts.json",
            }
            if not self._has_counts(entry):
                # The manifest is written after these, so a crash leaves no half of one in it.
                self.folder.mkdir(parents=True, exist_ok=True)
                (self.folder / entry["circuit"]).write_text(text, encoding="utf-8")
            entries.append(entry)
        return entries

    def _write_manifest(self, waiting: list[_Entry]) -> None:
        manifest = {"version": VERSION, "jobs": waiting}
        write_atomically(self.folder / MANIFEST, json.dumps(manifest, indent=1))

    def _read_manifest(self) -> list[_Entry]:
        """Return the jobs that waited before. Those that are needed come again if this is lost."""
        try:
            jobs = read_json(self.folder / MANIFEST)["jobs"]
            return [
                {"circuit": job["circuit"], "shots": job["shots"], "counts": str(job["counts"])}
                for job in jobs
            ]
        except (KeyError, TypeError, VqsError):
            return []

    def _read_counts(self, job: Job, entries: list[_Entry]) -> Counts:
        """Return the job's counts, from the file of each of its rows."""
        rows = []
        for entry in entries:
            path = self.folder / entry["counts"]
            try:
                rows.append(job.count_tables([read_json(path)], is_reversed=self._kind != "cirq"))
            except (ValueError, VqsError) as error:
                raise VqsError(
                    f"{path} cannot be the counts of {entry['circuit']}: {str(error).rstrip('.')}. "
                    "Replace that file, or delete it to have the job listed again. All other "
                    "counts are kept."
                ) from error
        return Counts.joined(rows)
