"""The kinds of sampler: what each can tell about itself, and how it takes a batch of jobs."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.description import Description, class_name, describe_by_arguments
from vqs_cirq.hardware.device import Device, Limits
from vqs_cirq.hardware.runtime import Tariff
from vqs_cirq.model.circuits.cirq_internals import fields_of, with_fields
from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.scheduler.jobs.queue import QueueSubmitter
from vqs_cirq.scheduler.jobs.submitter import Submitter
from vqs_cirq.scheduler.providers.vendors.catalogue import UNKNOWN, diagnose, vendor_of
from vqs_cirq.scheduler.providers.vendors.vendor import Vendor
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.simulators.virtual.tables import TableSweep
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, run_together, warn


class Provider(cirq.Sampler):
    """A sampler that gets whole batches, and keeps track of them by itself.

    Attributes:
        source: Where its data comes from, in words.
        is_offline: Whether each wait for counts is a trip, so that none is spent on a test.
        vendor: The description of its service.
    """

    source: str
    is_offline = False
    vendor: Vendor = UNKNOWN

    @property
    def tariff(self) -> Tariff:
        """How its jobs are cut and timed."""
        return self.vendor.tariff

    def submitter(self, job_log: JobLog) -> Submitter | None:
        """Return what sends its jobs in place of `counts`, if they have ids at a service."""
        return None

    def counts(self, key: str, batch: JobBatch, job_log: JobLog) -> list[Counts]:
        """Return the counts of each job. `key` is the same whenever this batch is asked for."""
        raise NotImplementedError

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Sample a native circuit at each point of the sweep."""
        return self.run_batch([program], [params], repetitions)[0]

    def run_batch(  # type: ignore[override]
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Sequence[cirq.Sweepable] | None = None,
        repetitions: int | Sequence[int] = 1,
    ) -> Sequence[Sequence[cirq.Result]]:
        """Sample several sweeps. Neighbours with equal repetitions go as one batch."""
        if params_list is None:
            params_list = [None] * len(programs)
        if not isinstance(repetitions, Sequence):
            repetitions = [repetitions] * len(programs)
        jobs = [
            Job.of(program, params, shots)
            for program, params, shots in zip(programs, params_list, repetitions, strict=True)
        ]
        neighbours = itertools.groupby(jobs, key=lambda job: job.repetitions)
        batches = [JobBatch(list(group)) for _, group in neighbours]
        batch_counts = run_together(
            functools.partial(self.counts, f"sweep-{number}", batch, JobLog(None))
            for number, batch in enumerate(batches)
        )
        job_counts = itertools.chain.from_iterable(batch_counts)
        return [
            job.results(counts, params)
            for job, counts, params in zip(jobs, job_counts, params_list, strict=True)
        ]


def takes_batches(sampler: Any) -> bool:
    """Return whether it really batches. Cirq's `run_batch` only runs one sweep after another."""
    return (
        isinstance(sampler, VirtualSampler)
        or _overrides(sampler, "run_batch")
        or _overrides(sampler, "run_batch_async")
    )


def _overrides(sampler: Any, method: str) -> bool:
    """Return whether the sampler has this method, and not merely that of `cirq.Sampler`."""
    inherited = getattr(cirq.Sampler, method)
    return hasattr(sampler, method) and getattr(type(sampler), method, None) is not inherited


async def run_batch(sampler: Any, batch: JobBatch) -> Any:
    """Return the sampler's results for each job of the batch."""
    if len(batch.jobs) == 1:
        (job,) = batch.jobs
        sweep = _sweep_for(sampler, job)
        if hasattr(sampler, "run_sweep_async"):
            return [await sampler.run_sweep_async(job.circuit, sweep, job.repetitions)]
        return [sampler.run_sweep(job.circuit, sweep, job.repetitions)]
    if (results := await vendor_of(sampler).run_batch(sampler, batch)) is not None:
        return results
    programs = [job.circuit for job in batch.jobs]
    sweeps = [_sweep_for(sampler, job) for job in batch.jobs]
    if _overrides(sampler, "run_batch_async") and not _overrides(sampler, "run_batch"):
        return await sampler.run_batch_async(programs, sweeps, batch.repetitions)
    return sampler.run_batch(programs, sweeps, batch.repetitions)


def _sweep_for(sampler: Any, job: Job) -> cirq.Sweep:
    """Return the job's values as a sweep. The virtual device takes them as the array they are."""
    if isinstance(sampler, VirtualSampler):
        return TableSweep(job.names, job.values)
    return job.sweep


def is_noisy(sampler: Any) -> bool | None:
    """Return whether the sampler has noise, or None if it does not say."""
    if stated := vendor_of(sampler).is_noisy(sampler):
        return stated
    noise = getattr(sampler, "noise", None)
    if isinstance(noise, cirq.NoiseModel):
        return noise is not cirq.NO_NOISE
    return getattr(sampler, "noisy", None)


