"""A checkpoint keeps this much of a session on a sampler."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any


@dataclasses.dataclass
class SessionState:
    """The counters of a session name its stored jobs, and the rest is what it has learnt.

    Attributes:
        shots: The shots of the last evaluation, which observables follow.
        mitigation: The names of all that were used.
        variances: For each problem, what a shot of each circuit adds to the error of θ̇.
        calibration_shots: The size for which each period was calibrated.
        calibration_evaluations: And for how many, which must not change when a run is extended.
        snapshots: Each state of a live processor that the run has measured on.
        untagged_snapshots: So many of the first of those are not in their calibrations' names.
        pinned: Rules that the run keeps in place of the defaults, as `Mitigator` takes them.
        averaged: The shots that a mitigation could discard. `discarded` counts those that it did.
        sentinels: The last deviations of the period `watched`, each with its standard error.
        recalibrations: How often a drift has ended a period. The largest was `largest_drift`.
        outdated: Why the saved calibration was set aside, if it was.
        unknown_damping: Whether a guessed damping has widened an error bar.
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

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take the fields from `state`."""
        vars(self).update({field.name: state[field.name] for field in dataclasses.fields(self)})
        # 3.0 must not stand for 3 in a name.
        self.evaluations, self.observations = int(self.evaluations), int(self.observations)
