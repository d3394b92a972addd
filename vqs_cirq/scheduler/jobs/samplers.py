"""This module knows the kinds of sampler: what each can tell, and how it takes a batch."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import cirq
import cirq_google
import numpy as np

from vqs_cirq.backend.description import Description, class_name, described_by_arguments
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.circuits.cirq_internals import fields_of, with_fields
from vqs_cirq.scheduler.jobs.batches import JobBatch
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.job_log import JobLog
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import InputWarning, together, warn


class Provider(cirq.Sampler):
    """A provider is a sampler that gets whole batches, and keeps track of them by itself.

    Attributes:
        source: Where its data comes from, in words.
        is_offline: Whether each wait for counts is a trip, so that none is spent on a test.
    """

    source: str
    is_offline = False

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
        sweeps = [None] * len(programs) if params_list is None else params_list
        shots = repetitions if isinstance(repetitions, Sequence) else [repetitions] * len(programs)
        jobs = [Job.of(*own) for own in zip(programs, sweeps, shots, strict=True)]
        groups = itertools.groupby(jobs, lambda job: job.repetitions)
        found = together(
            functools.partial(self.counts, f"sweep-{k}", JobBatch(list(own)), JobLog(None))
            for k, (_, own) in enumerate(groups)
        )
        counts = itertools.chain.from_iterable(found)
        return [job.results(*own) for job, *own in zip(jobs, counts, sweeps, strict=True)]  # type: ignore[arg-type]


def takes_batches(sampler: Any) -> bool:
    """Tell whether it has a `run_batch` of its own. Cirq's only runs one sweep after another."""
    return isinstance(sampler, VirtualSampler) or any(
        _overrides(sampler, name) for name in ("run_batch", "run_batch_async")
    )


def _overrides(sampler: Any, method: str) -> bool:
    inherited = getattr(cirq.Sampler, method)
    return hasattr(sampler, method) and getattr(type(sampler), method, None) is not inherited


async def run_batch(sampler: Any, batch: JobBatch) -> Any:
    """Return the sampler's results for each job of the batch."""
    programs, sweeps = [job.circuit for job in batch.jobs], [job.sweep for job in batch.jobs]
    if len(programs) == 1:
        if hasattr(sampler, "run_sweep_async"):
            return [await sampler.run_sweep_async(*programs, *sweeps, batch.repetitions)]
        return [sampler.run_sweep(*programs, *sweeps, batch.repetitions)]
    if type(sampler) is cirq_google.ProcessorSampler:
        return by_job(batch, await (await send(sampler, batch)).results_async())
    if _overrides(sampler, "run_batch_async") and not _overrides(sampler, "run_batch"):
        return await sampler.run_batch_async(programs, sweeps, batch.repetitions)
    return sampler.run_batch(programs, sweeps, batch.repetitions)


async def send(sampler: cirq_google.ProcessorSampler, batch: JobBatch, **ids: str) -> Any:
    """Start the batch as one job. The sampler's own `run_batch` joins only equal sweeps."""
    programs, sweeps = [job.circuit for job in batch.jobs], [job.sweep for job in batch.jobs]
    processor: Any = sampler.processor
    return await processor.run_sweep_async(
        program=programs if len(programs) > 1 else programs[0],
        params=sweeps if len(programs) > 1 else sweeps[0],
        repetitions=batch.repetitions,
        run_name="" if sampler.snapshot_id else sampler.run_name,
        snapshot_id=sampler.snapshot_id,
        device_config_name=sampler.device_config_name,
        **ids,
    )


def by_job(batch: JobBatch, results: Sequence[cirq.Result]) -> list[Sequence[cirq.Result]]:
    """Split the Engine's results, which come in one list. The last job gets all that is left."""
    starts = list(itertools.accumulate([0, *(len(job.values) for job in batch.jobs[:-1])]))
    return [results[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def is_noisy(sampler: Any) -> bool | None:
    """Tell whether it has noise, if it says."""
    if isinstance(sampler, cirq_google.ProcessorSampler):
        return None if _is_simulated(sampler) else True
    if isinstance(noise := getattr(sampler, "noise", None), cirq.NoiseModel):
        return noise is not cirq.NO_NOISE
    return getattr(sampler, "noisy", None)


def source_of(sampler: Any) -> str:
    """Say where its data comes from, since a simulator's must never pass for a processor's."""
    if isinstance(sampler, cirq_google.ProcessorSampler):
        kind = "the simulated processor" if _is_simulated(sampler) else "the processor"
        return f"{kind} {getattr(sampler.processor, 'processor_id', '')}"
    return sampler.source if isinstance(sampler, Provider) else "a simulator"


def seed_of(sampler: Any) -> int | None:
    """Return its seed, if it says."""
    seed = getattr(sampler, "seed", None)
    return int(seed) if isinstance(seed, int | np.integer) else None


def described_sampler(sampler: Any, device: Device | None) -> Description:
    """Return all about a sampler that decides its counts, when it is compiled for as `device`."""
    source = {"noise": is_noisy(sampler), "source": source_of(sampler)}
    # A simulated device has errors of its own, beside those that the compiler is told.
    devices = [d for d in (device, getattr(sampler, "device", None)) if isinstance(d, Device)]
    known = Description(
        source=source | {"sampler": class_name(sampler)},
        advisory={"device errors": digest(sorted({own.errors_text for own in devices}))},
    )
    if isinstance(sampler, VirtualSampler):
        return known.joined(Description(adjustable={"sampler's seed": seed_of(sampler)}))
    is_known = isinstance(sampler, cirq_google.ProcessorSampler | Provider)
    return known if is_known else known.joined(described_by_arguments(sampler, "sampler"))


def is_on_engine(sampler: Any) -> bool:
    """Tell whether its jobs go to Google's Engine, where they have ids and outlive a connection."""
    return isinstance(sampler, cirq_google.ProcessorSampler) and not _is_simulated(sampler)


def keeps_its_jobs(sampler: Any) -> bool:
    """Whether its jobs have ids and run elsewhere, so that no executor can run them."""
    return is_on_engine(sampler) or isinstance(sampler, Provider)


def warn_if_executor_unused(sampler: Any, executor: object) -> None:
    """Warn of an executor that will run none of the sampler's jobs."""
    if executor is not None and keeps_its_jobs(sampler):
        warn(
            f"The executor runs none of the jobs of {source_of(sampler)}, which are sent from this "
            "process. Leave it out.",
            InputWarning,
        )


def snapshot_of(sampler: Any) -> str:
    """Return the snapshot of the processor's configuration that its jobs are pinned to, if any."""
    return sampler.snapshot_id if is_on_engine(sampler) else ""


def _is_simulated(sampler: cirq_google.ProcessorSampler) -> bool:
    return not isinstance(sampler.processor, cirq_google.EngineProcessor)


def forked(sampler: Any, shots: int = 0) -> Any:
    """Return a sampler for one job of so many shots on an executor.

    Every pickled copy of a seeded simulator would draw the same numbers, which would correlate
    the jobs and falsify the error bars. So each copy gets a stream drawn from the original's.
    """
    if isinstance(sampler, VirtualSampler):
        return sampler.fork(shots)
    streams: dict[str, Any] = {}
    for name, value in fields_of(sampler).items():
        if isinstance(value, np.random.RandomState) or value is np.random:
            streams[name] = np.random.RandomState(value.randint(2**31))
        elif isinstance(value, np.random.Generator):
            streams[name] = value.spawn(1)[0]
        elif isinstance(value, cirq.Sampler) and (inner := forked(value, shots)) is not value:
            streams[name] = inner
    return with_fields(sampler, streams) if streams else sampler
