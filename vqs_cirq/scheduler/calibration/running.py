"""Run the survey of a device or a plan, and make a `Calibration` of its counts.

The couplers of a layer are measured at once. A strong always-on ZZ between two of them would count
as an error of both, so such couplers take turns, as far as the rounds before have shown them.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Mapping

import cirq

from vqs_cirq.backend.protocol import Progress
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.hardware.calibration.fit import Analysis, Fitter
from vqs_cirq.hardware.calibration.neighbours import notes_on_unknown_couplings
from vqs_cirq.hardware.calibration.values import Measured, Values, named, tables_of
from vqs_cirq.hardware.device import Pair, Part, radians
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.calibration.rounds import Chip
from vqs_cirq.scheduler.calibration.survey import Outcome, Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.tasks.checkpoint import Checkpoint

# A ZZ is strong from this phase in a pulse. Its effect on a gate beside it is then about a
# good gate's own error.
_STRONG_RADIANS = 0.03
# Where no echo cancels it, it shows in the gates' angles from this phase.
_FAINT_RADIANS = 0.003
# An echo that errs by less leaves under a tenth of a ZZ.
_GOOD_ECHO_RADIANS = 0.1
_SIGMAS = 3


def run_survey(
    device: str, survey: Survey, dispatcher: Dispatcher, checkpoint: Checkpoint, progress: Progress
) -> Calibration:
    """Return the calibration of the device of this name, and warn of values that are in doubt."""
    fitter = Fitter(survey.chip.gate)
    counter = itertools.count(1)
    pulse_ns = survey.chip.pulse_ns
    early = survey.only(lambda experiment: experiment not in ("zz", "gates"))
    echoes = survey.only(lambda experiment: experiment == "zz")
    gates = survey.only(lambda experiment: experiment == "gates")
    units = {unit for round_ in survey.rounds for unit in round_.units}

    def done() -> None:
        rounds = len(early.rounds) + len(echoes.rounds) + len(gates.rounds)
        progress(next(counter), rounds + len(units))

    # Offline, each wait for the ZZ would cost a further trip.
    if early.has("zz_range") and echoes.joining(survey.links) and not dispatcher.is_offline:
        outcome = early.run(dispatcher, checkpoint, done)
        step = len(early.rounds)
        echoes = echoes.parted(_strong(fitter.rough_couplings(outcome.records), pulse_ns))
        outcome = outcome.plus(echoes.run(dispatcher, checkpoint, done, first=step))
        step += len(echoes.rounds)
        values = fitter.analyse(outcome.records).values
        least = _least_disturbing(values, survey.chip)
        gates = gates.parted(_strong(values["zz"], pulse_ns, least))
        outcome = outcome.plus(gates.run(dispatcher, checkpoint, done, first=step))
    else:
        whole = dataclasses.replace(survey, rounds=[*early.rounds, *echoes.rounds, *gates.rounds])
        outcome = whole.run(dispatcher, checkpoint, done)
    analysis = fitter.analyse(outcome.records, done)
    doubts = list(analysis.doubts)
    for pair in gates.joining(_strong(analysis.values["zz"], pulse_ns)):
        doubts.append(
            f"The strong ZZ of {named(pair)} acted between gates that ran at once, and may have "
            "falsified their errors. Calibrate again without that coupler's qubits."
        )
    if doubts:
        warn(
            doubts[0] + f" See notes for {len(doubts) - 1} more." * (len(doubts) > 1), AnsatzWarning
        )
    return Calibration(
        device=device,
        gate=survey.chip.gate,
        plan="",
        damping=[],
        shots=outcome.shots,
        records=outcome.records,
        notes=(*_omissions(survey, outcome, analysis), *doubts),
        **tables_of(analysis.values),
    )


def _least_disturbing(values: Values, chip: Chip) -> float:
    """Return the phase from which a ZZ disturbs gates. Good echoes cancel it on a diagonal one."""
    slips = [math.pi * stretch for stretch, _ in values["over_rotation"].values()]
    slips += [radians(khz, chip.pulse_ns) for khz, _ in values["detuning"].values()]
    is_diagonal = cirq.is_diagonal(cirq.unitary(native_gate(chip.gate).emitted()))
    is_echoed = is_diagonal and max(map(abs, slips)) < _GOOD_ECHO_RADIANS
    return _STRONG_RADIANS if is_echoed else _FAINT_RADIANS


def _strong(
    couplings: Mapping[Part, Measured], pulse_ns: float, least: float = _STRONG_RADIANS
) -> list[Pair]:
    return [
        pair
        for pair, (khz, error) in couplings.items()
        if isinstance(pair, tuple)
        and radians(abs(khz), pulse_ns) > least
        and abs(khz) > _SIGMAS * error
    ]


def _omissions(survey: Survey, outcome: Outcome, analysis: Analysis) -> list[str]:
    """Return a note on all that was not measured."""
    notes = [*outcome.notes, *notes_on_unknown_couplings(analysis.values, outcome.records)]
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
