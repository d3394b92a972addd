"""Correction of over-rotation: measure by how much each qubit's pulses turn too far, and ask less.

A pulse of the angle x turns by (1 + ε)·x, so it is sent as x/(1 + ε). No twirl can undo this error,
since the twirl is merged into the very pulse that makes it. Where a gate is two fixed quarter
turns, their error tilts its axis, and a gate is sent that the tilt turns into the right one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.gates.bases import plays_fixed_pulses, untilt
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.calibration.sequences import LONGEST_PULSE
from vqs_cirq.scheduler.calibration.survey import Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation

# The survey's share of an evaluation's shots. A judgement: it finds ε far better than the
# evaluation could show it.
_SHARE = 0.05
# The standard errors that ε must exceed to be corrected. A judgement: below them, a correction
# would more likely add an error than remove one. benchmarks/ablations.toml compares it with 0.
_SIGMAS = 3
# The largest |ε| that is corrected. A judgement: a qubit that seems to turn too far by more is
# broken, and its figure means nothing.
_LARGEST = 0.25


@dataclasses.dataclass(frozen=True)
class PulseCorrection(Mitigation):
    """Correction of `over_rotations`. A qubit is measured once in a period, for all plans."""

    name = "pulses"
    synonyms = ("over_rotation",)
    changes_jobs = True
    changes_damping = False
    over_rotations: Mapping[cirq.Qid, float] = dataclasses.field(default_factory=dict)
    has_fixed_pulses: bool = False

    @classmethod
    def of(
        cls, measured: Mapping[cirq.Qid, Measured], sigmas: float, sampler: object
    ) -> PulseCorrection:
        """Return the sampler's correction of each ε that lies so many standard errors from 0."""
        significant = {
            qubit: value
            for qubit, (value, error) in measured.items()
            if sigmas * error < abs(value) < _LARGEST
        }
        return cls(significant, plays_fixed_pulses(sampler))

    def is_automatic(self, gate: NativeGate) -> bool:
        return True

    def adjust_job(
        self, job: Job, shape: Shape, active: np.ndarray, generator: np.random.Generator
    ) -> Job:
        # The site of a continuous gate's angle has a negative number for its qubit.
        over_rotations = [
            self.over_rotations.get(shape.qubits[qubit], 0) if qubit >= 0 else 0
            for _, qubit in shape.sites
        ]
        stretch = 1 + np.array(over_rotations)[active]
        if (stretch == 1).all():
            return job
        # By (row, site, x z axis).
        wanted = job.values.reshape(len(job.values), -1, 3)
        if self.has_fixed_pulses:
            corrected = untilt(wanted, stretch - 1)
            reach = 1 - abs(stretch - 1)
        else:
            corrected = wanted.copy()
            corrected[..., 0] = np.minimum(wanted[..., 0] / stretch, LONGEST_PULSE)
            reach = stretch
        values = np.where(stretch[:, None] == 1, wanted, corrected)

        # A weak or a tilted qubit cannot quite make a half turn. It falls short from either side at
        # random, so that it is right on average.
        longest = LONGEST_PULSE * reach
        reversal_chance = (wanted[..., 0] - longest) / np.maximum(2 - 2 * longest, 1e-9)
        is_reversed = (reach < 1) & (generator.random(reversal_chance.shape) < reversal_chance)
        values[is_reversed, 2] = values[is_reversed, 2] % 2 - 1
        return dataclasses.replace(job, values=values.reshape(job.values.shape))

    def _period_values(self, setting: CalibrationSetting) -> dict:
        """Return the qubits' ε that the period has so far, starting from the saved ones."""
        saved = setting.saved.values("over_rotation") if setting.saved else {}
        return setting.memory.setdefault(self.name, saved)

    def _survey(self, setting: CalibrationSetting) -> Survey:
        unmeasured = set(setting.plan.qubits) - self._period_values(setting).keys()
        return Survey.of(setting.plan, ("over_rotation",), unmeasured).fit_to_shots(
            _SHARE * setting.shots
        )

    def run_calibration(
        self, setting: CalibrationSetting, dispatcher: Dispatcher
    ) -> PulseCorrection:
        measured = self._survey(setting).values(dispatcher, f"{setting.name}-pulses")
        over_rotations = self._period_values(setting)
        over_rotations.update(measured["over_rotation"])
        return PulseCorrection.of(over_rotations, _SIGMAS, dispatcher.sampler)

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        survey = self._survey(setting)
        self._period_values(setting).update(dict.fromkeys(survey.chip.qubits, Measured(0, 0)))
        return survey.usage(setting.rows.is_batched)
