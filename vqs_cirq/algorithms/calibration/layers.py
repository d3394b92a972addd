"""The experiment "layers": the Pauli noise of each layer of gates, for `"amplification"` to use."""

from __future__ import annotations

import dataclasses

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.layer_noise import LayerNoise
from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.calibration.rounds import Chip
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.amplified.injection import learning_of_plan
from vqs_cirq.scheduler.mitigation.amplified.learning import Learning, layers_of_chip
from vqs_cirq.scheduler.mitigation.amplified.over_rotation import (
    correct_pulses,
    measure_over_rotations,
    usage_of_trains,
)
from vqs_cirq.support.errors import VqsError

NAME = "layers"
# The share of its shots that first finds the over-rotations, which a measurement will correct too.
_PULSES_SHARE = 0.05


@dataclasses.dataclass(frozen=True)
class LayersExperiment:
    """The learning of a device's or a plan's layers, with at most `shots` if that can be done."""

    source: Device | Plan
    shots: float

    def __post_init__(self) -> None:
        if not native_gate(self.source.gate).is_clifford:
            raise VqsError(
                f'The experiment "{NAME}" twirls the native gate, and {self.source.gate} is no '
                "Clifford gate. Leave it out, or load the device with a gate such as cz."
            )

    @property
    def _learning(self) -> Learning:
        shots = self.shots - self._usage_of_trains.shots
        if isinstance(self.source, Plan):
            return learning_of_plan(self.source, shots)
        chip = Chip.of(self.source)
        return Learning(chip, layers_of_chip(chip), shots)

    @property
    def _usage_of_trains(self) -> Usage:
        qubits = sorted(self.source.qubits)
        return usage_of_trains(qubits, _PULSES_SHARE * self.shots, self.source.limits)

    def usage(self, is_batched: bool) -> Usage:
        """Return what it costs."""
        return self._usage_of_trains.plus(self._learning.usage(is_batched))

    def run(self, dispatcher: Dispatcher, seed: int | None) -> tuple[LayerNoise, ...]:
        """Measure and fit the noise of each layer."""
        qubits = sorted(self.source.qubits)
        shots = _PULSES_SHARE * self.shots
        measured = measure_over_rotations(dispatcher, "calibration", qubits, shots)
        pulses = correct_pulses(measured, dispatcher.sampler)
        return tuple(self._learning.learn(dispatcher, f"calibration-{NAME}", seed, pulses))
