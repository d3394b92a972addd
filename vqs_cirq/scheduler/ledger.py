"""What a checkpoint has to keep of a session."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from vqs_cirq.support.digests import digest


@dataclasses.dataclass
class Ledger:
    """The counters name the stored jobs.

    Attributes:
        variances: For each problem, what a shot of each circuit adds to the error of θ̇.
        shots: The shots of the last evaluation, which observables follow.
        calibration_shots: The size for which each period was calibrated.
        calibration_evaluations: And for how many, which must not change when a run is extended.
        snapshots: Each state of a live processor that the run has measured on.
        averaged: The shots that a symmetry was to check. `discarded` counts those that went unused.
        is_release_1: Whether that release began the run, which then keeps its rows and mitigations.
    """

    evaluations: int = 0
    observations: int = 0
    shots: float = 0
    mitigation: list[str] = dataclasses.field(default_factory=list)
    variances: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    calibration_shots: dict[str, float] = dataclasses.field(default_factory=dict)
    calibration_evaluations: dict[str, float] = dataclasses.field(default_factory=dict)
    snapshots: list[str] = dataclasses.field(default_factory=list)
    is_release_1: bool = False
    averaged: int = 0
    discarded: int = 0

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> Ledger:
        """From the fields in `state`."""
        known: dict[str, Any] = {
            "calibration_evaluations": {},
            "snapshots": [],
            "is_release_1": True,
        }
        known |= {"averaged": 0, "discarded": 0, **state}
        fields = {field.name: known[field.name] for field in dataclasses.fields(cls)}
        # 3.0 must not stand for 3 in a name.
        for name in ("evaluations", "observations"):
            fields[name] = int(fields[name])
        return cls(**fields)

    def period(self, evaluation: int, refresh: int | None) -> str:
        """The name of the calibration that serves this evaluation."""
        name = str(max(evaluation, 0) // refresh if refresh else 0)
        is_tagged = len(self.snapshots) > self.is_release_1
        return f"{name}s{digest(self.snapshots[-1])[:8]}" if is_tagged else name
