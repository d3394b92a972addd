"""The survey of a device or a plan, from its first round to the `Calibration` of its counts.

The couplers of a layer are measured at once. A strong always-on ZZ between two of them would count
as an error of both, so such couplers take turns, as far as the rounds before have shown them.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping

import cirq

from vqs_cirq.algorithms.calibration.rounds import RoundRunner
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.hardware.calibration.fit import Analysis, Fitter
from vqs_cirq.hardware.calibration.neighbours import notes_on_unknown_couplings
from vqs_cirq.hardware.calibration.values import Measured, Values, name_part, tables_of
from vqs_cirq.hardware.device import Pair, Part, radians
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.calibration.rounds import Chip
from vqs_cirq.scheduler.calibration.survey import Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.tasks.context import Context

# A ZZ is strong from this phase in a pulse. Its effect on a gate beside it is then about the error
# that a good gate has anyway.
_STRONG_RADIANS = 0.03
# Where no echo cancels it, it shows in the gates' angles from this phase. A judgement: a lower
# limit makes more couplers take turns, so that each gets fewer shots.
_FAINT_RADIANS = 0.003
# An echo that errs by less than this angle leaves under a tenth of a ZZ.
_GOOD_ECHO_RADIANS = 0.1
# A ZZ counts once it is so many standard errors from zero.
_SIGMAS = 3


def run_survey(
    device_name: str, survey: Survey, dispatcher: Dispatcher, context: Context
) -> Calibration:
    """Return the calibration of the device, and warn of values that are in doubt."""
    run = _SurveyRun(survey, dispatcher, context)
    run.measure()
    analysis = run.fit()
    doubts = [*analysis.doubts, *run.doubts_of_crosstalk(analysis.values)]
    if doubts:
        others = f" See notes for {len(doubts) - 1} more." if len(doubts) > 1 else ""
        warn(doubts[0] + others, AnsatzWarning)
    return Calibration(
        device=device_name,
        gate=survey.chip.gate,
        plan="",
        damping=[],
        shots=run.runner.shots,
        records=run.runner.records,
        notes=(*_omissions(survey, run.runner, analysis), *doubts),
        **tables_of(analysis.values),
    )


class _SurveyRun:
    """A survey at work, in three stages: the early rounds, the echoes for ZZ, and the gates."""

    def __init__(self, survey: Survey, dispatcher: Dispatcher, context: Context) -> None:
        self._survey = survey
        self._context = context
        self._is_offline = dispatcher.is_offline
        self._fitter = Fitter(survey.chip.gate)
        self._early = survey.only(lambda experiment: experiment not in ("zz", "gates"))
        self._echoes = survey.only(lambda experiment: experiment == "zz")
        self._gates = survey.only(lambda experiment: experiment == "gates")
        self._fit_count = len({unit for round_ in survey.rounds for unit in round_.units})
        self._steps_done = 0
        self.runner = RoundRunner(dispatcher, context.checkpoint, self._report_step)

    def measure(self) -> None:
        """Run all rounds, with turns for the couplers that a strong ZZ joins."""
        survey = self._survey
        runner = self.runner
        may_need_turns = self._early.has("zz_range") and self._echoes.joining(survey.links)
        # Offline, each wait for the ZZ would cost a further trip.
        if self._is_offline or not may_need_turns:
            rounds = [*self._early.rounds, *self._echoes.rounds, *self._gates.rounds]
            runner.run(dataclasses.replace(survey, rounds=rounds))
            return
        runner.run(self._early)

        rough_couplings = self._fitter.rough_couplings(runner.records)
        self._echoes = self._echoes.split_up(_strong_links(rough_couplings, survey.chip))
        runner.run(self._echoes)

        values = self._fitter.analyse(runner.records).values
        least_radians = _least_disturbing_phase(values, survey.chip)
        self._gates = self._gates.split_up(_strong_links(values["zz"], survey.chip, least_radians))
        runner.run(self._gates)

    def fit(self) -> Analysis:
        """Fit the noise model of each qubit and coupler to its counts."""
        return self._fitter.analyse(self.runner.records, self._report_step)

    def doubts_of_crosstalk(self, values: Values) -> list[str]:
        """Return a warning for each strong ZZ between gates that did not take turns."""
        strong = _strong_links(values["zz"], self._survey.chip)
        return [
            f"The strong ZZ of {name_part(pair)} acted between gates that ran at once, and may "
            "have falsified their errors. Calibrate again without that coupler's qubits."
            for pair in self._gates.joining(strong)
        ]

    def _report_step(self) -> None:
        """Count a round or a fit. The total rises when couplers are found to need turns."""
        self._steps_done += 1
        round_count = sum(len(stage.rounds) for stage in (self._early, self._echoes, self._gates))
        self._context.report(self._steps_done, round_count + self._fit_count)


def _least_disturbing_phase(values: Values, chip: Chip) -> float:
    """Return the phase from which a ZZ disturbs gates. Good echoes cancel it on a diagonal one."""
    echo_errors = [math.pi * stretch for stretch, _ in values["over_rotation"].values()]
    echo_errors += [radians(khz, chip.pulse_ns) for khz, _ in values["detuning"].values()]
    is_diagonal = cirq.is_diagonal(cirq.unitary(native_gate(chip.gate).emit()))
    is_echoed = is_diagonal and max(map(abs, echo_errors)) < _GOOD_ECHO_RADIANS
    return _STRONG_RADIANS if is_echoed else _FAINT_RADIANS


def _strong_links(
    couplings: Mapping[Part, Measured], chip: Chip, least_radians: float = _STRONG_RADIANS
) -> list[Pair]:
    """Return the pairs whose ZZ surely gathers more than this phase in a pulse."""
    links = []
    for part, (khz, error) in couplings.items():
        is_strong = radians(abs(khz), chip.pulse_ns) > least_radians
        if isinstance(part, tuple) and is_strong and abs(khz) > _SIGMAS * error:
            links.append(part)
    return links


def _omissions(survey: Survey, runner: RoundRunner, analysis: Analysis) -> list[str]:
    """Return a note on all that was not measured."""
    notes = [*runner.notes, *notes_on_unknown_couplings(analysis.values, runner.records)]
    for lifetime, qubits in analysis.undecayed.items():
        notes.append(
            f"{len(qubits)} of {len(survey.chip.qubits)} qubits have no {lifetime}, as no decay "
            "showed in the waits. The sampler may ignore waits, or the device state too short a T₁."
        )
    if survey.has("zz") and not survey.has("zz_range") and survey.chip.pulse_ns:
        # The shortest echo gathers the phase of eight pulses.
        limit = math.pi / radians(1, 8 * survey.chip.pulse_ns)
        notes.append(
            f"A ZZ beyond ±{limit:,.0f} kHz would pass for a smaller one, as its range was not "
            "checked. Calibrate anew, with more shots."
        )
    return notes
