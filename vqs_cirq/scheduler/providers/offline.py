"""Jobs go out as files here, and their counts come back as files. docs/offline.md has the form."""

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

MANIFEST, VERSION = "manifest.json", 1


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
    """This sampler writes and reads files. Make one with `offline_sampler`."""

    source, noisy, is_offline = "an offline machine", True, True

    def __init__(self, folder: Path, kind: str) -> None:
        self.folder, self._kind = folder, kind

    def counts(self, key: str, batch: JobBatch, job_log: JobLog) -> list[Counts]:
        entries = [self._entries(f"{key}-{k}", job) for k, job in enumerate(batch.jobs)]
        own = [entry for rows in entries for entry in rows]
        listed = {entry["counts"]: entry for entry in [*self._listed(), *own]}
        waiting = [entry for name, entry in listed.items() if not (self.folder / name).exists()]
        manifest = {"version": VERSION, "jobs": waiting}
        if not all((self.folder / entry["counts"]).exists() for entry in own):
            write_atomically(self.folder / MANIFEST, json.dumps(manifest, indent=1))
            raise JobsPending(
                f"The counts of {len(waiting):,} circuits are missing, such as "
                f"{waiting[0]['counts']}. Run the jobs of {self.folder / MANIFEST}, save their "
                "counts beside them, and then run the same again."
            )
        found = [self._read(job, rows) for job, rows in zip(batch.jobs, entries, strict=True)]
        write_atomically(self.folder / MANIFEST, json.dumps(manifest, indent=1))
        return found

    def _entries(self, key: str, job: Job) -> list[dict[str, Any]]:
        """Write each row's circuit, under a name that no other circuit or other shots can have."""
        entries = []
        for row, text in enumerate(circuit_texts(job, self._kind)):
            name = f"{key.partition('-')[0]}-{digest([key, row, text, job.repetitions])}"
            circuit, counts = f"{name}.{SUFFIXES[self._kind]}", f"{name}.counts.json"
            if not (self.folder / counts).exists():
                # The manifest is written after these, so a crash leaves no half of one in it.
                self.folder.mkdir(parents=True, exist_ok=True)
                (self.folder / circuit).write_text(text, encoding="utf-8")
            entries.append({"circuit": circuit, "shots": job.repetitions, "counts": counts})
        return entries

    def _listed(self) -> list[dict[str, Any]]:
        """Return the jobs that waited before. Those that are needed come again if this is lost."""
        try:
            jobs = read_json(self.folder / MANIFEST)["jobs"]
            return [
                {key: job[key] for key in ("circuit", "shots")} | {"counts": str(job["counts"])}
                for job in jobs
            ]
        except (KeyError, TypeError, VqsError):
            return []

    def _read(self, job: Job, entries: list[dict[str, Any]]) -> Counts:
        rows = []
        for entry in entries:
            path = self.folder / entry["counts"]
            try:
                rows.append(job.tallied([read_json(path)], is_reversed=self._kind != "cirq"))
            except (ValueError, VqsError) as error:
                raise VqsError(
                    f"{path} cannot be the counts of {entry['circuit']}: {str(error).rstrip('.')}. "
                    "Replace that file, or delete it to have the job listed again. All other "
                    "counts are kept."
                ) from error
        return Counts.joined(rows)
