"""A survey is a set of experiments on some parts of a chip. It is sized, priced and run here."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import cirq

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.checkpoints.folder import Checkpoint
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import file, fit
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.device import Device, Pair, Part
from vqs_cirq.scheduler.calibration.rounds import Chip, ParallelRound, rounds_of
from vqs_cirq.scheduler.jobs.batches import usage_of
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.retry import is_transient
from vqs_cirq.support.errors import JobsPending, VqsError, together
from vqs_cirq.support.stored import write_stored

# With fewer shots in a row, a short sequence no longer tells the next one's angle.
FEWEST_REPETITIONS = 32


@dataclasses.dataclass(frozen=True)
class Survey:
    """A survey runs its rounds with the same `repetitions` in every row."""

    chip: Chip
    rounds: Sequence[ParallelRound]
    repetitions: int = FEWEST_REPETITIONS

    @classmethod
    def of(
        cls,
        source: Device | Plan,
        experiments: tuple[str, ...],
        qubits: Iterable[cirq.Qid],
        couplers: Iterable[Pair] = (),
    ) -> Survey:
        """Return the survey of these parts of a device or a plan, with the fewest shots."""
        whole = Chip.of(source)
        chip = whole.only(qubits, couplers)
        return cls(chip, rounds_of(chip, experiments, whole.couplers))

    @property
    def rows(self) -> int:
        """These are the rows of all its jobs together."""
        return sum(own.rows for own in self.rounds)

    def sized(self, shots: float) -> Survey:
        """Return the survey that takes at most `shots`, or else the fewest."""
        repetitions = max(int(shots // max(self.rows, 1)), FEWEST_REPETITIONS)
        return dataclasses.replace(self, repetitions=repetitions)

    def usage(self, is_batched: bool) -> Usage:
        """Return what its rounds would cost, as one batch."""
        loads = [load for own in self.rounds for load in own.loads(self.repetitions)]
        return usage_of(loads, self.chip.limits, is_batched)

    def usage_by_experiment(self, is_batched: bool) -> dict[str, Usage]:
        """Return what each experiment would cost, round after round."""
        parts: dict[str, Usage] = {}
        for own in self.rounds:
            cost = dataclasses.replace(self, rounds=[own]).usage(is_batched)
            parts[own.experiment] = cost.plus(parts.get(own.experiment, Usage()))
        return parts

    def values(self, dispatcher: Dispatcher, name: str) -> dict[str, dict[Part, Measured]]:
        """Run all rounds as one batch, and return the values that they give."""
        jobs = [job for own in self.rounds for job in own.jobs(self.repetitions)]
        replies = iter(dispatcher.run(name, jobs) if jobs else ())
        found = (own.records([*itertools.islice(replies, len(own.lengths))]) for own in self.rounds)
        return fit.analysed(_joined(found), self.chip.gate)

    def records(
        self, dispatcher: Dispatcher, checkpoint: Checkpoint, done: Callable[[], None]
    ) -> tuple[dict[Part, list[Record]], int, list[str]]:
        """Run round after round. Return the records, their shots, and notes on refused waits."""
        notes = []

        def run(number: int, own: ParallelRound) -> Mapping[Part, Sequence[Record]]:
            # The counts are kept with the jobs too, but only this file has their time.
            if (path := checkpoint.step(number)) and path.exists():
                with Checkpoint.read(path, "round", file.VERSION) as content:
                    records = file.decoded_records(content)
            else:
                try:
                    replies = dispatcher.run(f"calibration-{own.name}", own.jobs(self.repetitions))
                except VqsError as error:
                    if isinstance(error, JobsPending) or not _refuses_waits(own, error):
                        raise
                    notes.append(f"{own.experiment} is left out, as its waits failed. {error}")
                    records = {}
                else:
                    records = own.records(replies)
                    if path:
                        write_stored(path, "round", file.VERSION, file.encoded_records(records))
            done()
            return records

        found = together(functools.partial(run, *own) for own in enumerate(self.rounds))
        rows = sum(own.rows for own, records in zip(self.rounds, found, strict=True) if records)
        return _joined(found), rows * self.repetitions, notes


def _refuses_waits(own: ParallelRound, error: VqsError) -> bool:
    """Tell a refusal from a broken connection, after which the same call should go on."""
    cause = error.__cause__
    return any(own.waits_ns) and not (isinstance(cause, Exception) and is_transient(cause))


def _joined(rounds: Iterable[Mapping[Part, Sequence[Record]]]) -> dict[Part, list[Record]]:
    found: dict[Part, list[Record]] = {}
    for records in rounds:
        for part, own in records.items():
            found.setdefault(part, []).extend(own)
    return found
