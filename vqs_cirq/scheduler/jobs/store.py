"""The counts of finished jobs are kept on disk here."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path

import numpy as np

from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import write_atomically


class JobStore:
    """This keeps a NumPy archive for each job, named by its place in the run and by its content."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, key: str, job: Job) -> Counts | None:
        """Return the job's counts, if it has been run."""
        path = self._folder / f"{key}.npz"
        if not path.exists():
            return None
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
                counts = Counts(*(archive[field] for field in Counts._fields))
            totals = np.bincount(counts.rows, counts.counts).tolist()
            shape = (len(counts.rows), sum(job.keys.values()))
            if totals != [job.repetitions] * len(job.values) or counts.bits.shape != shape:
                raise ValueError("its counts do not add up")
        except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise VqsError(
                f"{path} is damaged ({error}). Delete it to run that job again."
            ) from error
        return counts

    def put(self, key: str, counts: Counts) -> None:
        """Store the counts, whole or not at all."""
        buffer = io.BytesIO()
        rows, totals = counts.rows.astype(np.int32), counts.counts.astype(np.int32)
        np.savez(buffer, rows=rows, bits=counts.bits, counts=totals)
        write_atomically(self._folder / f"{key}.npz", buffer.getvalue())
