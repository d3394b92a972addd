"""The counts of finished jobs on disk, from which a run resumes without paying for them again."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.support.stored import stored_arrays, write_arrays

# The name of the empty file that marks a folder whose work is sent in batches.
_BATCH_MARKER = "batched"
# The name of the one that marks a folder whose jobs are cut by their service's own tariff.
_TARIFF_MARKER = "tariff"
# Archives of outcomes with more bits than this are compressed. A judgement: such outcomes hardly
# repeat, and would take a byte for each bit of each shot.
_MOST_UNCOMPRESSED_BITS = 16


class JobStore:
    """A folder with a NumPy archive for each batch, named by its place in the run and content."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def takes_batches(self) -> bool:
        """Return whether batches may be sent.

        Work that was begun job by job goes on so, or it would not find its jobs again.
        """
        return self._is_marked_or_new(_BATCH_MARKER)

    def follows_tariff(self) -> bool:
        """Return whether rows and jobs may follow the service's tariff, for the same reason."""
        return self._is_marked_or_new(_TARIFF_MARKER)

    def _is_marked_or_new(self, marker: str) -> bool:
        if (self._folder / marker).exists():
            return True
        has_counts = any(self._folder.glob("*.npz"))
        has_records = any(self._folder.glob("ticket-*"))
        return not (has_counts or has_records)

    def begin(self, *, is_batched: bool, has_tariff: bool) -> None:
        """Note how this folder's work is sent."""
        for marker, applies in ((_BATCH_MARKER, is_batched), (_TARIFF_MARKER, has_tariff)):
            if applies:
                self._folder.mkdir(parents=True, exist_ok=True)
                (self._folder / marker).touch()

    def get(self, key: str, batch: JobBatch) -> list[Counts] | None:
        """Return the counts of each job, if the batch has been run."""
        path = self._folder / f"{key}.npz"
        if not path.exists():
            return None
        batch_counts = []
        with stored_arrays(path, "Delete it to run that job again.") as archive:
            for number, job in enumerate(batch.jobs):
                counts = Counts(
                    rows=archive[_array_name("rows", number)],
                    bits=archive[_array_name("bits", number)],
                    counts=archive[_array_name("counts", number)],
                )
                _check_counts(counts, job)
                batch_counts.append(counts)
        return batch_counts

    def put(self, key: str, batch_counts: Sequence[Counts]) -> None:
        """Store the counts of a batch, whole or not at all."""
        arrays: dict[str, Any] = {}
        for number, counts in enumerate(batch_counts):
            arrays[_array_name("rows", number)] = counts.rows.astype(np.int32)
            arrays[_array_name("bits", number)] = counts.bits
            arrays[_array_name("counts", number)] = counts.counts.astype(np.int32)
        is_wide = any(counts.bits.shape[1] > _MOST_UNCOMPRESSED_BITS for counts in batch_counts)
        write_arrays(self._folder / f"{key}.npz", arrays, is_compressed=is_wide)


def _array_name(field: str, job_number: int) -> str:
    """Return the name of a job's array in the archive. The first job's has no number."""
    return f"{field}{job_number}" if job_number else field


def _check_counts(counts: Counts, job: Job) -> None:
    """Refuse stored counts that lack the job's rows, shots or bits."""
    row_shots = np.bincount(counts.rows, counts.counts).tolist()
    has_all_shots = row_shots == [job.repetitions] * len(job.values)
    has_all_bits = counts.bits.shape == (len(counts.rows), job.bit_count)
    if not (has_all_shots and has_all_bits):
        raise ValueError("its counts do not add up")
