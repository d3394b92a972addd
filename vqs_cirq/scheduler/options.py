"""The options that say how much a sampled backend measures, and how."""

from __future__ import annotations

import dataclasses

from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.catalogue import automatic_mitigations, mitigations_named
from vqs_cirq.scheduler.mitigation.sweeps import fewest_shots


@dataclasses.dataclass(frozen=True)
class SamplingOptions:
    """The arguments of `Sampled` that a session obeys.

    `mitigation` is None for "auto".
    """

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
    gains: tuple[float, ...] | None

    @property
    def is_limited(self) -> bool:
        """Whether shots or a budget limit an evaluation, beside a target error."""
        return bool(self.shots or self.budget or self.time_budget)

    @property
    def fewest_shots(self) -> int:
        """The fewest shots that give a circuit an error bar, under the named mitigations."""
        return fewest_shots(mitigations_named(self.mitigation or frozenset()))

    def expected_mitigations(self, gate: str) -> tuple[Mitigation, ...]:
        """Return the mitigations that a noisy device with this native gate would get."""
        names = automatic_mitigations(gate) if self.mitigation is None else self.mitigation
        return mitigations_named(names, self.gains)
