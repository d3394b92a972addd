"""The counts of finished jobs are kept on disk here."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.support.stored import stored_arrays, write_arrays

_BATCHED = "batched"
_WIDE = 16


class JobStore:
    """This keeps a NumPy archive for each batch, named by its place in the run and its content."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def takes_batches(self) -> bool:
        """Tell whether batches may be sent. Work begun job by job goes on so, to find its jobs."""
        held = (path for form in ("*.npz", "ticket-*") for path in self._folder.glob(form))
        return (self._folder / _BATCHED).exists() or not any(held)

    def begin_batches(self) -> None:
        """Note that this folder's work is sent in batches."""
        self._folder.mkdir(parents=True, exist_ok=True)
        (self._folder / _BATCHED).touch()

    def get(self, key: str, batch: JobBatch) -> list[Counts] | None:
        """Return the counts of each job, if the batch has been run."""
        path = self._folder / f"{key}.npz"
        if not path.exists():
            return None
        with stored_arrays(path, "Delete it to run that job again.") as archive:
            found = [Counts(*map(archive.__getitem__, _names(k))) for k in range(len(batch.jobs))]
            for job, counts in zip(batch.jobs, found, strict=True):
                totals = np.bincount(counts.rows, counts.counts).tolist()
                shape = (len(counts.rows), sum(job.keys.values()))
                if totals != [job.repetitions] * len(job.values) or counts.bits.shape != shape:
                    raise ValueError("its counts do not add up")
        return found

    def put(self, key: str, found: Sequence[Counts]) -> None:
        """Store the counts of a batch, whole or not at all."""
        arrays: dict[str, Any] = {}
        for k, (rows, bits, counts) in enumerate(found):
            own = rows.astype(np.int32), bits, counts.astype(np.int32)
            arrays.update(zip(_names(k), own, strict=True))
        # Counts of many bits hardly repeat, and would take a byte for each bit.
        is_wide = any(counts.bits.shape[1] > _WIDE for counts in found)
        write_arrays(self._folder / f"{key}.npz", arrays, is_compressed=is_wide)


def _names(job: int) -> list[str]:
    return [f"{field}{job or ''}" for field in Counts._fields]
