"""The part of a sampled session that a checkpoint stores."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any


@dataclasses.dataclass
class SessionState:
    """A session's counters, which name its stored jobs, and what it has learnt.

    The names of the fields are keys in checkpoints.

    Attributes:
        evaluations: How many equations, or states with no equation, have been measured.
        observations: How many output times have been measured.
        shots: The shots of the last evaluation, which those of the observables follow.
        mitigation: The names of all mitigations that were used.
        variances: For each problem, what a shot of each circuit adds to the error of θ̇.
        calibration_shots: For each period, the shots of a measurement that it was calibrated for.
        calibration_evaluations: For each period, the evaluations that it was calibrated for. They
            must not change when a run is extended.
        snapshots: Each state of a live processor that the run has measured on.
        untagged_snapshots: How many of the first snapshots are not in their calibrations' names.
        pinned: Rules that the run keeps in place of the defaults, as `Mitigator` takes them.
        averaged: The shots that post-selection could have discarded.
        discarded: The shots that it did discard.
        watched: The period that `sentinels` belong to.
        sentinels: The last deviations from known answers, each with its standard error.
        recalibrations: How often a drift has ended a period.
        largest_drift: The largest share by which the readings have drifted.
        outdated: Why the saved calibration was set aside, if it was.
        unknown_damping: Whether a guessed damping has widened an error bar.
        lost_readings: The warnings of readings that have decayed beyond recovery.
    """

    evaluations: int = 0
    observations: int = 0
    shots: float = 0
    mitigation: list[str] = dataclasses.field(default_factory=list)
    variances: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    calibration_shots: dict[str, float] = dataclasses.field(default_factory=dict)
    calibration_evaluations: dict[str, float] = dataclasses.field(default_factory=dict)
    snapshots: list[str] = dataclasses.field(default_factory=list)
    untagged_snapshots: int = 0
    pinned: dict[str, Any] | None = None
    averaged: int = 0
    discarded: int = 0
    watched: str = ""
    sentinels: list[list[float]] = dataclasses.field(default_factory=list)
    recalibrations: int = 0
    largest_drift: float = 0.0
    outdated: str = ""
    unknown_damping: bool = False
    lost_readings: list[str] = dataclasses.field(default_factory=list)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Set every field from a checkpoint's `state`."""
        for field in dataclasses.fields(self):
            setattr(self, field.name, state[field.name])
        # 3.0 must not stand for 3 in a job's name.
        self.evaluations = int(self.evaluations)
        self.observations = int(self.observations)
