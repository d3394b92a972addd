"""Pulse correction measures by how much each qubit's pulses turn too far, and asks for less.

A pulse of the angle x turns by (1 + ε)·x, so it is sent as x/(1 + ε). No twirl can undo this error,
since the twirl is merged into the very pulse that makes it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.calibration.sequences import LONGEST_PULSE
from vqs_cirq.scheduler.calibration.survey import Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation

# This share of an evaluation's shots finds ε far better than the evaluation could show it.
_SHARE = 0.05
# Below so many error bars, correcting ε would more likely add an error than remove one.
_SIGMAS = 3
# A qubit that seems to turn too far by more is broken, and its figure means nothing.
_LARGEST = 0.25


@dataclasses.dataclass(frozen=True)
class PulseCorrection(Mitigation):
    """This corrects `over_rotations`. A qubit is measured once in a period, for all plans."""

    name = "pulses"
    synonyms = ("over_rotation",)
    changes_jobs, changes_damping = True, False
    over_rotations: Mapping[cirq.Qid, float] = dataclasses.field(default_factory=dict)

    def is_automatic(self, gate: NativeGate) -> bool:
        return True

    def sent(
        self, job: Job, shape: Shape, active: np.ndarray, generator: np.random.Generator
    ) -> Job:
        # The site of a continuous gate's angle has a negative number for its qubit.
        own = [self.over_rotations.get(shape.qubits[k], 0) if k >= 0 else 0 for _, k in shape.sites]
        stretch = 1 + np.array(own)[active]
        if (stretch == 1).all():
            return job
        values = job.values.reshape(len(job.values), -1, 3).copy()
        wanted, longest = values[..., 0], LONGEST_PULSE * stretch
        # A weak qubit cannot quite make a half turn. It falls short from either side at random, so
        # that it is right on average.
        other_side = (wanted - longest) / np.maximum(2 - 2 * longest, 1e-9)
        is_reversed = (stretch < 1) & (generator.random(wanted.shape) < other_side)
        values[..., 0] = np.where(stretch == 1, wanted, np.minimum(wanted / stretch, LONGEST_PULSE))
        values[..., 2][is_reversed] = values[..., 2][is_reversed] % 2 - 1
        return dataclasses.replace(job, values=values.reshape(job.values.shape))

    def _known(self, setting: CalibrationSetting) -> dict:
        saved = setting.saved.values("over_rotation") if setting.saved else {}
        return setting.memory.setdefault(self.name, saved)

    def _survey(self, setting: CalibrationSetting) -> Survey:
        unknown = set(setting.plan.qubits) - self._known(setting).keys()
        return Survey.of(setting.plan, ("over_rotation",), unknown).sized(_SHARE * setting.shots)

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> PulseCorrection:
        known = self._known(setting)
        known |= self._survey(setting).values(dispatcher, f"{setting.name}-pulses")["over_rotation"]
        sure = {q: x for q, (x, error) in known.items() if _SIGMAS * error < abs(x) < _LARGEST}
        return PulseCorrection(sure)

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        survey = self._survey(setting)
        self._known(setting).update(dict.fromkeys(survey.chip.qubits, Measured(0, 0)))
        return survey.usage(setting.rows.is_batched)
