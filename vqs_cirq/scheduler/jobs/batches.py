"""Sweeps with equal repetitions go to a processor as one batch, which pays its latency once."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.runtime import batch_seconds
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import SamplerError


class Load(NamedTuple):
    """A load is all of a sweep that its cost depends on."""

    size: Size
    rows: int
    repetitions: int

    @classmethod
    def of(cls, job: Job) -> Load:
        """Return the load of a job."""
        return cls(job.size, len(job.values), job.repetitions)


def grouped(loads: Mapping[int, Load], limits: Limits) -> list[list[int]]:
    """Return the keys of the loads in each batch. Each load is within the limits by itself."""
    batches: list[list[int]] = []
    taken = [0.0, 0.0, 0.0]
    most = (limits.repetitions, limits.bytes, 60 * limits.minutes)
    # A change of width within a batch costs time, so equal widths go together.
    order = sorted(loads, key=lambda k: (loads[k].repetitions, loads[k].size.width))
    for k in order:
        size, rows, repetitions = loads[k]
        needs = [rows * repetitions, size.bytes(rows), size.runtime.seconds(rows, repetitions)]
        taken = [a + b for a, b in zip(taken, needs, strict=True)]
        fits = all(a <= b for a, b in zip(taken, most, strict=True))
        if not (batches and fits and loads[batches[-1][0]].repetitions == repetitions):
            batches.append([])
            taken = needs
        batches[-1].append(k)
    return batches


def _seconds(loads: Sequence[Load]) -> float:
    size, rows, repetitions = loads[0]
    if len(loads) == 1:
        return size.runtime.seconds(rows, repetitions)
    return batch_seconds([(s.width, s.moments, rows) for s, rows, _ in loads], repetitions)


def usage_of(sweeps: Iterable[Load], limits: Limits, is_batched: bool) -> Usage:
    """Return what these sweeps cost, once they are cut to the limits and joined into batches."""
    total, loads = Usage(), []
    for load in sweeps:
        own = load.size.usage(load.rows, load.repetitions, limits)
        if is_batched and own.jobs == 1:
            loads.append(load)
        else:
            total = total.plus(own)
    for places in grouped(dict(enumerate(loads)), limits):
        batch = [loads[k] for k in places]
        shots = sum(load.rows * load.repetitions for load in batch)
        total = total.plus(Usage(1, shots, _seconds(batch)))
    return total


@dataclasses.dataclass(frozen=True, eq=False)
class JobBatch:
    """These jobs have equal repetitions, and are sent, stored and paid for as one."""

    jobs: Sequence[Job]

    @property
    def repetitions(self) -> int:
        """Each row of each job has so many shots."""
        return self.jobs[0].repetitions

    @property
    def shots(self) -> int:
        """These are the shots of all its jobs."""
        return sum(job.shots for job in self.jobs)

    @functools.cached_property
    def seconds(self) -> float:
        """This is cirq-google's estimate of its time on a processor."""
        return _seconds(list(map(Load.of, self.jobs)))

    @property
    def digest(self) -> str:
        """This identifies the batch among those of one problem."""
        digests = [job.digest for job in self.jobs]
        return digests[0] if len(digests) == 1 else digest(digests)

    def count(self, replies: Any) -> list[Counts]:
        """Return the counts in a sampler's replies, of which there is one for each job."""
        if not isinstance(replies, Sequence) or len(replies) != len(self.jobs):
            raise SamplerError(
                f"The sampler's reply is unusable: it is not one list of results for each of "
                f"{len(self.jobs)} programs. Check the sampler's run_batch, then run again."
            )
        return [job.count(reply) for job, reply in zip(self.jobs, replies, strict=True)]
