"""What can be told of a sampler without running it."""

from __future__ import annotations

from typing import Any

import cirq
import cirq_google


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


def _is_simulated(sampler: cirq_google.ProcessorSampler) -> bool:
    return not isinstance(sampler.processor, cirq_google.EngineProcessor)
