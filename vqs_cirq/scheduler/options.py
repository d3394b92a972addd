"""These options say how much a sampled backend measures, and how."""

from __future__ import annotations

import dataclasses

from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.sweeps import fewest_shots


@dataclasses.dataclass(frozen=True)
class SamplingOptions:
    """These are the arguments of `Sampled` that a session obeys.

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

    @property
    def is_limited(self) -> bool:
        """This tells whether shots or a budget limit an evaluation, beside a target error."""
        return bool(self.shots or self.budget or self.time_budget)

    @property
    def fewest_shots(self) -> int:
        """With so few shots a circuit has an error bar, under the mitigations that are named."""
        return fewest_shots(named(self.mitigation or frozenset()))

    def expected_mitigations(self, gate: str) -> tuple[Mitigation, ...]:
        """Return those that a noisy device with this native gate would get."""
        return named(automatic(gate) if self.mitigation is None else self.mitigation)