def source_of(sampler: Any) -> str:
    """Say where its data comes from, since a simulator's must never pass for a processor's."""
    if isinstance(sampler, Provider):
        return sampler.source
    return vendor_of(sampler).source_of(sampler) or "a simulator"


def is_simulator(sampler: Any) -> bool:
    """Return whether it is known to run in this process, where nothing is billed."""
    return isinstance(sampler, VirtualSampler | cirq.SimulatesSamples)


def limits_on(sampler: Any, limits: Limits) -> Limits:
    """Return a device's limits with the tariff of the sampler's service."""
    holder = sampler if isinstance(sampler, Provider) else vendor_of(sampler)
    return limits._replace(tariff=holder.tariff)


def submitter_of(sampler: Any, job_log: JobLog) -> Submitter | None:
    """Return what sends the sampler's jobs and finds them again, if they have ids."""
    if isinstance(sampler, Provider):
        return sampler.submitter(job_log)
    vendor = vendor_of(sampler)
    if queue := vendor.queue(sampler):
        return QueueSubmitter(queue, job_log, diagnose)
    return vendor.submitter(sampler, job_log)


def check_sampler(sampler: Any) -> None:
    """Refuse, or warn of, the sampler's settings that would change what is sent."""
    if not isinstance(sampler, Provider):  # A provider has checked its client as it was made.
        vendor_of(sampler).check_options(sampler)


def seed_of(sampler: Any) -> int | None:
    """Return the sampler's seed, or None if it does not say."""
    seed = getattr(sampler, "seed", None)
    return int(seed) if isinstance(seed, int | np.integer) else None


def describe_sampler(sampler: Any, device: Device | None) -> Description:
    """Return all about a sampler that decides its counts, when it is compiled for as `device`."""
    # A simulated device has its errors too, beside those that the compiler is told.
    devices = (device, getattr(sampler, "device", None))
    error_texts = {chip.errors_text for chip in devices if isinstance(chip, Device)}
    description = Description(
        source={
            "noise": is_noisy(sampler),
            "source": source_of(sampler),
            "sampler": class_name(sampler),
        },
        advisory={"device errors": digest(sorted(error_texts))},
    )
    if isinstance(sampler, VirtualSampler):
        return description.joined(Description(adjustable={"sampler's seed": seed_of(sampler)}))
    if isinstance(sampler, Provider) or vendor_of(sampler).source_of(sampler):
        return description
    return description.joined(describe_by_arguments(sampler, "sampler"))


def keeps_its_jobs(sampler: Any) -> bool:
    """Return whether its jobs have ids and run elsewhere, so that no executor can run them."""
    return isinstance(sampler, Provider) or submitter_of(sampler, JobLog(None)) is not None


def warn_if_executor_unused(sampler: Any, executor: object) -> None:
    """Warn of an executor that will run none of the sampler's jobs."""
    if executor is not None and keeps_its_jobs(sampler):
        vendor = vendor_of(sampler)
        has_source = isinstance(sampler, Provider) or vendor.source_of(sampler)
        source = source_of(sampler) if has_source else vendor.name
        warn(
            f"The executor runs none of the jobs of {source}, which are sent from this process. "
            "Leave it out.",
            InputWarning,
        )


def snapshot_of(sampler: Any) -> str:
    """Return the snapshot of the processor's configuration that its jobs are pinned to, if any."""
    return vendor_of(sampler).snapshot_of(sampler)


def fork_sampler(sampler: Any, shots: int = 0) -> Any:
    """Return a sampler for one job of so many shots on an executor.

    Every pickled copy of a seeded simulator would draw the same numbers, which would correlate
    the jobs and falsify the error bars. So each copy gets a stream drawn from the original's.
    """
    if isinstance(sampler, VirtualSampler):
        return sampler.fork(shots)
    return _with_new_streams(sampler, lambda inner: fork_sampler(inner, shots))


def spawn_sampler(sampler: Any) -> Any:
    """Return a sampler for a whole run, none of whose jobs repeats another copy's random numbers.

    A virtual device that is forked stands in for one job. Its next job would draw what the next
    fork's first does.
    """
    return _with_new_streams(sampler, spawn_sampler)


def _with_new_streams(sampler: Any, copy_inner: Callable[[Any], Any]) -> Any:
    streams: dict[str, Any] = {}
    for name, value in fields_of(sampler).items():
        if isinstance(value, np.random.RandomState) or value is np.random:
            streams[name] = np.random.RandomState(value.randint(2**31))
        elif isinstance(value, np.random.Generator):
            streams[name] = value.spawn(1)[0]
        elif isinstance(value, cirq.Sampler):
            inner = copy_inner(value)
            if inner is not value:
                streams[name] = inner
    return with_fields(sampler, streams) if streams else sampler
