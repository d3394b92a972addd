"""The running of a survey's rounds, each of which is kept as a step of the checkpoint."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from vqs_cirq.hardware.calibration import file
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.device import Part
from vqs_cirq.scheduler.calibration.rounds import ParallelRound
from vqs_cirq.scheduler.calibration.survey import Survey, join_records
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import is_transient
from vqs_cirq.support.errors import JobsPending, VqsError, run_together
from vqs_cirq.support.stored import write_stored
from vqs_cirq.tasks.checkpoint import Checkpoint


class _RoundOutcome(NamedTuple):
    records: Mapping[Part, Sequence[Record]]
    note: str = ""


class RoundRunner:
    """The rounds of one calibration that have been run so far, and the means to run more.

    Attributes:
        records: The counts of each qubit and coupler.
        shots: What those took.
        notes: A sentence for each round whose waits the sampler has refused.
    """

    def __init__(
        self, dispatcher: Dispatcher, checkpoint: Checkpoint, report_round: Callable[[], None]
    ) -> None:
        self._dispatcher = dispatcher
        self._checkpoint = checkpoint
        self._report_round = report_round
        self._rounds_done = 0
        self.records: dict[Part, list[Record]] = {}
        self.shots = 0
        self.notes: list[str] = []

    def run(self, survey: Survey) -> None:
        """Run the survey's rounds. Offline or in a queue, the jobs of all go out together."""
        unmeasured = {
            _name_of(round_): functools.partial(round_.jobs, survey.repetitions)
            for number, round_ in enumerate(survey.rounds, start=self._rounds_done)
            if not self._is_stored(number)
        }
        self._dispatcher.send_together(unmeasured)
        outcomes = run_together(
            functools.partial(self._run_round, number, round_, survey.repetitions)
            for number, round_ in enumerate(survey.rounds, start=self._rounds_done)
        )
        self._rounds_done += len(survey.rounds)
        self.records = join_records([self.records, *(outcome.records for outcome in outcomes)])
        for round_, outcome in zip(survey.rounds, outcomes, strict=True):
            if outcome.records:
                self.shots += round_.rows * survey.repetitions
            if outcome.note:
                self.notes.append(outcome.note)

    def _is_stored(self, number: int) -> bool:
        path = self._checkpoint.step(number)
        return path is not None and path.exists()

    def _run_round(self, number: int, round_: ParallelRound, repetitions: int) -> _RoundOutcome:
        # The counts are kept with the jobs too, but only this file has their time.
        path = self._checkpoint.step(number)
        if path and path.exists():
            with Checkpoint.read(path, "round", file.VERSION) as content:
                outcome = _RoundOutcome(file.decode_records(content))
        else:
            outcome = self._measure(round_, repetitions)
            if path and not outcome.note:
                write_stored(path, "round", file.VERSION, file.encode_records(outcome.records))
        self._report_round()
        return outcome

    def _measure(self, round_: ParallelRound, repetitions: int) -> _RoundOutcome:
        try:
            replies = self._dispatcher.run(_name_of(round_), round_.jobs(repetitions))
        except VqsError as error:
            if isinstance(error, JobsPending) or not _refuses_waits(round_, error):
                raise
            note = f"{round_.experiment} is left out, as its waits failed. {error}"
            return _RoundOutcome(records={}, note=note)
        return _RoundOutcome(round_.records(replies))


def _name_of(round_: ParallelRound) -> str:
    return f"calibration-{round_.name}"


def _refuses_waits(round_: ParallelRound, error: VqsError) -> bool:
    """Tell a refusal from a broken connection, after which the same call should go on."""
    cause = error.__cause__
    is_broken_off = isinstance(cause, Exception) and is_transient(cause)
    return any(round_.waits_ns) and not is_broken_off
