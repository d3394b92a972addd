"""These functions find what can be told of a sampler without running it."""

from __future__ import annotations

from typing import Any

import cirq
import cirq_google
import numpy as np

from vqs_cirq.backend.description import Description, class_name, described_by_arguments
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.circuits.cirq_internals import fields_of, with_fields
from vqs_cirq.simulators.virtual.sampler import VirtualSampler
from vqs_cirq.support.digests import digest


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
    return "a simulator"


def seed_of(sampler: Any) -> int | None:
    """Return its seed, if it says."""
    seed = getattr(sampler, "seed", None)
    return int(seed) if isinstance(seed, int | np.integer) else None


def described_sampler(sampler: Any, device: Device | None) -> Description:
    """Return all about a sampler that decides its counts, when it is compiled for as `device`."""
    source = {"noise": is_noisy(sampler), "source": source_of(sampler)}
    # A simulated device has errors of its own, beside those that the compiler is told.
    devices = [d for d in (device, getattr(sampler, "device", None)) if isinstance(d, Device)]
    errors = [(sorted(d.qubits.items()), sorted(d.couplers.items()), d.durations) for d in devices]
    known = Description(
        source=source | {"sampler": class_name(sampler)},
        advisory={"device errors": digest(sorted(set(map(repr, errors))))},
    )
    if isinstance(sampler, VirtualSampler):
        return known.joined(Description(adjustable={"sampler's seed": seed_of(sampler)}))
    is_googles = isinstance(sampler, cirq_google.ProcessorSampler)
    return known if is_googles else known.joined(described_by_arguments(sampler, "sampler"))


def is_on_engine(sampler: Any) -> bool:
    """Tell whether its jobs go to Google's Engine, where they have ids and outlive a connection."""
    return isinstance(sampler, cirq_google.ProcessorSampler) and not _is_simulated(sampler)


def snapshot_of(sampler: Any) -> str:
    """Return the snapshot of the processor's configuration that its jobs are pinned to, if any."""
    return sampler.snapshot_id if is_on_engine(sampler) else ""


def _is_simulated(sampler: cirq_google.ProcessorSampler) -> bool:
    return not isinstance(sampler.processor, cirq_google.EngineProcessor)


def forked(sampler: Any) -> Any:
    """Return a sampler for one job on an executor.

    Every pickled copy of a seeded simulator would draw the same numbers, which would correlate
    the jobs and falsify the error bars. So each copy gets a stream drawn from the original's.
    """
    if isinstance(sampler, VirtualSampler):
        return sampler.fork()
    streams: dict[str, Any] = {}
    for name, value in fields_of(sampler).items():
        if isinstance(value, np.random.RandomState) or value is np.random:
            streams[name] = np.random.RandomState(value.randint(2**31))
        elif isinstance(value, np.random.Generator):
            streams[name] = value.spawn(1)[0]
        elif isinstance(value, cirq.Sampler) and (inner := forked(value)) is not value:
            streams[name] = inner
    return with_fields(sampler, streams) if streams else sampler
