"""How much a sampled backend measures, and how."""

from __future__ import annotations

import dataclasses

from vqs_cirq.hardware.calibration import Calibration


@dataclasses.dataclass(frozen=True)
class SamplingOptions:
    """The checked arguments of `Sampled` that a session obeys. `mitigation` is None for "auto"."""

    shots: int | None
    budget: int | None
    time_budget: float | None
    target_error: float | None
    observable_shots: int | None
    allocation: str
    refresh: int | None
    seed: int | None
    mitigation: frozenset[str] | None
    calibration: Calibration | None
