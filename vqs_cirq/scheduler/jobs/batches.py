"""Batches: sweeps with equal repetitions go to a processor together, and pay its latency once."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.runtime import Tariff
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import SamplerError


class Load(NamedTuple):
    """The facts about a sweep that its cost depends on."""

    size: Size
    rows: int
    repetitions: int

    @classmethod
    def of(cls, job: Job) -> Load:
        """Return the load of a job."""
        return cls(job.size, len(job.values), job.repetitions)


class _Demand(NamedTuple):
    """What some sweeps take of the limits of one job."""

    rows: int = 0
    shots: int = 0
    bytes: int = 0
    seconds: float = 0.0

    def plus(self, load: Load, tariff: Tariff) -> _Demand:
        """Return the demand with one more sweep."""
        return _Demand(
            rows=self.rows + load.rows,
            shots=self.shots + load.rows * load.repetitions,
            bytes=self.bytes + load.size.bytes(load.rows),
            seconds=self.seconds + tariff.model(load.size).seconds(load.rows, load.repetitions),
        )

    def is_within(self, limits: Limits) -> bool:
        """Return whether one job can hold it."""
        return (
            self.rows <= limits.tariff.most_rows
            and self.shots <= min(limits.repetitions, limits.tariff.most_shots)
            and self.bytes <= limits.bytes
            and self.seconds <= 60 * limits.minutes
        )


def pack_into_batches(loads: Mapping[int, Load], limits: Limits) -> list[list[int]]:
    """Return the keys of the loads in each batch. Each load is within the limits by itself."""
    # A change of width within a batch costs time, so equal widths go together.
    order = sorted(loads, key=lambda key: (loads[key].repetitions, loads[key].size.width))
    batches: list[list[int]] = []
    demand = _Demand()
    batch_repetitions = None
    for key in order:
        load = loads[key]
        demand = demand.plus(load, limits.tariff)
        if load.repetitions != batch_repetitions or not demand.is_within(limits):
            batches.append([])
            demand = _Demand().plus(load, limits.tariff)
            batch_repetitions = load.repetitions
        batches[-1].append(key)
    return batches


def _estimate_seconds(loads: Sequence[Load], tariff: Tariff) -> float:
    """Return the processor time of one batch."""
    return tariff.seconds([(load.size, load.rows) for load in loads], loads[0].repetitions)


def usage_of(sweeps: Iterable[Load], limits: Limits, is_batched: bool) -> Usage:
    """Return what these sweeps cost, once they are cut to the limits and joined into batches."""
    total = Usage()
    batchable = []
    for load in sweeps:
        usage_alone = load.size.usage(load.rows, load.repetitions, limits)
        if is_batched and usage_alone.jobs == 1:
            batchable.append(load)
        else:
            total = total.plus(usage_alone)
    for numbers in pack_into_batches(dict(enumerate(batchable)), limits):
        batch = [batchable[number] for number in numbers]
        shots = sum(load.rows * load.repetitions for load in batch)
        seconds = _estimate_seconds(batch, limits.tariff)
        total = total.plus(Usage(jobs=1, shots=shots, seconds=seconds))
    return total


@dataclasses.dataclass(frozen=True, eq=False)
class JobBatch:
    """Jobs with equal repetitions, which are sent, stored and paid for as one."""

    jobs: Sequence[Job]
    tariff: Tariff = dataclasses.field(default_factory=Tariff)

    @property
    def repetitions(self) -> int:
        """The shots of each row of each job."""
        return self.jobs[0].repetitions

    @property
    def shots(self) -> int:
        """The shots of all its jobs together."""
        return sum(job.shots for job in self.jobs)

    @functools.cached_property
    def seconds(self) -> float:
        """Its time on a processor, as the tariff estimates it."""
        return _estimate_seconds([Load.of(job) for job in self.jobs], self.tariff)

    @property
    def digest(self) -> str:
        """A hash that identifies the batch among those of one problem."""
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
