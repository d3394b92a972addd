"""What can be told of a sampler without running it."""

from __future__ import annotations

import copy
from typing import Any

import cirq
import cirq_google
import numpy as np

from vqs_cirq.simulators.virtual.sampler import VirtualSampler


def is_noisy(sampler: Any) -> bool | None:
    """Whether it has noise, if it says."""
    if isinstance(sampler, cirq_google.ProcessorSampler):
        return None if _is_simulated(sampler) else True
    if isinstance(noise := getattr(sampler, "noise", None), cirq.NoiseModel):
        return noise is not cirq.NO_NOISE
    return getattr(sampler, "noisy", None)


def source_of(sampler: Any) -> str:
    """Where its data comes from: a simulator's must never pass for a processor's."""
    if isinstance(sampler, cirq_google.ProcessorSampler):
        kind = "the simulated processor" if _is_simulated(sampler) else "the processor"
        return f"{kind} {getattr(sampler.processor, 'processor_id', '')}"
    return "a simulator"


def is_on_engine(sampler: Any) -> bool:
    """Whether its jobs go to Google's Engine, where they have ids and outlive a connection."""
    return isinstance(sampler, cirq_google.ProcessorSampler) and not _is_simulated(sampler)


def snapshot_of(sampler: Any) -> str:
    """The snapshot of the processor's configuration that its jobs are pinned to, if any."""
    return sampler.snapshot_id if is_on_engine(sampler) else ""


def _is_simulated(sampler: cirq_google.ProcessorSampler) -> bool:
    return not isinstance(sampler.processor, cirq_google.EngineProcessor)


def forked(sampler: Any) -> Any:
    """A sampler for one job on an executor.

    Every pickled copy of a seeded simulator would draw the same numbers, which would correlate
    the jobs and falsify the error bars. So each copy gets a stream drawn from the original's.
    """
    if isinstance(sampler, VirtualSampler):
        return sampler.fork()
    streams: dict[str, Any] = {}
    for name, value in getattr(sampler, "__dict__", {}).items():
        if isinstance(value, np.random.RandomState) or value is np.random:
            streams[name] = np.random.RandomState(value.randint(2**31))
        elif isinstance(value, np.random.Generator):
            streams[name] = value.spawn(1)[0]
        elif isinstance(value, cirq.Sampler) and (inner := forked(value)) is not value:
            streams[name] = inner
    if not streams:
        return sampler
    twin = copy.copy(sampler)
    vars(twin).update(streams)
    return twin
